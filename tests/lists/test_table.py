import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dnsrelay import limits
from dnsrelay.addresses import address_text
from dnsrelay.errors import UserError
from dnsrelay.lists.compiling import child
from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.tables.compiler import read_table
from dnsrelay.lists.tables.table import Table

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


LAST_DAY = datetime.date(2027, 1, 31).toordinal()


@pytest.mark.parametrize(
    "line",
    [
        "0.0.0.0 a.org 2027-01-31",
        "a.org 2027.1.31 0.0.0.0",
        '"2027-01-31","0.0.0.0","a.org",,',
        '"2027-01-31 00:00:00";;0.0.0.0;a.org;"seen on b.org; twice"',
        "0.0.0.0,a.org,,2027/01/31,see b.org",
        '"2027-01-31 0.0.0.0 a.org"',
        '2027-01-31\t0.0.0.0\ta.org\t"seen on b.org"',
        "2027-01-31\t0.0.0.0\ta.org\tseen on b.org",
        "2027-01-31 0.0.0.0 a.org; see b.org",
        "2027-01-31 0.0.0.0 a.org, seen on b.org",
        "2027-01-31 a.org A 0.0.0.0 ; b.org",
    ],
)
def test_dates_and_notes_are_not_names(line):
    file = read_table(line.encode(), "t")
    assert [(e.name, e.last_day, e.blocks) for e in file.entries] == [("a.org", LAST_DAY, True)]
    assert not file.report.describe("t")


def test_a_column_that_could_be_a_name_is_pointed_out():
    found, report = entries("10.0.0.1,nas,files")
    assert (
        found == [("nas", "10.0.0.1")] and "'files' is taken for a note" in report.describe("t")[0]
    )


@pytest.mark.parametrize(
    "line, names",
    [
        ("10.0.0.1 mail mx", "mail mx"),
        ("mail mx 10.0.0.1", "mail mx"),
        ("NS1 NS 10.0.0.1", "ns1 ns"),
        ("www a txt 10.0.0.1", "www a txt"),
        ("10.0.0.1\tnas\tfiles tv", "nas files tv"),
        ("10.0.0.1 nas, files", "nas files"),
        ("nas,files,10.0.0.1", "nas files"),
        ("10.0.0.1,nas,10.0.0.1,files", "nas files"),
        ("nas=10.0.0.1;files=10.0.0.1", "nas files"),
        ("10.0.0.1 may-2 2024-report", "may-2 2024-report"),
    ],
)
def test_lines_of_names_stay_names(line, names):
    assert entries(line)[0] == [(name, "10.0.0.1") for name in names.split()]


@pytest.mark.parametrize(
    "line, reason",
    [
        ("0.0.0.0 https://a.org/page", "is a URL"),
        ("0.0.0.0 a.org/page", "is a URL"),
        ("10.0.0.0/8 a.org", "is a network"),
        *(
            (f"{date} a.org 0.0.0.0", "YYYY-MM-DD")
            for date in ["31-01-2027", "1/2/27", "20270131", "46418"]
        ),
        *((f"0.0.0.0 a.org {date}", "YYYY-MM-DD") for date in ["31.01.2027", "31 Jan 2027"]),
        ("0.0.0.0,a.org,31/01/2027", "YYYY-MM-DD"),
        ("2027-01-31 18:00 0.0.0.0 a.org", "time of day"),
        ("2027-01-01 2027-01-31 0.0.0.0 a.org", "more than one date"),
        ("a.org MX mail.a.org", "not the data of a record of type MX"),
        ("IN MX 10 mail.a.org", "needs its name"),
        ("a.org DNAME b.org", "cannot serve DNAME"),
    ],
)
def test_a_skipped_line_is_told_its_real_fault(line, reason):
    found, report = entries(line)
    assert not found and reason in report.describe("t")[0]


def test_a_large_table_is_compiled_in_a_child_and_kept(tmp_path, monkeypatch):
    lines = (f"10.0.{n // 256}.{n % 256} host-{n}.example.org\n" for n in range(20_000))
    content = "".join(lines).encode()
    monkeypatch.setattr(child, "COMPILERS", {})
    assert IndexStore(tmp_path).table_of(content, "t").report.rules == 20_000
    monkeypatch.delattr(child, "subprocess")
    table = Table([IndexStore(tmp_path).table_of(content, "t")])
    assert table.find("host-19999.example.org", 1)[0].line == 20_000
    assert table.find_reverse("1.1.0.10.in-addr.arpa", 1).rdata == b"\x08host-257\7example\3org\0"


def test_too_many_rules(monkeypatch):
    monkeypatch.setattr(limits, "RECORDS_IN_A_TABLE", 4096)
    with pytest.raises(UserError, match="more than 4,096 rules"):
        read_table(b"0.0.0.0 a.org\n" * 9000, "t")


@given(st.sampled_from(["0.0.0.0", "10.0.0.1"]), st.lists(st.sampled_from(["a", "mx", "1-b", "2"])))
def test_the_short_way_agrees_with_the_long(address, labels):
    line = f"{address} {'.'.join(labels)}.org"
    assert entries(line)[0] == entries(f"{line} # a comment")[0]
