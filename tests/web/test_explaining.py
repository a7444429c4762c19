"""Fix a site, Why, the CSV export and the preview, against a real relay and a prepared history."""

import csv
import http.client
import io
import json
import time
from contextlib import closing
from urllib.parse import urlencode, urlsplit

import pytest
from playwright.sync_api import expect

from dnsrelay.history.database import History
from dnsrelay.web.arguments import asked_name
from support.browser import chromium_page
from support.home import TABLET, home, refusal
from support.machine import linux_only
from support.messages import response

pytestmark = linux_only  # elsewhere, 127.0.0.1 is the only address on loopback

OTHER = "127.0.0.22"
NOW = int(time.time()) - 600


def row(name, outcome="blocked", client=TABLET):
    return client, name, "A", outcome, "", "", 1.0, 1, "", "tablet" * (client == TABLET)


@pytest.fixture
def start(relays, upstream):
    def start(rows_by_time, group=""):
        relay = home(relays, upstream, "--history-days", "3650")
        relay.settings.write_text(f'{relay.settings.read_text()}blacklist = ["kids.txt"]\n{group}')
        (relay.folder / "kids.txt").write_text("games.example\nboth.example\nbad.cdn.example\n")
        ads = "player.example\nboth.example\npay.example\nmine.example\ncdn.example\n"
        (relay.folder / "ads.txt").write_text(ads)
        relay.table.write_text("0.0.0.0 table.example\n")
        relay.state.mkdir(exist_ok=True)
        with closing(History(relay.state / "history.db", 3650)) as history:
            for moment, rows in rows_by_time.items():
                history.add(moment, rows)
        return relay.start()

    return start


def test_only_accidents_are_offered_and_later_blocks_are_listed(start):
    kinds = {
        "player.example": "list",
        "cdn.example": "list",
        "bad.cdn.example": "group",
        "games.example": "group",
        "both.example": "group",
        "mine.example": "rule",
        "table.example": "table",
        "use-application-dns.net": "relay",
    }
    page = [row("shop.example", "relayed"), *map(row, kinds)]
    later = [row("pay.example"), row("player.example"), row("x.pay.example", client=OTHER)]
    relay = start({NOW: page, NOW + 13: later, NOW + 400: [row("late.pay.example")]})
    relay.api("rules", "POST", action="block", name="mine.example")
    (visit,) = relay.api("why", name="Look: https://shop.example, it fails")["visits"]
    assert {one["name"]: one["blocked_by"] for one in visit["nearby"]} == kinds
    assert visit["allow"] == ["player.example"]
    assert [(one["name"], one["seconds"]) for one in visit["later"]] == [("pay.example", 13)]
    (visit,) = relay.api("why", name="games.example")["visits"]
    assert "games.example" not in visit["allow"]


def test_why_answers_for_every_name_in_the_log(start):
    relay = start({})
    for name in [".", r"a\032b.example", r"a\.b.example", "a/b.example", "*.example", "10.0.0.1"]:
        relay.ask(name)
    logged = [one["name"] or "." for one in relay.api("queries")["queries"]]
    assert len(logged) == 6
    for name in logged:
        why = relay.api("why", name=name, exact=True)
        assert why["name"] == name and len(why["visits"]) == 1
    assert relay.api("why", name=".")["name"] == "."
    assert "not a domain name" in refusal(relay, "why", "GET", name="a..b", exact=True)[1]["error"]


@pytest.mark.parametrize(
    "text, name",
    [
        ("See https://Shop.example.", "shop.example"),
        ("Cart/Pay (www.shop.example) fails", "www.shop.example"),
        ("[shop](https://ann:pw@shop.example:8443/a?b=https://c.example)", "shop.example"),
        ("Shoes\nhttps://bücher.example/\\123", "xn--bcher-kva.example"),
        ("<https://shop.example>", "shop.example"),
        ("a\\032b.example.", "a\\032b.example"),
    ],
)
def test_a_name_is_found_in_pasted_text(text, name):
    assert asked_name(text) == name


def export(relay, **values):
    reply = relay.http(f"/api/queries?{urlencode({'format': 'csv', **values})}")
    assert reply.status == 200, reply.content
    return list(csv.reader(io.StringIO(reply.content.decode("utf-8-sig"))))


def test_an_export_has_the_callers_times_and_their_zone(start):
    winter, summer = 1768478400, 1784116800  # noon UTC on 15 January and 15 July 2026
    relay = start({winter: [row("a.example")], summer: [row("b.example")]})

    def times(**zone):
        return [(line[0], line[10]) for line in export(relay, **zone)[1:]]

    released = "time client name type outcome detail ms count device mac"
    assert " ".join(export(relay)[0]) == f"{released} timezone"
    assert times(timezone="America/New_York", utc_offset=0) == [
        ("2026-07-15 08:00:00", "UTC-04:00"),
        ("2026-01-15 07:00:00", "UTC-05:00"),
    ]
    assert times(timezone="No/Where", utc_offset=-210)[0] == ("2026-07-15 08:30:00", "UTC-03:30")
    for bad in [{"timezone": "../x"}, {"timezone": "Europe"}, {"utc_offset": 1440}]:
        assert refusal(relay, "queries", "GET", format="csv", **bad)[0] == 400
    assert refusal(relay, "queries", "GET", limit="all")[0] == 400


