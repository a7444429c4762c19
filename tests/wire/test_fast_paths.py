"""Each fast parser returns the same result as the general parser."""

import dns.edns
import dns.name
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dnsrelay.identity import NOBODY
from dnsrelay.wire import codes, names
from dnsrelay.wire.answer import SimpleAnswer, read_simple_answer, scan_rest
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.records import scan
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request
from support.messages import SOA, query, response, wire_of

damage = st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), max_size=2)
labels = st.lists(st.text("aZ9-_.\1\3@", min_size=1, max_size=63).map(str.encode), max_size=3)
COOKIE = dns.edns.GenericOption(dns.edns.COOKIE, b"8 bytes!")
OPTIONS = [{}, {"use_edns": 0}, {"want_dnssec": True}, {"options": [COOKIE]}, {"use_edns": 1}]
ALIASES = ["@ 60 CNAME a.example.org.", "a.example.org. 50 CNAME B.example.net."]
ANSWERS = [
    [],
    ["@ 60 A 192.0.2.1"],
    ["@ 60 AAAA 2001:db8::1", "@ 60 AAAA 2001:db8::2"],
    ALIASES,
    [*ALIASES, "B.example.net. 40 A 192.0.2.1", "B.example.net. 40 A 192.0.2.2"],
]


def damaged(wire, changes):
    wire = bytearray(wire)
    for position, byte in changes:
        wire[position % len(wire)] = byte
    return bytes(wire)


def fields(request):
    return request and [getattr(request, name) for name in Request.__slots__]


def outcome(read, *arguments):
    try:
        return read(*arguments)
    except MalformedError:
        return None


@settings(max_examples=300)
@given(labels, st.sampled_from(OPTIONS), damage)
@example([b"a" * 63, b"b"], {}, [(12, 65), (76, 97)])  # a label of 65 bytes
@example([b"a" * 45], {}, [])  # the label's length is also the byte for "-"
def test_a_query(parts, options, changes):
    wire = damaged(query(dns.name.Name([*parts, b""]), **options).to_wire(), changes)
    assert fields(Request.parse(wire)) == fields(Request._read(wire, NOBODY))
    if parsed := names.parse_fast(wire, codes.HEADER_SIZE):
        name = dns.name.from_wire(wire, codes.HEADER_SIZE)[0].canonicalize()
        assert parsed == (name.to_wire(), name.to_text(omit_final_dot=True))


@pytest.mark.parametrize(("last", "rejection"), [(61, 0), (62, codes.FORMERR)])
def test_the_longest_name(last, rejection):
    name = (b"\x3f" + b"a" * 63) * 3 + bytes([last]) + b"a" * last + b"\0"
    wire = query().to_wire()[: codes.HEADER_SIZE] + name + b"\0\1\0\1"
    assert Request.parse(wire).rejection == rejection


@settings(max_examples=500)
@given(st.sampled_from(ANSWERS), st.sampled_from([[], [SOA]]), damage)
def test_a_reply(answers, authority, changes):
    asked = query()
    start = len(asked.to_wire())
    whole = wire_of(response(asked, *answers, authority=authority))
    wire = whole[:start] + damaged(whole[start:] + b"\0", changes)[:-1]
    count = len(answers) + len(authority)
    simple = read_simple_answer(wire, start, len(answers))
    assert simple or changes
    scanned = outcome(scan, wire, start, count)
    assert outcome(scan_rest, wire, start, count, simple) == scanned
    if simple and scanned:
        reply = Reply(wire, start, scanned[0], 0, None)
        assert (list(simple.addresses), simple.aliases) == reply._read_answers(codes.CNAME)
        assert simple.ttls == reply.ttls()[: len(answers)]


@pytest.mark.parametrize(
    "answers",
    [
        ALIASES[::-1],
        [ALIASES[0], "other.example.org. 60 A 192.0.2.1"],
        ["@ 60 A 192.0.2.1", "other.example.org. 60 A 192.0.2.2"],
        ["@ 60 A 192.0.2.1", "@ 60 AAAA 2001:db8::1"],
    ],
)
def test_what_is_not_straight(answers):
    reply = Reply.parse(wire_of(response(query(use_edns=0), *answers)))
    assert not isinstance(reply.answer(), SimpleAnswer)
    assert len(reply.answer().addresses) + len(reply.answer().aliases) == 2
