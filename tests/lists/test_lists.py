import ipaddress
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dnsrelay.identity import Identity
from dnsrelay.lists.compiling.compiler import compile_list
from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.formats.parser import ListParser
from dnsrelay.policy.verdict import judge
from dnsrelay.wire import codes
from support.bench import Bench, index_of, policy_of
from support.messages import data, status

GUIDE = (Path(__file__).parents[2] / "docs" / "lists.md").read_text(encoding="utf-8")


def rows(heading):
    """Return the code in each cell, row by row, of the first table under a heading."""
    table = re.search(rf"# {heading}\n.*?\n\| ---.*?\n(.*?)\n\n", GUIDE, re.DOTALL)[1]
    return [
        [
            re.findall("`(.*?)`", cell.replace(r"\|", "|"))
            for cell in re.split(r"(?<!\\)\|", row)[1:-1]
        ]
        for row in table.splitlines()
    ]


def blocks(policy, question):
    name, _, rdtype = question.partition(" ")
    rules = policy.view(Identity()).matches(name, codes.type_number(rdtype or "A"))
    return bool(rules) and rules[0].blocks


@pytest.mark.parametrize("lines, blocked, spared", rows("Syntax"))
def test_the_documented_syntax(lines, blocked, spared):
    policy = policy_of(blacklist="\n".join(lines))
    assert [question for question in blocked + spared if blocks(policy, question)] == blocked
    assert index_of("\n".join(lines)).report.skipped == 0


@pytest.mark.parametrize(
    "line",
    [
        *(row[0][0] for row in rows("Skipped lines")),
        *["*", ".", "||", "^", "|", "@@", "//", "*.", ".*", "^.*$", r"\.", "(a|)", "a*", "*.*"],
        *["[section]", "<html>", "a.org,b.org#@#.ad", "a.org$$script", "not a rule", "-banner-"],
        *["||a.org^$client=10.0.0.999", "||a.org^$dnsrewrite=1.2.3.4", "||a.org^$dnstype=BOGUS"],
        *["||a.org^$denyallow=", "||a.org:8080^", "||a.org^*ad=", "/a/$image", "$important"],
        *["/(?=a)/", r"/(a)\1/", "/a{999}{999}/", r"^a\.org$;invert", "/path/file.js"],
        *["address=/#/", "address=/a.org/10.0.0.1", "server=/a.org/127.0.0.1", "local=/"],
        *['local-zone: "a.org" nodefault', 'local-zone: "." refuse', "a.org CNAME b.org."],
        *["^ad=$script,domain=a.org|b.org", r"\.a/$domain=a.org|b.org", "a[0-9]/x|b", "ads|x"],
        *[
            "DOMAIN,a.org,DIRECT",
            "IP-CIDR,10.0.0.0/8,no-resolve",
            "DOMAIN-KEYWORD,a",
            "- *",
            "- News",
        ],
        *["address /a.org/10.0.0.1", 'zone "a.org" { type forward; };', "keyword:.", "GEOIP,CN"],
        *[r"^a\.org$;reply=10.0.0.1", "||a.org^$dnsrewrite=NOERROR;CNAME;b.org", "{a.org}"],
        *["* CNAME .", "a.org.rpz-nsdname CNAME .", "0.0.0.0", "127.0.0.1", "0.0.0.0/0", "1.2.3"],
    ],
)
def test_what_is_not_understood_blocks_nothing(line):
    report = index_of(f"! title\n{line}").report
    assert (report.rules, report.skipped, report.problems[0][0]) == (0, 1, 2)


def test_a_whole_policy_zone():
    zone = """
        $TTL 2h
        $ORIGIN rpz.example.
        @ IN SOA localhost. root.localhost. (
              1 ; serial
              2h 30m 30d
              1h )
          IN NS localhost.
        a.org 300 IN CNAME . ; why
        b.org.rpz.example. CNAME rpz-drop.
        $ORIGIN net.rpz.example.
        c CNAME *.
    """
    assert (index_of(zone).report.rules, index_of(zone).report.skipped) == (3, 0)
    assert all(blocks(policy_of(blacklist=zone), name) for name in ["a.org", "b.org", "c.net"])