def test_an_export_has_every_row_and_never_passes_a_part_off_as_the_whole(start):
    names = [f"{'n' * 60}.{'m' * 60}.n{number}.example" for number in range(102_000)]
    relay = start({NOW: list(map(row, names))})
    assert [line[2] for line in export(relay, limit="all")[1:]] == names[::-1]
    assert [len(export(relay, limit=limit)) for limit in (2000, 2001)] == [2001, 2002]

    web, _, token = relay.info()

    def begin():
        connection = http.client.HTTPConnection(urlsplit(web).netloc, timeout=20)
        headers = {"Authorization": f"Bearer {token}"}
        connection.request("GET", "/api/queries?format=csv&limit=all", headers=headers)
        return connection

    with closing(begin()) as abandoned, abandoned.getresponse() as reply:
        assert reply.read(7).endswith(b"time")
    with closing(begin()) as connection, connection.getresponse() as reply:
        with closing(History(relay.state / "history.db", 3650)) as history:
            # No date exists for this time, so the last part of the export fails.
            spoil = "UPDATE queries SET time = 1 << 60 WHERE id = 1"
            history.database.write(lambda db: db.execute(spoil))
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            reply.read()
    assert len(export(relay)) == 101


def preview(relay, text, **values):
    path = f"/api/preview?{urlencode(values)}"
    found = json.loads(
        relay.http(path, "POST", text, Content_Type="application/octet-stream").content
    )
    return {one["name"]: one["devices"] for one in found["names"]}


def test_a_preview_is_for_its_group_and_its_kind(start, upstream):
    rows = [
        row("new.example", "relayed"),
        row("new.example", "relayed", OTHER),
        row("a.new.example", "relayed", OTHER),
        row("player.example"),
        row("player.example", client=OTHER),
        row("mine.example"),
    ]
    another_day = time.strftime("%a", time.localtime(NOW + 3 * 86400))
    relay = start({NOW: rows}, f'schedule = ["{another_day}"]\n')
    relay.api("rules", "POST", action="block", name="mine.example")
    upstream.behave = lambda question: response(question, "@ 60 CNAME x.player.example.")
    assert relay.blocks("cloaked.example", source=TABLET)
    assert preview(relay, "cloaked.example", kind="allowlist") == {"cloaked.example": ["tablet"]}
    text = "new.example\nplayer.example\nmine.example\n"
    assert preview(relay, text) == {"new.example": [OTHER, "tablet"], "a.new.example": [OTHER]}
    assert preview(relay, text, group="kids") == {"new.example": ["tablet"]}
    allowed = {"player.example": ["tablet"], "cloaked.example": ["tablet"]}
    assert preview(relay, text, group="kids", kind="allowlist") == allowed
    assert preview(relay, text, kind="allowlist")["player.example"] == [OTHER, "tablet"]
    assert "did you mean kids" in refusal(relay, "preview", "POST", group="kid")[1]["error"]


def test_the_pages_use_all_this(start, write):
    rows = [row("shop.example", "relayed"), row("player.example"), row("games.example")]
    relay = start({NOW: rows, NOW + 13: [row("pay.example"), row("", "relayed")]})
    web, _, token = relay.info()
    with chromium_page(timezone_id="Asia/Tokyo") as page:
        page.add_init_script(f"localStorage.setItem('token', {json.dumps(token)})")
        page.goto(web)

        def press(name, role="button"):
            page.get_by_role(role, name=name).first.click()

        press("Queries", "link")
        with page.expect_download() as download:
            press("Export CSV")
        line = download.value.path().read_text("utf-8-sig").splitlines()[-1]
        assert line.startswith(time.strftime("%F %T", time.gmtime(NOW + 9 * 3600)))
        assert line.endswith("UTC+09:00")
        press("Why")
        expect(page.get_by_role("dialog")).to_contain_text("For tablet, . is")
        press("Close")

        press("Lists", "link")
        page.get_by_label("For whom").select_option("kids")
        page.get_by_label("What to do").select_option("allowlist")
        page.get_by_text("Preview a file").click()
        page.locator("input[type=file]").set_input_files(write("new.txt", "pay.example"))
        expect(page.get_by_role("dialog")).to_contain_text("the group kids asked")
        expect(page.get_by_role("dialog")).to_contain_text("would newly allow 1")
        press("Close")

        press("Fix a site", "link")
        page.get_by_label("broken site").fill("This fails: https://shop.example/cart")
        press("Check")
        expect(page.get_by_role("row").filter(has_text="pay.example")).to_contain_text("13 s later")
        press("Allow for 1 hour")
        expect(page.locator("#rules")).to_contain_text("player.example")
    assert not relay.blocks("player.example", source=TABLET)
    assert relay.blocks("games.example", source=TABLET)


def test_the_commands_use_all_this(start, write):
    rows = [row("shop.example", "relayed"), row("games.example")]
    relay = start({NOW: rows, NOW + 13: [row("pay.example"), row("pay.example", client=OTHER)]})
    said = relay.run("why", "shop.example").stdout
    assert "Blocked later:\n    pay.example  after 13 s" in said and "blocked on purpose" in said
    assert "To try one" in said and "allow games.example" not in said
    flags = ["--group", "kids", "--allowlist"]
    said = relay.run("preview", write("new.txt", "pay.example"), *flags).stdout
    assert "would newly allow 1 name, asked by the group kids 1 time" in said


def test_why_does_not_take_another_part_of_a_url_for_its_host(relays, upstream):
    relay = home(relays, upstream).start()
    for text in [
        "https://ann:p@ss@shop.example/",
        "shop.example/go?https://other.example",
        "shop.example/#https://other.example",
        "shop.example/?next=https://other.example",
    ]:
        assert relay.api("why", name=text)["name"] == "shop.example"
