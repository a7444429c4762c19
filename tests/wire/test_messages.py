import struct

import dns.edns
import dns.flags
import dns.name
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dnsrelay.wire import codes, names
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.render import Channel, render_response
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request
from support.messages import SOA, data, errors, query, read, reply_to, request, response, wire_of

labels = st.lists(st.binary(min_size=1, max_size=40), max_size=5)

RECORDS = [
    "@ 60 CNAME alias.example.org.",
    "alias.example.org. 61 A 192.0.2.1",
    "alias.example.org. 62 AAAA 2001:db8::1",
    "example.org. 63 MX 10 mail.example.org.",
    "example.org. 64 DNAME example.net.",
    "_sip._udp.example.org. 65 SRV 1 2 3 alias.example.org.",
    'example.org. 66 NAPTR 1 2 "s" "SIP+D2U" "" _sip._udp.example.org.',
    r"dot\.ted.example.org. 67 TXT hello",
    r"example.org. 68 TYPE65280 \# 3 c00c00",
    "example.org. 69 HTTPS 1 . alpn=h2",
    SOA,
]
sections = st.lists(st.sampled_from(RECORDS), max_size=5)


def texts(message):
    return [[rrset.to_text() for rrset in section] for section in message.sections[1:]]


@given(labels)
def test_any_name_survives_as_printable_text(parts):
    name = dns.name.Name([*parts, b""])
    text = names.to_text(name.to_wire())
    assert names.to_wire(text) == name.canonicalize().to_wire()
    assert text.isascii() and text.isprintable() and " " not in text
    assert len(list(names.name_and_parents(text))) == len(parts)


@pytest.mark.parametrize(
    "typed, name",
    [
        ("WWW.Example.ORG.", "www.example.org"),
        ("Bücher.example", "xn--bcher-kva.example"),
        ("faß.example", "xn--fa-hia.example"),
        ("例子。测试", "xn--fsqu00a.xn--0zwm56d"),
        ("_dmarc.example.org", "_dmarc.example.org"),
    ],
)
def test_typed_names(typed, name):
    assert names.normalize(typed) == name


@pytest.mark.parametrize("typed", ["", ".", "a..b", "a b", "1.2.3.4", "x" * 64, "“a.org”", "a\n"])
def test_what_is_no_name(typed):
    with pytest.raises(ValueError, match="domain name"):
        names.normalize(typed)


@given(sections, sections, sections, st.booleans())
def test_records_pass_through_whole(answer, authority, additional, rewritten):
    question = query(use_edns=0)
    original = wire_of(response(question, *answer, authority=authority, additional=additional))
    reply = Reply.parse(original)
    if rewritten:
        reply = reply.keeping(lambda index: True)
    assert texts(read(render_response(reply, request(), Channel.STREAM))) == texts(read(original))


def test_records_after_the_opt_record_survive_its_removal():
    head = struct.pack("!6H", 1, 0x8180, 1, 0, 0, 3) + request().question
    opt = b"\0" + struct.pack("!HHIH", 41, 1232, 0, 0)
    fields = struct.pack("!HHIH", 1, 1, 60, 4)
    pointer = (0xC000 | len(head + opt)).to_bytes(2)
    wire = head + opt + b"\2ns\0" + fields + b"\1\1\1\1" + pointer + fields + b"\2\2\2\2"
    fitted = read(render_response(Reply.parse(wire), request(), Channel.STREAM))
    assert texts(fitted)[2] == ["ns. 60 IN A 1.1.1.1", "ns. 60 IN A 2.2.2.2"]


@given(st.integers(12, 200), st.integers(0, 255), st.integers(0, 30))
def test_a_damaged_reply_is_rejected_or_served(position, byte, lost):
    asked = request()
    wire = bytearray(wire_of(response(query(use_edns=0), *RECORDS)))
    wire[len(asked.question) + position] = byte
    try:
        reply = Reply.parse(bytes(wire[: len(wire) - lost]))
    except MalformedError:
        return
    assert sum(map(len, reply.sections())) == len(reply.offsets)
    assert asked.is_answered_by(render_response(reply, asked, Channel.STREAM))


