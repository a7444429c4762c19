import pytest
from playwright.sync_api import expect

from support.browser import chromium_page
from support.machine import wait_for
from support.messages import data


@pytest.fixture
def relay(relays, write):
    return relays("--blacklist", write("ads.txt", "||ads.example.org^"))


def test_find_a_blocked_name_and_allow_it(relay, write):
    assert relay.blocks("ads.example.org")
    relay.ask("<img/src=x>.example.org")
    with chromium_page() as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.goto(relay.json("web")["url"])
        expect(page.locator("#log")).to_contain_text(r"\060img/src\061x\062.example.org")
        expect(page.locator("#chart rect.blocked")).to_have_count(1)
        assert "token" not in page.url

        page.get_by_role("searchbox").fill("ads")
        row = page.locator("#log tbody tr")
        expect(row).to_have_count(1)
        row.get_by_role("button", name="Why").press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text("ads.txt:1")
        page.keyboard.press("Escape")
        row.get_by_role("button", name="Allow for 10 minutes").click()
        expect(page.locator("#rules")).to_contain_text("10 min")
        assert data(relay.ask("ads.example.org")) == ["198.51.100.7"]

        page.get_by_role("button", name="Remove").click()
        wait_for(lambda: relay.blocks("ads.example.org"))
        page.get_by_role("button", name="Pause for 5 minutes").click()
        expect(page.locator("#health")).to_contain_text("Paused")
        page.locator("input[type=file]").set_input_files(write("new.txt", "/img|<b>/"))
        expect(page.locator("#preview")).to_contain_text("/img|<b>/")
        assert not faults


def test_signing_in_on_a_phone(relay):
    with chromium_page(viewport={"width": 360, "height": 700}) as page:
        page.goto(relay.info().web)
        page.get_by_label("Token").fill(relay.info().token)
        page.keyboard.press("Enter")
        expect(page.locator("#log")).to_contain_text("No queries yet")
        relay.ask(f"{'long' * 15}.example.org")
        expect(page.locator("#log")).to_contain_text("longlong", timeout=10_000)
        assert page.locator("html").evaluate("html => html.scrollWidth") == 360
