"""Each page in Chromium, against a real relay, with the DNS answer that follows."""

import re
import time
import zipfile

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from support.browser import chromium_page
from support.home import TABLET, home, with_editable
from support.machine import linux_only, unused_port, wait_for
from support.messages import data, response
from support.peers import daemon
from support.website import long_list, website
from support.website import page as document

pytestmark = linux_only  # elsewhere, 127.0.0.1 is the only address on loopback

PHONE = {"width": 390, "height": 800}
PAGES = ["Overview", "Fix a site", "Queries", "Devices", "Lists", "Local names", "Settings"]
OTHER = "127.0.0.22"

expect.set_options(timeout=15_000)


@pytest.fixture
def relay(relays, upstream):
    return home(relays, upstream).start()


@pytest.fixture
def page():
    with chromium_page(viewport=PHONE) as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda said: "Failed to load" in said.text or faults.append(said.text))
        yield page
        assert not faults


def visit(page, relay, title):
    page.goto(f"{relay.info().web}#token={relay.info().token}")
    go_to(page, title)


def go_to(page, title):
    page.get_by_role("navigation").get_by_role("link", name=title).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(title)


def press(place, name):
    place.get_by_role("button", name=name).click()


def notice(page, text):
    expect(page.locator("#notice")).to_contain_text(text)


def undo(page):
    press(page, "Undo")
    notice(page, re.compile("undone|Took back"))


def blocked_for(relay, name):
    return [who for who in (TABLET, OTHER) if relay.blocks(name, source=who)]


def test_overview(page, relay):
    visit(page, relay, "Overview")
    assert "token" not in page.url
    expect(page.locator("#connect")).to_contain_text("set the DNS server to 127.0.0.1")
    assert blocked_for(relay, "ads.example.com") == [TABLET, OTHER]
    expect(page.locator("#chart rect.blocked").first).to_be_visible()
    expect(page.locator("#connect")).to_be_empty()

    page.get_by_label("For whom").select_option(label="tablet")
    page.locator("[name=for]").select_option(label="30 minutes")
    press(page, "Pause")
    notice(page, "paused for tablet, for 30 minutes")
    assert blocked_for(relay, "ads.example.com") == [OTHER]
    press(page, "Resume")
    notice(page, "pause is ended")
    assert blocked_for(relay, "ads.example.com") == [TABLET, OTHER]


def test_trouble_shows_at_the_top_and_so_does_a_stopped_relay(page, relay, upstream):
    dead = f"127.0.0.1:{unused_port()}"
    relay.api("lists", "POST", source=f"http://{dead}/", name="Gone")
    relay.api("settings", "PATCH", upstream=[dead], fallback=[upstream.spec])
    wait_for(
        lambda: relay.ask(f"n{time.time_ns()}.org") and relay.api("status")["fallback"]["in_use"]
    )
    visit(page, relay, "Overview")
    for text in ("fallback is in use", f"{dead} is down", "Gone"):
        expect(page.locator("#troubles")).to_contain_text(text)
    expect(page.locator("#health")).to_have_text("3 problems")
    relay.stop()
    expect(page.locator("#troubles")).to_contain_text("The relay does not answer")


def test_fix_a_site(page, relay):
    for name in ("www.shop.example", "cdn.player.example"):
        relay.ask(name, source=TABLET)
    visit(page, relay, "Fix a site")
    page.get_by_label("broken site").fill("https://shop.example/cart?id=1")
    press(page, "Check")
    press(page, "Allow for 1 hour: tablet")
    notice(page, "cdn.player.example is allowed for tablet, for 1 hour")
    assert blocked_for(relay, "cdn.player.example") == [OTHER]
    undo(page)
    assert blocked_for(relay, "cdn.player.example") == [TABLET, OTHER]
    press(page, "Allow for good: tablet")
    expect(page.locator("#rules")).to_contain_text("for good")
    assert blocked_for(relay, "cdn.player.example") == [OTHER]


