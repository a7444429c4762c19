"""The Local names page in Chromium."""

import pytest
from playwright.sync_api import expect

from support.browser import chromium_page
from support.home import home
from support.machine import linux_only
from support.messages import data

pytestmark = linux_only

expect.set_options(timeout=15_000)


@pytest.fixture
def relay(relays, upstream):
    return home(relays, upstream)


@pytest.fixture
def page():
    with chromium_page(viewport={"width": 390, "height": 800}) as page:
        yield page


def visit(page, relay):
    page.goto(f"{relay.start().info().web}#token={relay.info().token}")
    page.get_by_role("navigation").get_by_role("link", name="Local names").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Local names")


def add(page, name, value):
    page.locator("[name=name]").fill(name)
    page.locator("[name=value]").fill(value)
    page.keyboard.press("Enter")
    expect(page.locator("[name=value]")).to_have_value("")


def test_each_types_example_can_be_added(page, relay):
    relay.table.write_text("")
    visit(page, relay)
    for kind in ["TXT", "MX", "SRV", "PTR", "HTTPS", "CAA", ""]:
        page.locator("[name=type]").select_option(kind)
        name, value = (
            page.locator(f"[name={field}]").get_attribute("placeholder")
            for field in ("name", "value")
        )
        add(page, name, value)
        assert data(relay.ask(name, kind or "A"))


def test_a_warning_is_shown_and_text_stays_as_typed(page, relay):
    visit(page, relay)
    add(page, "ads.example.com", "10.0.0.1")
    expect(page.locator("#notice")).to_contain_text("is blocked by")
    page.locator("[name=type]").select_option("TXT")
    add(page, "bücher.lan", "Grüße <b>")
    expect(page.locator("#records")).to_contain_text("Grüße <b>")
    page.get_by_role("button", name="Change: bücher.lan TXT").click()
    expect(page.get_by_role("dialog").get_by_label("Value")).to_have_value("Grüße <b>")


def test_paging_and_search(page, relay):
    relay.table.write_text("".join(f"10.0.0.1 h{n}.lan\n" for n in range(501)))
    visit(page, relay)
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#records")).to_contain_text("Records 501 to 501")
    page.get_by_role("button", name="Remove: h500.lan").click()
    expect(page.locator("#records")).to_contain_text("h0.lan")
    page.get_by_label("Find").fill("h499")
    expect(page.locator("#records").get_by_role("button", name="Remove")).to_have_count(1)