@pytest.mark.parametrize(
    "line, inside, outside",
    [
        ("203.0.113.0/25", "203.0.113.127", "203.0.113.128"),
        ("||203.0.113.7^", "203.0.113.7", "203.0.113.70"),
        (r"/^203\.0\.113\.1\d$/", "203.0.113.12", "203.0.113.1"),
        ("24.0.113.0.203.rpz-ip CNAME .", "203.0.113.9", "cb00:7100::"),
        ("48.zz.1.db8.2001.rpz-ip CNAME .", "2001:db8:1::5", "2001:db8:2::5"),
        ("bogus-nxdomain=203.0.113.7", "203.0.113.7", "203.0.113.8"),
        ("IP-CIDR,203.0.113.0/25", "203.0.113.127", "203.0.113.128"),
        ("://[2001:db8::1]^", "2001:db8::1", "2001:db8::2"),
    ],
)
def test_addresses(line, inside, outside):
    index = index_of(line)
    hits = [index.address_hits(ipaddress.ip_address(text).packed) for text in (inside, outside)]
    assert list(map(len, hits)) == [1, 0]
    assert index.rules(hits[0], "", 1, 1, frozenset(), False)[0].text == line


def test_every_rule_knows_its_place_and_text_and_rank():
    lines = ["0.0.0.0 x.org a.org # c", "@@||a.org^", "||A.org^$important", "@@/^a/$important"]
    policy = policy_of("0.0.0.0 a.org", "\n".join(lines), "\na.org")
    assert [(str(rule), rule.blocks) for rule in policy.view(Identity()).matches("a.org", 1)] == [
        ("a.org (allow.txt:2)", False),
        ("0.0.0.0 a.org (table.txt:1)", True),
        ("@@/^a/$important (list.txt:4)", False),
        ("||A.org^$important (list.txt:3)", True),
        ("@@||a.org^ (list.txt:2)", False),
        ("0.0.0.0 a.org (list.txt:1)", True),
    ]


def test_badfilter_cancels_only_its_own_rule_in_any_list():
    cancel = "||a.org^$badfilter\n||b.org^$badfilter,important"
    policy = policy_of(blacklist="||a.org^\na.org\n||b.org^$important", allowlist=cancel)
    assert (blocks(policy, "a.org"), blocks(policy, "b.org")) == (True, False)


def test_thousands_of_patterns():
    policy = policy_of(blacklist="\n".join(f"||ad{number}-*.org^" for number in range(2500)))
    assert blocks(policy, "ad2499-x.org") and not blocks(policy, "ad2500-x.org")


names = st.lists(st.sampled_from(["a", "ab", "b"]), min_size=1, max_size=3).map(".".join)


@given(st.sets(names, max_size=5), st.sets(names, max_size=5), names)
def test_the_index_agrees_with_plain_comparison(trees, exact, name):
    lines = [f"||{tree}^" for tree in trees] + [f"0.0.0.0 {host}" for host in exact]
    expected = name in exact or any(f".{name}".endswith(f".{tree}") for tree in trees)
    assert blocks(policy_of(blacklist="\n".join(lines)), name) == expected


pieces = st.sampled_from(
    [
        *"|^$*.,=#;!()[]\\ \t\0é:",
        "||",
        "@@",
        "q",
        "0.0.0.0",
        " CNAME ",
        " SOA ",
        "$ORIGIN",
        "local=/",
    ]
)


@given(st.lists(pieces, max_size=7).map("".join))
def test_no_junk_blocks_an_unrelated_name_or_harms_the_next_line(junk):
    index = ListIndex(compile_list(f"{junk}\n||last.org^".encode()), "")
    assert not index.name_hits("www.example.net") and index.name_hits("last.org")


@given(
    st.sampled_from(["", "*.", "||", "local=/", "0.0.0.0 ", "127.0.0.1 "]),
    st.lists(
        st.sampled_from(["a1", "-b", "_c", "0", "localhost", "localdomain", "x" * 63]), min_size=1
    ),
    st.sampled_from(["", "^", "/"]),
)
def test_the_short_way_agrees_with_the_long(before, labels, after):
    line = before + ".".join(labels) + after
    if rule := ListParser().parse_common(line):
        assert ListParser().parse(line) == [rule]


def blocked_for(policy, client, names):
    return [name for name in names if judge(policy.view(Identity(client)), name, codes.A).blocks]