@given(st.binary(max_size=60), st.integers(0, 45))
def test_any_bytes_get_silence_or_a_reply_that_parses(junk, kept):
    packet = query(use_edns=0, id=7).to_wire()[:kept] + junk
    asked = Request.parse(packet)
    if asked is None:
        assert len(packet) < 12 or packet[2] & 0x80
    elif not asked.flags & codes.OPCODE:
        reply = Reply.build(asked, "refused", rcode=asked.rejection)
        assert read(render_response(reply, asked, Channel.DATAGRAM)).id == asked.id


def test_nothing_of_the_client_goes_upstream():
    options = [dns.edns.ECSOption("192.0.2.0", 24), dns.edns.CookieOption(b"12345678", b"")]
    asked = request("WwW.example.ORG", options=options, want_dnssec=True, flags=dns.flags.CD)
    sent = read(asked.for_upstream(9))
    assert (sent.id, sent.payload, list(sent.options)) == (9, 1232, [])
    assert sent.question[0].name.to_text() == "www.example.org."
    assert sent.flags & dns.flags.CD and sent.ednsflags & dns.flags.DO


def test_the_key_holds_what_changes_an_answer():
    variants = [
        request(),
        request(rdtype="HTTPS"),
        request(rdtype="TYPE97"),  # HTTPS is type 65, and bytes 65 and 97 are "A" and "a"
        request(rdclass="CH"),
        request(want_dnssec=True),
        request(flags=dns.flags.CD),
    ]
    assert len({asked.key for asked in variants}) == len(variants)
    assert request("WWW.example.org", use_edns=0).key == request().key


@pytest.mark.parametrize(
    "options, expected",
    [({}, False), ({"flags": dns.flags.AD}, True), ({"want_dnssec": True}, True)],
)
def test_ad_goes_to_those_who_ask(options, expected):
    message = response(query(), "@ 60 A 192.0.2.1")
    message.flags |= dns.flags.AD | dns.flags.AA
    fitted = read(
        render_response(Reply.parse(wire_of(message)), request(**options), Channel.DATAGRAM)
    )
    assert (bool(fitted.flags & dns.flags.AD), fitted.flags & dns.flags.AA) == (expected, 0)


def test_an_upstreams_error_passes_but_not_its_cookie():
    message = response(query(use_edns=0), rcode="SERVFAIL")
    bogus = dns.edns.EDEOption(6, "bad signature")
    message.use_edns(0, options=[dns.edns.CookieOption(b"c" * 8, b"s" * 8), bogus])
    fitted = read(
        render_response(Reply.parse(wire_of(message)), request(use_edns=0), Channel.DATAGRAM)
    )
    assert (len(fitted.options), errors(fitted)) == (1, [6])


@pytest.mark.parametrize("payload, limit", [(None, 512), (100, 512), (900, 900), (4096, 1232)])
def test_truncation_is_clean(payload, limit):
    asked = request(rdtype="TXT", **({"payload": payload} if payload else {}))
    for count in range(1, 16):
        reply = reply_to(asked, *[f"@ 60 TXT {n:090}" for n in range(count)])
        wire = render_response(reply, asked, Channel.DATAGRAM)
        fits = len(render_response(reply, asked, Channel.STREAM)) <= limit
        message = read(wire)
        assert len(wire) <= limit and (message.edns == 0) == bool(payload)
        assert (len(message.answer), not message.flags & dns.flags.TC) == (count * fits, fits)


def test_the_additional_section_is_dropped_before_the_answer():
    asked = request()
    extra = [f"@ 60 TXT {n:0200}" for n in range(5)]
    reply = reply_to(asked, "@ 60 A 192.0.2.1", additional=extra)
    message = read(render_response(reply, asked, Channel.DATAGRAM))
    assert (data(message), message.flags & dns.flags.TC) == (["192.0.2.1"], 0)


@pytest.mark.parametrize("into", [6, 12], ids=["a TTL", "an address"])
def test_no_name_may_be_made_of_bytes_that_get_rewritten(into):
    head = struct.pack("!6H", 1, 0x8180, 1, 2, 0, 0) + request().question
    record = struct.pack("!HHIH", 1, 1, 60, 4) + bytes(4)
    pointer = (0xC000 | len(head) + into).to_bytes(2)
    with pytest.raises(MalformedError, match="pointer"):
        Reply.parse(head + b"\xc0\x0c" + record + pointer + record)
