"""The system's Chromium, with its background network traffic turned off."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from support.machine import program

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
]


@contextmanager
def chromium_page(**options):
    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    path = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*QUIET, only_loopback])
        try:
            yield browser.new_page(**options)
        finally:
            browser.close()