def test_client_by_address_or_network():
    lines = "||a.org^$client=10.0.0.0/24|fd00::1\n||b.org^$client=~10.0.0.5\n||*^$client='10.0.1.1'"
    policy, names = policy_of(blacklist=lines), ["a.org", "b.org", "c.org"]
    expected = {"10.0.0.4": 2, "10.0.0.5": 1, "fd00::1": 2, "10.0.1.1": 3}
    for client, count in expected.items():
        assert blocked_for(policy, client, names) == names[:count]
    assert blocked_for(policy, "10.0.2.1", names) == ["b.org"]


@pytest.mark.parametrize(
    "line",
    [
        ".*;querytype=AAAA",
        ".*;querytype=!A",
        r"^a\.org$;querytype=AAAA;reply=NODATA",
        "address /a.org/#6",
        "||a.org^$dnstype=AAAA,dnsrewrite=NOERROR;;",
    ],
)
def test_a_rule_for_one_type_leaves_the_name_in_being(line):
    bench = Bench(policy_of(blacklist=line))
    bench.upstream.says("@ 60 CNAME t.org.", "t.org. 60 A 192.0.2.1")
    empty = bench.ask("a.org", "AAAA")
    assert (status(empty), empty.answer, bench.upstream.asked) == ("NOERROR", [], [])
    assert data(bench.ask("a.org")) == ["t.org.", "192.0.2.1"]


def test_in_a_list_for_browsers_nothing_bare_is_a_pattern_or_a_top_level_domain():
    report = index_of("[Adblock Plus 2.0]\n^promo|banner\n(ads)\n.zip\nads\n||a.org^").report
    assert (report.rules, report.skipped) == (1, 4)


def test_what_can_only_be_a_pattern_is_one_under_an_adblock_header():
    policy = policy_of(blacklist="[Adblock Plus 2.0]\n^ads\\.\n^pop[0-9]\nbeacon$")
    assert all(blocks(policy, name) for name in ("ads.a.org", "pop1.org", "a.beacon"))


def test_a_bind_statement_on_several_lines():
    lines = 'zone "a.org" IN {\n type master; // x\n allow-update { none; };\n file "e";\n};\nb.org'
    assert index_of(lines).report.skipped == 0
    assert all(blocks(policy_of(blacklist=lines), name) for name in ("www.a.org", "b.org"))


def test_a_lone_word_is_pointed_out():
    (warning,) = index_of("News\na.org\n*.zip\n||mov^").report.describe("list.txt")
    assert warning.startswith("list.txt:1: the lone word 'News'") and ".news" in warning


@pytest.mark.parametrize(
    "lines, expected",
    [
        (["a.org", "www.a.org", *(f"n{n}.org" for n in range(18))], True),
        (["a.org", "www.a.org", *(f"n{n}.org" for n in range(19))], False),
        (["||a.org^", "www.a.org"], False),
        (["org", "a.org", "b.org"], False),
        (["a.org", "aa.org", "a.org"], False),
        (["a.org", ".b.org"], True),
        (["a.org", ".b.org", "||c.org^"], False),
    ],
)
def test_what_looks_written_for_exact_matching(lines, expected):
    assert index_of("\n".join(lines)).looks_exact == expected


def test_exact_changes_bare_names_only():
    index = index_of("a.org\n*.b.org\n.c.org\n||d.org^\ne.org\n||e.org^\nnews")
    index.read_as_exact()
    below = [name for name in "abcde" if index.name_hits(f"www.{name}.org")]
    assert below == list("bcde") and index.name_hits("a.org") and not index.name_hits("a.news")
    assert not index.report.doubts


@pytest.mark.parametrize("form", ["{}", "||{}^", "0.0.0.0 {}", "*.{}"])
@pytest.mark.parametrize("odd", ["", "# a comment", "||odd.org^", "odd.org^", "a." * 130 + "org"])
def test_lines_read_in_bulk_give_the_same_index(monkeypatch, form, odd):
    lines = [form.format(f"n{number % 4500}.example.org") for number in range(5000)]
    lines.insert(300, odd)
    data = "\n".join(lines).encode()
    in_bulk = compile_list(data)
    monkeypatch.setattr(ListParser, "parse_batch", lambda self, lines: None)
    assert in_bulk == compile_list(data)