def test_queries(page, relay):
    blocked_for(relay, "ads.example.com")
    for number in range(60):
        relay.ask(f"n{number}.example.com", source=TABLET)
    relay.ask("<img/src=x>.example.com")
    visit(page, relay, "Queries")
    rows = page.locator("#log tbody tr")
    expect(rows.first).to_contain_text(r"\060img/src\061x\062.example.com")
    expect(rows.first).to_contain_text(time.strftime("%b"))
    press(page, "Older")
    expect(rows).to_have_count(13)

    page.get_by_role("searchbox").fill("example")
    page.locator("[name=client]").select_option(label="tablet")
    page.locator("[name=outcome]").select_option("blocked")
    expect(rows).to_have_count(1)
    page.locator("[name=until]").fill("2001-01-01T00:00")
    expect(page.locator("#log")).to_have_text("No queries match.")
    page.locator("[name=until]").fill("2099-01-01T00:00")
    press(rows, "Why")
    expect(page.get_by_role("dialog")).to_contain_text("Ads:1")
    page.keyboard.press("Escape")
    press(rows, "Allow")
    press(page.get_by_role("dialog"), "Allow")
    notice(page, "allowed for tablet, for 1 hour")
    assert blocked_for(relay, "ads.example.com") == [OTHER]
    undo(page)
    assert blocked_for(relay, "ads.example.com") == [TABLET, OTHER]


def test_devices(page, relay):
    relay.ask("www.example.org", source=OTHER)
    visit(page, relay, "Devices")
    dialog = page.get_by_role("dialog")
    press(page, f"Name…: {OTHER}")
    dialog.locator("[name=name]").fill("Bo <b>")
    dialog.get_by_label("kids").check()
    press(dialog, "Save")
    press(page, "Edit: group kids")
    dialog.get_by_label("Safe search").check()
    press(dialog, "Save")
    notice(page, "Saved the group kids")
    assert data(relay.ask("www.bing.com", source=OTHER))[0] == "strict.bing.com."

    press(page, "Bedtime…: Bo <b>")
    press(dialog, "Save")
    expect(page.locator("#groups")).to_contain_text("sun-thu 21:00-07:00")
    press(page, "Edit: group bedtime")
    for day in ("Fri", "Sat"):
        dialog.get_by_label(day).check()
    dialog.locator("[type=time]").last.fill("21:00")
    press(dialog, "Save")
    expect(page.locator("#groups")).to_contain_text("daily 21:00-21:00")
    assert blocked_for(relay, "www.example.org") == [OTHER]
    assert "# the children\n[group.kids]" in relay.settings.read_text()


def test_lists(page, relay, write):
    relay.ask("new.example")
    served = {"/": document(b"new.example\n")}
    with website(served) as site:
        visit(page, relay, "Lists")
        page.get_by_label("Or a URL").fill(f"http://127.0.0.1:{site.server_port}/")
        press(page, "Preview")
        expect(page.get_by_role("dialog")).to_contain_text("would newly block 1")
        assert not relay.blocks("new.example")
        page.get_by_label("A name for it").fill("Mine")
        press(page, "Add the list")
        wait_for(lambda: relay.blocks("new.example"))
        expect(page.get_by_role("row").filter(has_text="Mine").locator("td").nth(4)).to_have_text(
            "1"
        )
        served["/"] = document(b"new.example\nnewer.example\n")
        press(page, "Refresh: Mine")
        notice(page, "with 2 rules")
        assert relay.blocks("newer.example")
    for action, said, blocks in [
        ("Switch off", "Switched off", False),
        ("Switch on", "Switched on", True),
        ("Remove", "Removed", False),
    ]:
        press(page, f"{action}: Mine")
        notice(page, said)
        assert relay.blocks("new.example") == blocks
    page.get_by_text("Preview a file").click()
    page.locator("input[type=file]").set_input_files(write("new.txt", "/new|<b>/"))
    expect(page.get_by_role("dialog")).to_contain_text("/new|<b>/")


def test_accepting_a_download_that_was_held_back(page, relay):
    with website({"/": document(long_list(200))}) as site:
        relay.api("lists", "POST", source=f"http://127.0.0.1:{site.server_port}/", name="Mine")
        wait_for(lambda: relay.blocks("ad199.example.org"))
        visit(page, relay, "Lists")
        site.pages["/"] = document(long_list(3))
        press(page, "Refresh: Mine")
        notice(page, "held back, because it has 3 rules in place of 200")
    row = page.get_by_role("row").filter(has_text="Mine")
    expect(row.get_by_text("held back", exact=True)).to_be_visible()
    press(page, "Accept: Mine")
    expect(page.get_by_role("dialog")).to_contain_text("3 rules, and the copy in use has 200")
    assert relay.blocks("ad199.example.org")
    press(page, "Use the shorter list")
    notice(page, "the shorter list is now in use, with 3 rules")
    assert relay.blocks("ad2.example.org") and not relay.blocks("ad199.example.org")
    expect(row).not_to_contain_text("held back")


