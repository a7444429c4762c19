"""An edit to a table changes only the record's own words."""

import pytest

from dnsrelay.lists.tables.compiler import read_table
from dnsrelay.lists.tables.editing import with_record, with_record_replaced
from dnsrelay.lists.tables.records import TableRecord

MOVED, RENAMED = ("nas.lan", "", "10.0.0.9"), ("box.lan", "", "10.0.0.1")


def edited(data, new):
    entries = read_table(data, "").entries_of("nas.lan")
    old = TableRecord.of(entries[0])
    new = new and TableRecord.parse(*new, old.ttl)._replace(last_day=old.last_day)
    return with_record_replaced(data, [entries[0].line], old, new)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "line",
    [
        "  10.0.0.1\t\tnas.lan   # Büro",
        "nas.lan,10.0.0.1,in the cellar,Büro 2",
        '"10.0.0.1";"nas.lan";"a note; and more"',
        '10.0.0.1\tnas.lan\t"the grey box"',
        "nas.lan = 10.0.0.1",
        "2099/1/2 10.0.0.1 nas.lan",
        "10.0.0.2 tv.lan, 10.0.0.1 nas.lan",
        "nas.lan.  1h  IN  A  10.0.0.1 ; Büro",
    ],
)
def test_only_the_value_or_the_name_changes(line, encoding):
    text = f"# top\n10.0.0.3 a.lan\r{line}\r\n10.0.0.4 b.lan\n\x1a"
    data = text.encode(encoding)
    assert edited(data, MOVED) == text.replace("10.0.0.1", "10.0.0.9").encode(encoding)
    assert edited(data, RENAMED) == text.replace("nas.lan", "box.lan").encode(encoding)


@pytest.mark.parametrize(
    ("before", "new", "after"),
    [
        ("10.0.0.1 A nas.lan B # c", RENAMED, "10.0.0.1 A box.lan B # c"),
        ("10.0.0.1 A nas.lan B # c", None, "10.0.0.1 A B # c"),
        ("10.0.0.1\tnas.lan B\r\n", MOVED, "10.0.0.1\tB\r\n10.0.0.9 nas.lan\r\n"),
        ("10.0.0.1 b.lan nas.lan,a note", None, "10.0.0.1 b.lan,a note"),
        ("10.0.0.1 nas.lan, b.lan", None, "10.0.0.1 b.lan"),
        ("nas.lan 10.0.0.1 fd00::1", MOVED, "nas.lan 10.0.0.9 fd00::1"),
        ("nas.lan b 10.0.0.1 fd00::1", None, "b 10.0.0.1 fd00::1\nfd00::1 nas.lan"),
        ("10.0.0.1,nas.lan # was 10.0.0.1", MOVED, "10.0.0.9,nas.lan # was 10.0.0.1"),
        ("10.0.0.1,nas.lan,a note\n", None, "# a note\n"),
        ("10.0.0.1,nas.lan,room #2, left\n", None, "# room #2, left\n"),
        ("10.0.0.1\uff0cnas.lan\uff0c地下 室\n", None, "# 地下 室\n"),
        ("10.0.0.1 nas.lan \uff03地下\uff0c左\n", None, "#地下\uff0c左\n"),
        ("10.0.0.1 nas.lan\r\n10.0.0.2 b\n", None, "10.0.0.2 b\n"),
        ("$ORIGIN lan\nnas A 10.0.0.1", MOVED, "$ORIGIN lan\nnas A 10.0.0.9"),
        ('nas.lan TXT "a;#" ;c', ("nas.lan", "TXT", "b"), 'nas.lan TXT "b" ;c'),
        ("10.0.0.1,nas.lan,a b", ("nas.lan", "", "tv"), "nas.lan. 10 IN CNAME tv.  # a b"),
    ],
)
def test_the_rest_of_the_line_is_kept(before, new, after):
    assert edited(before.encode(), new).decode() == after


def test_adding_keeps_the_other_lines_endings():
    record = TableRecord.parse(*MOVED)
    assert with_record(b"#a\r\n#b\n#c", record) == b"#a\r\n#b\n#c\r\n10.0.0.9 nas.lan\r\n"
