import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dnsrelay.lists.table import Table, read_table
from dnsrelay.wire.addresses import address_text

PLAIN = "10.0.0.1 nas.example.org\n0.0.0.0 ads.example.org\n"
MEANING = [("nas.example.org", "10.0.0.1"), ("ads.example.org", "0.0.0.0")]


def entries(content):
    file = read_table(content.encode() if isinstance(content, str) else content, "t")
    return [(entry.name, address_text(entry.address)) for entry in file.entries], file.report


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(codec) for codec in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]),
        PLAIN.encode("utf-32"),
        ("# 本地域名表\n" + PLAIN.replace("\n", " #注释\n")).encode("gbk"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\n") + "\x1a",
        PLAIN.replace(" ", "\u3000").replace("0\u3000", "0\xa0\t"),
        PLAIN.replace("\n", "\n\ufeff"),
        PLAIN.upper().replace("\n", ".\n"),
        PLAIN.replace("\n", " "),
        PLAIN.replace("\n", ""),
        "nas.example.org 10.0.0.1ads.example.org 0.0.0.0",
        "nas.example.org=10.0.0.1\n\n  ads.example.org = 0.0.0.0 ; why",
        "１０.０.０.１ nas.example.org ＃ wide\n0.0.0.0,ads.example.org",
        "2999/1/31 nas.example.org. 10.0.0.1\nblacklist ads.example.org.-v6 0.0.0.0",
    ],
)
def test_ways_to_save_one_table(content):
    found, report = entries(content)
    assert (found, report.skipped, report.rules) == (MEANING, 0, 2)


def test_several_names_or_addresses_on_a_line():
    found, _ = entries("::1 a b\nc 10.0.0.1 10.0.0.2\nbücher 10.0.0.3")
    assert [name for name, _ in found] == ["a", "b", "c", "c", "xn--bcher-kva"]


@pytest.mark.parametrize(
    "line, reason",
    [
        (b"My table", "needs an address"),
        (b"10.0.0.1", "needs an address"),
        (b"10.0.0.256 a.org", "not an IP address"),
        (b"010.0.0.1 a.org", "not an IP address"),
        (b"fe80::1%eth0 a.org", "zone"),
        (b"0.0.0.0 *", "not a domain name"),
        (b"2027-02-30 0.0.0.0 a.org", "calendar"),
        (b"0.0.0.0 b\xfccher.org", "UTF-8"),
        (b"0.0.0.0 \x1b[2Ja.org", "not a domain name"),
        pytest.param(b"0.0.0.0 " + b"a " * 40000, "longer", id="long"),
    ],
)
def test_a_bad_line_is_reported_and_the_rest_loads(line, reason):
    found, report = entries(b"# title\n" + line + b"\n" + PLAIN.encode())
    (message,) = report.describe("t.txt")
    assert found == MEANING
    assert message.startswith("t.txt:2: ") and reason in message and message.isprintable()


def test_a_dated_line_holds_through_its_day():
    table = Table([read_table(b"2027-01-31 0.0.0.0 a.org\n10.0.0.1 a.org", "t")])
    last = datetime.date(2027, 1, 31).toordinal()
    assert table.block("a.org", last).line == 1
    assert table.block("a.org", last + 1) is None


def test_the_nearest_name_decides():
    table = Table([read_table(b"0.0.0.0 *.org\n10.0.0.1 *.a.org\n10.0.0.2 b.a.org", "t")])
    lines = [[e.line for e in table.find(n, 1)] for n in ["org", "a.org", "x.y.a.org", "b.a.org"]]
    assert lines == [[], [1], [2], [3]]


@given(st.binary(max_size=40) | st.text("0123456789.:abc*=#/- é", max_size=40).map(str.encode))
def test_no_line_harms_another(junk):
    found, _ = entries(PLAIN.encode() * 20 + junk + b"\n10.9.9.9 last.example.org")
    assert found[:2] == MEANING and found[-1] == ("last.example.org", "10.9.9.9")