def test_a_list_from_the_catalogue_that_cannot_be_fetched_yet(page, relay, upstream):
    upstream.behave = lambda question: response(question, rcode="NXDOMAIN")
    visit(page, relay, "Lists")
    page.get_by_label("From the catalogue").select_option("catalog:malware")
    press(page, "Preview")
    press(page, "Add it anyway")
    notice(page, "Added the list catalog:malware")
    assert '    "catalog:malware",\n]' in relay.settings.read_text()


def test_local_names(page, relay):
    visit(page, relay, "Local names")
    page.locator("[name=name]").fill("tv.example.org")
    page.get_by_label("Value").fill("192.168.1.300")
    page.keyboard.press("Enter")
    expect(page.locator(".problem")).to_contain_text("not an IP address")
    page.get_by_label("Value").fill("192.168.1.30")
    page.keyboard.press("Enter")
    notice(page, "Added tv.example.org")
    assert data(relay.ask("tv.example.org")) == ["192.168.1.30"]
    press(page, "Change: tv.example.org")
    page.get_by_role("dialog").get_by_label("Value").fill("nas.home.arpa")
    page.keyboard.press("Enter")
    notice(page, "Changed tv.example.org")
    assert data(relay.ask("tv.example.org")) == ["nas.home.arpa.", "192.168.1.10"]
    press(page, "Remove: tv.example.org CNAME")
    notice(page, "Removed tv.example.org")
    assert data(relay.ask("tv.example.org")) == ["198.51.100.7"]
    undo(page)
    assert data(relay.ask("tv.example.org"))[0] == "nas.home.arpa."


def test_settings(page, relay, servers):
    new, office = servers(), servers()
    visit(page, relay, "Settings")
    page.locator("[name=upstream]").fill(f"127.0.0.1:{unused_port()}")
    press(page, "Save")
    expect(page.locator(".problem")).to_contain_text("No upstream answers")
    page.locator("[name=upstream]").fill(new.spec)
    page.get_by_label("Forwarded zones").fill(f"corp.example={office.spec}")
    press(page, "Test each server")
    expect(page.locator("#probes .good")).to_have_count(2)
    press(page, "Save")
    notice(page, "Changed upstream, forward")
    assert relay.ask("a.example") and relay.ask("a.corp.example")
    assert (new.count("a.example"), office.count("a.corp.example")) == (1, 1)

    expect(page.locator("#probes")).to_be_empty()
    page.get_by_label("Validate DNSSEC").check()
    press(page, "Save")
    expect(page.locator("form .problem")).to_contain_text("No upstream passes the DNSSEC test")
    press(page, "Save")
    notice(page, "Changed dnssec")
    assert not relay.ask("b.example").answer  # this upstream has no signatures for the root
    expect(page.locator("#file")).to_contain_text("Changed dnssec")
    press(page, "Dismiss")
    press(page, "Put the last version back")
    notice(page, "Took back")
    assert relay.ask("c.example").answer
    with page.expect_download() as downloading:
        press(page, "Download a backup")
    assert new.spec.encode() in zipfile.ZipFile(downloading.value.path()).read("dnsrelay.toml")


def test_emptying_the_upstreams_tests_those_that_would_take_over(page, relay):
    # The relay's response is faked, because the relay would ask this machine's real resolvers.
    dead = {"upstream": "192.0.2.1:53", "ms": 1, "problem": "no answer", "problems": []}
    page.route("**/api/probe*", lambda route: route.fulfill(json={"defaults": [dead]}))
    visit(page, relay, "Settings")
    page.locator("[name=upstream]").fill("")
    press(page, "Save")
    expect(page.locator("form .problem")).to_contain_text("No upstream answers")
    expect(page.locator("#probes")).to_contain_text("192.0.2.1:53")


def test_switching_dnssec_on_with_a_wrong_clock(page, relays, upstream, world, write):
    upstream.behave = world.answer
    anchor = write("anchor", world.ds["early.org."])
    visit(page, home(relays, upstream, "--trust-anchor", anchor).start(), "Settings")
    page.get_by_label("Validate DNSSEC").check()
    press(page, "Save")
    expect(page.locator("form .problem")).to_contain_text("clock is wrong")


def test_where_a_flag_sets_the_value_the_page_shows_the_line(page, relays, upstream):
    relay = home(relays, upstream, "--safe-search").start()
    visit(page, relay, "Settings")
    expect(page.locator("#lock")).to_contain_text("--safe-search")
    page.get_by_label("Safe search").uncheck()
    press(page, "Save")
    expect(page.locator(".problem pre")).to_have_text("safe-search = false")


