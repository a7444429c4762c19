"""Local names through the API: mistakes, warnings, display and paging."""

import pytest

from support.home import TABLE, home, refusal
from support.messages import data


@pytest.fixture
def start(relays, upstream):
    def started(table):
        relay = home(relays, upstream)
        relay.table.write_bytes(table.encode())
        return relay.start()

    return started


def test_a_change_keeps_notes_dates_and_line_endings(start):
    table = "# a\nnas.lan,10.0.0.1,the cellar\r\n2020-01-01 10.0.0.1 nas.lan\n"
    relay, old = start(table), {"name": "nas.lan", "value": "10.0.0.1"}
    assert not relay.api("records", "PUT", old=old, name="nas.lan", value="10.0.0.2")["warnings"]
    assert relay.table.read_bytes().decode() == table.replace("10.0.0.1", "10.0.0.2")
    assert data(relay.ask("nas.lan")) == ["10.0.0.2"]


def test_mistakes_are_refused_and_old_mistakes_can_be_removed(start):
    table = TABLE + "b.lan CNAME a.lan\n0.0.0.0 no.lan\nbad.lan CNAME 192.168.1.1o\n"
    relay = start(table)
    for name, value, words in [
        ("a.lan", "192.168.1.1O", "has a letter"),
        ("a.lan", "l92.168.1.10", "not an IP address"),
        ("192.168.1.10", "a.lan", "as its value"),
        ("a.lan", "A.lan.", "itself"),
        ("a.lan", "b.lan", "a.lan to b.lan to a.lan"),
        ("*.x.lan", "www.x.lan", "itself"),
        ("no.lan", "nas.home.arpa", "is blocked"),
        ("nas.home.arpa", "192.168.1.10", "dnsrelay.txt:2"),
    ]:
        status, body = refusal(relay, "records", "POST", name=name, value=value)
        assert status == 400 and words in body["error"]
    assert relay.table.read_text() == table
    relay.api("records", "POST", name="c.lan", value="10.0.0.1.nip.io")
    relay.api("records", "DELETE", name="bad.lan", type="CNAME", value="192.168.1.1o")


def test_a_blocked_name_gets_a_warning(start):
    relay = start("0.0.0.0 no.lan\n")
    for name, value, place in [
        ("ads.example.com", "10.0.0.1", "ads.example.com"),
        ("no.lan", "10.0.0.1", "dnsrelay.txt:1"),
        ("a.lan", "player.example", "player.example"),
    ]:
        [warning] = relay.api("records", "POST", name=name, value=value)["warnings"]
        assert "is blocked" in warning and place in warning
        assert relay.api("why", name=name)["verdict"] == "blocked"
        assert "10.0.0.1" not in data(relay.ask(name))


def test_adding_an_expired_record_renews_it(start):
    relay = start("2020-01-01,10.0.0.1,tv.lan,a note\n2020-01-01 10.0.0.2 old.lan\n")
    assert relay.api("records")["records"][0]["expired"]
    result = relay.api("records", "POST", name="tv.lan", value="10.0.0.1")
    assert "Renewed" in result["change"]["summary"]
    assert relay.table.read_text().startswith(",10.0.0.1,tv.lan,a note\n")
    old = {"name": "old.lan", "value": "10.0.0.2"}
    assert "expired" in relay.api("records", "PUT", old=old, **old)["warnings"][0]
    relay.api("records", "POST", name="old.lan", value="tv.lan")
    assert data(relay.ask("old.lan")) == ["tv.lan.", "10.0.0.1"]


def test_records_are_shown_and_found_as_typed(start):
    relay = start("")
    for kind, value in [
        ("TXT", 'Grüße "x" \\ ; #'),
        ("TXT", "é" * 200),
        ("TXT", '"a" "b"'),
        ("MX", "10 straße.lan"),
        ("CNAME", "例え.lan"),
    ]:
        relay.api("records", "POST", name="bücher.lan", type=kind, value=value)
        [record] = relay.api("records", name="Büch")["records"]
        assert (record["display_name"], record["display_value"]) == ("bücher.lan", value)
        assert record["name"] == "xn--bcher-kva.lan"
        relay.api("records", "DELETE", name="bücher.lan", type=kind, value=value)


@pytest.mark.parametrize("count", [1200, 10_200])
def test_pages_hold_every_record_once(start, count):
    hosts = [f"h{n}.lan" for n in range(count)]
    relay = start("0.0.0.0 no.lan\n" + "".join(f"10.0.0.1 {host}\n" for host in hosts))
    pages = [relay.api("records", offset=offset) for offset in range(0, count, 500)]
    found = [record["name"] for page in pages for record in page["records"]]
    assert found.pop() == "no.lan" and sorted(found) == sorted(hosts)
    assert [page["more"] for page in pages] == [True] * (len(pages) - 1) + [False]
    assert relay.api("records", name="h1199.")["records"][0]["name"] == "h1199.lan"


def test_a_missing_table_is_not_called_read_only(start):
    relay = start(TABLE)
    relay.table.unlink()
    assert f"cannot find {relay.table}" in relay.api("records")["problem"]
