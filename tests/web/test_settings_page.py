"""Undo and the backup on the Settings page."""

from playwright.sync_api import expect

from support.browser import chromium_page
from support.home import home
from support.machine import linux_only

pytestmark = linux_only


def open_settings(page, relay):
    page.goto(f"{relay.info().web}#token={relay.info().token}")
    page.get_by_role("navigation").get_by_role("link", name="Settings").click()


def test_the_last_version_can_be_put_back_twice(relays, upstream, servers):
    relay, good = home(relays, upstream).start(), servers()
    original = relay.settings.read_text()
    with chromium_page() as page:
        open_settings(page, relay)
        put_back = page.get_by_role("button", name="Put the last version back")
        ids = []
        for spec in (good.spec, "127.0.0.1:9"):
            ids.append(relay.api("settings", "PATCH", upstream=[spec])["change"]["id"])
            page.evaluate("dispatchEvent(new Event('refresh'))")
            expect(put_back).to_have_attribute("value", ids[-1], timeout=15_000)
        put_back.click()
        expect(put_back).to_have_attribute("value", ids[0], timeout=15_000)
        assert relay.ask("a.example").answer and good.count("a.example") == 1
        put_back.click()
        expect(put_back).to_have_count(0, timeout=15_000)
    assert relay.settings.read_text() == original


def test_without_its_table_the_page_has_the_form_and_a_backup(relays, upstream):
    relay = home(relays, upstream).start()
    relay.api("records", "POST", name="tv.lan", value="10.0.0.5")
    relay.table.unlink()
    with chromium_page() as page:
        open_settings(page, relay)
        expect(page.locator("#file")).to_contain_text(f"lacks {relay.table}", timeout=15_000)
        expect(page.locator("[name=upstream]")).to_have_value(upstream.spec)
        expect(page.locator("#troubles .banner")).to_have_count(1, timeout=15_000)
        with page.expect_download():
            page.get_by_role("button", name="Download a backup").click()
