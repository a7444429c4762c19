"""Following the edits that a refusal lists gives exactly the file that the relay would write."""

import os
import sys

from playwright.sync_api import expect

from support.browser import chromium_page
from support.home import home, refusal
from support.machine import linux_only

# Root may write to any file, so this relay judges by the file's mode alone.
_BY_MODE = """
import os
from dnsrelay.cli.main import main
access = os.access
os.access = lambda path, mode, **more: access(path, mode, **more) and (
    mode != os.W_OK or bool(os.stat(path).st_mode & 0o200)
)
main()
"""


def followed(text, edits):
    lines = text.splitlines()
    for edit in edits:
        place = slice(edit["line"] - 1, edit["line"] - 1 + len(edit["remove"]))
        assert lines[place] == edit["remove"]
        lines[place] = edit["add"]
    return lines


def test_the_edits_for_a_read_only_file_give_the_edited_file(relays, upstream):
    relay = home(relays, upstream)
    if os.name == "posix":
        relay.launcher = [sys.executable, "-c", _BY_MODE, "run"]
    relay.start()
    for file, route, method, values in [
        (relay.settings, "settings", "PATCH", {"upstream": ["127.0.0.1:9"], "safe_search": True}),
        (relay.settings, "devices", "PUT", {"name": "ipad", "old_name": "tablet"}),
        (relay.settings, "groups", "PUT", {"name": "teens", "clients": ["ipad"]}),
        (relay.settings, "devices", "DELETE", {"name": "ipad"}),
        (relay.settings, "revert", "POST", {}),
        (relay.table, "records", "POST", {"name": "tv.lan", "value": "10.0.0.5"}),
        (relay.table, "records", "DELETE", {"name": "nas.home.arpa", "value": "192.168.1.10"}),
    ]:
        before = file.read_text()
        file.chmod(0o444)
        status, body = refusal(relay, route, method, **values)
        assert status == 409 and file.read_text() == before
        assert {edit["file"] for edit in body["edits"]} == {str(file)}
        file.chmod(0o644)
        relay.api(route, method, **values)
        assert followed(before, body["edits"]) == file.read_text().splitlines()


@linux_only
def test_the_page_shows_the_line_to_replace(relays, upstream):
    relay = home(relays, upstream, "--upstream", upstream.spec).start()
    with chromium_page() as page:
        page.goto(f"{relay.info().web}#token={relay.info().token}")
        page.get_by_role("navigation").get_by_role("link", name="Settings").click()
        page.locator("[name=upstream]").fill(f"{upstream.spec}\n127.0.0.1:9")
        page.get_by_role("button", name="Save").click()
        step = page.locator("form .problem li")
        expect(step).to_contain_text("Replace line 2:", timeout=30_000)
        expect(step.locator("pre").last).to_contain_text("127.0.0.1:9")
