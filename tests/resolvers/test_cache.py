import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from dnsrelay import CacheResolver
from dnsrelay.cache.store import CacheEntry, CacheStore
from dnsrelay.wire.balance import Balance
from support.bench import Bench
from support.machine import wait_for
from support.messages import SOA, data, request, status
from support.peers import ordinary

ALIAS = "@ 600 CNAME t.example.org."
THREE = [f"t.example.org. 600 A 192.0.2.{n}" for n in range(3)]
SIGNATURE = "t.example.org. 600 RRSIG A 13 3 600 20400101000000 20200101000000 1 org. AAAA"


def test_ttls_count_down_until_the_shortest_ends():
    bench = Bench()
    bench.upstream.says(ALIAS, "t.example.org. 100 A 192.0.2.1")
    bench.ask()
    bench.clock.advance(40.5)
    assert [rrset.ttl for rrset in bench.ask("WWW.example.org").answer] == [560, 60]
    assert len(bench.upstream.asked) == 1
    bench.clock.advance(60)
    assert [rrset.ttl for rrset in bench.ask().answer] == [600, 100]


@pytest.mark.parametrize("rcode", ["NXDOMAIN", "NOERROR"])
@pytest.mark.parametrize(
    "ttl, minimum, kept", [(900, 120, 120), (50, 120, 50), (90000, 90000, 3600)]
)
def test_a_denial_is_kept_by_its_soa(rcode, ttl, minimum, kept):
    bench = Bench()
    alias = "@ 80000 CNAME t.example.org."
    bench.upstream.says(alias, rcode=rcode, authority=[f"org. {ttl} SOA a. b. 1 2 3 4 {minimum}"])
    assert bench.ask().authority[0].ttl == kept
    bench.clock.advance(10)
    again = bench.ask()
    assert (status(again), again.authority[0].ttl, len(again.answer)) == (rcode, kept - 10, 1)
    assert len(bench.upstream.asked) == 1


@pytest.mark.parametrize(
    "answer, rest",
    [
        (["@ 0 A 192.0.2.1"], {}),
        (["@ 2147483648 A 192.0.2.1"], {}),
        ([ALIAS, "t.example.org. 600 CNAME www.example.org."], {"authority": [SOA]}),
        ([], {"rcode": "NXDOMAIN"}),
        ([], {"authority": ["example.org. 600 NS ns.example.org."]}),
        ([], {"rcode": "SERVFAIL", "authority": [SOA]}),
    ],
)
def test_what_is_never_kept(answer, rest):
    bench = Bench(min_ttl=60)
    bench.upstream.says(*answer, **rest)
    bench.ask()
    assert not bench.store.entries


@pytest.mark.parametrize("more", [[], ["other.example.org. 600 A 192.0.2.1"]])
def test_an_alias_with_no_end_is_not_kept_unless_it_will_be_followed(more):
    bench = Bench()
    bench.upstream.says(ALIAS, *more)
    CacheResolver(reactor=bench.clock, _store=bench.store).resolve(request(), bench.upstream.ask)
    assert not bench.store.entries


def test_a_truncated_reply_is_not_kept():
    bench = Bench()
    whole = bench.upstream.behave

    def truncated(request):
        reply = whole(request)
        reply.wire = reply.wire[:2] + bytes([reply.wire[2] | 2]) + reply.wire[3:]
        return reply

    bench.upstream.behave = truncated
    bench.ask()
    assert not bench.store.entries


def test_extra_records_answer_no_other_question():
    bench = Bench()
    forged = "bank.example.org. 600 A 203.0.113.66"
    bench.upstream.says("@ 600 A 192.0.2.1", forged, additional=[forged])
    bench.ask()
    bench.upstream.says("@ 600 A 192.0.2.2")
    assert data(bench.ask("bank.example.org")) == ["192.0.2.2"]


def test_ttls_are_brought_within_bounds():
    bench = Bench(min_ttl=60, max_ttl=300)
    bench.upstream.says(ALIAS, "t.example.org. 5 A 192.0.2.1")
    assert [rrset.ttl for rrset in bench.ask().answer] == [300, 60]


def test_the_least_recently_used_goes_first():
    bench = Bench(cache_size=2, forwarded="abc")
    for name in "abacab":
        bench.ask(name)
    assert "".join(request.name for request in bench.upstream.asked) == "abcb"


def test_the_bound_in_bytes():
    store = CacheStore(max_bytes=100_000)
    store.resize(1000)
    for number in range(50):
        store.put(bytes([number]), CacheEntry(bytes(10_000), (), b"", 0, 60))
    assert len(store.entries) == 9 and store.bytes <= 100_000


def test_addresses_turn_behind_their_cname():
    bench = Bench()
    bench.upstream.says(ALIAS, *THREE)
    answers = [data(bench.ask()) for _ in range(9)]
    assert [answer[1][-1] for answer in answers] == list("012012012")
    assert {(answer[0], len(set(answer))) for answer in answers} == {("t.example.org.", 4)}


def test_one_gives_each_address_alone():
    bench = Bench(balance=Balance.ONE)
    bench.upstream.says(ALIAS, *THREE, authority=["example.org. 600 NS ns.t.example.org."])
    replies = [bench.ask() for _ in range(100)]
    assert {tuple(data(r)[1:]) for r in replies} == {(f"192.0.2.{n}",) for n in range(3)}
    assert {str(r.authority[0][0]) for r in replies} == {"ns.t.example.org."}


def test_one_leaves_a_signed_answer_whole():
    bench = Bench(balance=Balance.ONE)
    bench.upstream.says(ALIAS, *THREE, SIGNATURE)
    assert {len(bench.ask(want_dnssec=True).answer) for _ in range(5)} == {5}


def test_off_keeps_the_order():
    bench = Bench(balance=Balance.OFF)
    bench.upstream.says(ALIAS, *THREE)
    assert {data(bench.ask())[1] for _ in range(5)} == {"192.0.2.0"}


def test_a_reload_keeps_out_the_answers_in_flight_and_no_others(relays, upstream, write):
    def held(question):
        released.wait(20)
        return ordinary(question)

    released = threading.Event()
    config = write("dnsrelay.toml", "min-ttl = 5000\n")
    relay = relays("--config", config)
    upstream.behave = held
    with ThreadPoolExecutor() as pool:
        asking = pool.submit(relay.ask, "www.example.org")
        wait_for(lambda: upstream.count("www.example.org"))
        config.write_text("min-ttl = 0\n")
        relay.api("reload", "POST")
        released.set()
        asking.result()
    assert relay.ask("www.example.org").answer[0].ttl <= 600
    relay.ask("www.example.org")
    relay.says("www.example.org A cached")