def test_a_phone_signs_in_with_a_code_behind_nginx_at_a_sub_path(page, relay, write, tmp_path):
    port = unused_port()
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = "".join(f"{kind}_temp_path {tmp_path};" for kind in kinds)
    server = f"listen 127.0.0.1:{port}; location /dns/ {{ proxy_pass {relay.info().web}; }}"
    config = write(
        "nginx.conf",
        f"daemon off; master_process off; pid {tmp_path}/pid; events {{}}"
        f"http {{ access_log off; {temporary} server {{ {server} }} }}",
    )
    with daemon(port, "nginx", "-e", "stderr", "-c", config):
        page.goto(f"http://127.0.0.1:{port}/dns/")
        page.get_by_label("Code").fill("0")
        press(page, "Sign in")
        expect(page.locator(".problem")).to_contain_text("wrong or used up")
        page.goto(f"http://127.0.0.1:{port}/dns/#code={relay.json('web')['code']}")
        press(page, "Pause")
        notice(page, "paused for everyone, for 5 minutes")
        assert not relay.blocks("ads.example.com")
        relay.stop()
        expect(page.locator("#health")).to_have_text("Not answering")


def test_a_rule_is_a_few_keys_away_however_long_the_log(page, relay):
    for number in range(100):
        relay.ask(f"n{number}.example.com")
    page.goto(relay.json("web")["url"])
    expect(page.get_by_role("navigation")).to_be_visible()
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("heading", name="Fix a site")).to_be_focused()
    for _ in range(4):
        page.keyboard.press("Tab")
    page.keyboard.type("games.example\n")
    notice(page, "games.example is blocked for everyone, for good")
    assert relay.blocks("games.example")


@pytest.mark.parametrize("scheme, width", [("dark", 390), ("light", 1000)])
def test_long_names_fit_and_axe_finds_nothing_serious(page, relay, scheme, width):
    def check():
        results = Axe().run(page).response["violations"]
        serious = [found for found in results if found["impact"] in ("serious", "critical")]
        assert [(found["id"], found["nodes"][0]["html"]) for found in serious] == []
        assert page.locator("html").evaluate("html => html.scrollWidth") == width

    long = ".".join(["w" * 60] * 3) + ".ads.example.com"
    relay.api("devices", "PUT", name="W" * 63, ids=[OTHER])
    relay.api("groups", "PUT", name="w" * 80, clients=["W" * 63], schedule=["mon"])
    relay.api("records", "POST", name=long, type="TXT", value="w" * 300)
    relay.api("rules", "POST", action="block", name=long, client=OTHER)
    relay.api("pause", "POST", client="tablet")
    for number in range(22, 80):
        relay.ask(long, source=f"127.0.0.{number}")
    page.emulate_media(color_scheme=scheme)
    page.set_viewport_size({"width": width, "height": 800})
    visit(page, relay, "Overview")
    for title in PAGES:
        go_to(page, title)
        if title == "Fix a site":
            page.get_by_label("broken site").fill(long)
            press(page, "Check")
            expect(page.locator("#visits .card").first).to_be_visible()
        expect(page.locator("table").first).to_be_visible()
        check()
    go_to(page, "Devices")
    press(page, "Bedtime…: tablet")
    expect(page.get_by_role("dialog")).to_be_visible()
    check()


def test_settings_that_are_a_number_a_duration_and_a_choice(page, relays, upstream):
    relay = with_editable(home(relays, upstream), "cache-size", "max-ttl", "balance")
    before = relay.settings.read_text()
    relay.settings.write_text(f'balance = "Off"\n{before}')
    visit(page, relay.start(), "Settings")
    size, ttl, balance = map(page.get_by_label, ["Cache size", "Longest TTL", "Order of addresses"])
    expect(balance).to_have_value("off")

    for typed, cause in [(("many", "7s"), "not a whole number"), (("50", "x"), "length of time")]:
        size.fill(typed[0])
        ttl.fill(typed[1])
        press(page, "Save")
        expect(page.locator(".problem")).to_contain_text(cause)
    ttl.fill("7s")
    balance.select_option("one")
    old_form = size.element_handle()
    press(page, "Save")
    notice(page, "Changed cache-size, max-ttl, balance")
    assert relay.ask("a.example").answer[0].ttl <= 7

    old_form.wait_for_element_state("hidden")
    size.fill("")
    ttl.fill("")
    balance.select_option(label="Default: rotate")
    press(page, "Save")
    wait_for(lambda: relay.settings.read_text() == before)
