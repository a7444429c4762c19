import ipaddress
import struct

import dns.edns
import dns.flags
import dns.opcode
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dnsrelay import limits
from dnsrelay.history.querylog import QueryLog
from dnsrelay.identity import Identity
from dnsrelay.server.access import Access
from dnsrelay.wire.balance import Balance
from dnsrelay.wire.render import Channel
from support.bench import Bench, policy_of
from support.messages import SOA, data, errors, query, read, reply_to, response, status

POLICY = policy_of("0.0.0.0 ads.example.org\n10.0.0.1 nas.example.org\n10.0.0.2 nas.example.org")
ZONE = {
    "short": (["@ 5 A 192.0.2.1"], {}),
    "many": (["@ 300 CNAME t.org.", *(f"t.org. 20 A 192.0.2.{n}" for n in range(4))], {}),
    "large": ([f"@ 256 TXT {n:0200}" for n in range(4)], {}),
    "extra": (["@ 50 A 192.0.2.1"], {"additional": [f"@ 60 TXT {n:0200}" for n in range(3)]}),
    "gone": ([], {"rcode": "NXDOMAIN", "authority": [SOA]}),
}
OPTIONS = [{}, {"use_edns": 0}, {"want_dnssec": True}, {"flags": dns.flags.CD | dns.flags.AD}]
OPTIONS += [{"options": [dns.edns.CookieOption(letter * 8, b"")]} for letter in (b"A", b"a")]

bursts = st.lists(
    st.tuples(
        st.sampled_from([*ZONE, "MANY", "ads.example.org", "nas.example.org"]),
        st.sampled_from(OPTIONS),
        st.sampled_from([Channel.DATAGRAM, Channel.STREAM]),
        st.lists(st.sampled_from([0, 0.25, 0.5, 1, 3, 17, 100]), min_size=4, max_size=8),
    ),
    max_size=6,
)


def from_zone(request):
    answer, rest = ZONE[request.name]
    return reply_to(request, *answer, **rest)


def unordered(wire):
    message = read(wire)
    records = [sorted(rrset.to_text() for rrset in section) for section in message.sections]
    return wire[:12], records, message.ednsflags, errors(message)


@example([(name, {}, Channel.DATAGRAM, [0, 0, 0.5, 1, 3]) for name in ZONE], Balance.ROTATE)
@given(bursts, st.sampled_from([Balance.OFF, Balance.ROTATE]))
def test_the_packet_cache_changes_no_answer(script, balance):
    cached = Bench(POLICY, forwarded=ZONE, balance=balance)
    plain = Bench(POLICY, forwarded=ZONE, balance=balance, debug=True)
    cached.upstream.behave = plain.upstream.behave = from_zone
    for name, options, channel, pauses in script:
        for number, pause in enumerate(pauses):
            packet = query(name.title() if number == 3 else name, id=number, **options).to_wire()
            replies = []
            for bench in (cached, plain):
                bench.clock.advance(pause)
                replies += bench.send(packet, channel=channel)
            assert status(read(replies[0])) != "SERVFAIL"
            assert unordered(replies[0]) == unordered(replies[1])
            assert replies[0] == replies[1] or balance is Balance.ROTATE
    assert len(cached.upstream.asked) == len(plain.upstream.asked)
    assert plain.packet_cache_hits == 0
    # Otherwise the comparison above would also pass with no packet cache at all.
    hits = cached.packet_cache_hits
    for _ in range(2):
        cached.ask("nas.example.org")
    assert cached.packet_cache_hits > hits


def test_repeats_come_from_the_packet_cache_and_are_counted():
    bench = Bench(POLICY)
    for _ in range(10):
        bench.ask()
    assert bench.packet_cache_hits == 8
    outcomes = [event.outcome for _, event in bench.journal.entries]
    assert outcomes == ["relayed"] + ["cached"] * 9


def test_the_packet_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(limits, "PACKET_CACHE_BYTES", 20_000)
    bench = Bench()
    for number in range(200):
        for _ in range(2):
            bench.ask(f"n{number}.localhost")
    cached_packets = bench.dispatcher.packet_cache.packets_for(
        (bench.policy.view(Identity("127.0.0.1")), Channel.DATAGRAM)
    )
    assert 5 < len(cached_packets) < 25


def test_outsiders_are_refused_what_is_in_the_packet_cache():
    bench = Bench(access=Access((ipaddress.ip_network("10.0.0.0/8"),)))
    for _ in range(5):
        assert data(bench.ask(client="10.1.1.1", use_edns=0))
    refusal = bench.ask(client="192.168.0.1", use_edns=0)
    assert (status(refusal), errors(refusal), refusal.answer) == ("REFUSED", [18], [])


def header(questions=1, additionals=0):
    return struct.pack("!6H", 7, 0x100, questions, 0, 0, additionals)


QUESTION = b"\1a\0\0\1\0\1"
OPT = b"\0\0\x29\x04\xd0\0\0\0\0\0\0"


@pytest.mark.parametrize(
    "packet",
    [
        header(0),
        header(2) + QUESTION * 2,
        header() + QUESTION[:-1],
        header() + QUESTION + b"extra",
        header() + b"\xc0\x0c\0\1\0\1",
        header() + b"\x41" + b"a" * 65 + b"\0\0\1\0\1",
        header(1, 2) + QUESTION + OPT * 2,
        header(1, 1) + QUESTION + b"\1a" + OPT,
        header(1, 1) + QUESTION + OPT[:-1] + b"\3abc",
    ],
)
def test_a_malformed_query_gets_formerr(packet):
    (wire,) = Bench().send(packet)
    assert (read(wire).id, status(read(wire))) == (7, "FORMERR")


def test_other_things_than_plain_queries():
    bench = Bench()
    notify = query()
    notify.set_opcode(dns.opcode.NOTIFY)
    reply = read(bench.send(notify.to_wire())[0])
    assert (status(reply), reply.opcode()) == ("NOTIMP", dns.opcode.NOTIFY)
    assert [status(bench.ask(rdtype=t)) for t in ("AXFR", "IXFR")] == ["REFUSED"] * 2
    assert status(bench.ask(use_edns=3)) == "BADVERS"
    assert bench.send(response(query()).to_wire()) == bench.send(b"short") == []
    assert not bench.upstream.asked


def test_a_fault_in_a_stage_gives_servfail(logged):
    bench = Bench()
    bench.upstream.behave = lambda request: 1 / 0
    assert status(bench.ask()) == "SERVFAIL"
    assert logged == ["Cannot resolve www.example.org"]


def test_the_query_log_escapes_names_and_counts_what_it_leaves_out(logged):
    bench = Bench(POLICY)
    bench.journal.readers.append(QueryLog(bench.clock.seconds))
    bench.ask(r"{a}\010\027.org")
    for _ in range(1200):
        bench.ask("ads.example.org")
    bench.journal.flush()
    bench.clock.advance(1)
    bench.journal.flush()
    assert logged[0] == r"127.0.0.1 \123a\125\010\027.org A relayed 198.51.100.7 0.0 ms"
    assert logged[1].endswith("A blocked 0.0.0.0 ads.example.org (table.txt:1) 0.0 ms")
    assert logged[1000:] == ["201 more queries in that second are not shown"]
