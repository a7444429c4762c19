"""Stale answers, and renewal before they are needed."""

import pytest
from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater

from dnsrelay.wire.reply import Reply
from support.bench import Bench
from support.messages import data, errors, query, read, reply_to, status


@pytest.fixture
def bench():
    """Return a bench whose cached answer has just expired."""
    bench = Bench(max_stale=1000)
    bench.ask()
    bench.clock.advance(600)
    return bench


def failing(request):
    return Reply.failure(request, "down", 22)


def test_a_failure_is_bridged_up_to_max_stale(bench):
    bench.upstream.behave = failing
    reply = bench.ask(use_edns=0)
    assert (data(reply), reply.answer[0].ttl, errors(reply)) == (["198.51.100.7"], 30, [3])
    bench.clock.advance(1000)
    assert status(bench.ask()) == "SERVFAIL"


def test_a_late_answer_is_not_waited_for_but_is_kept(bench):
    late = Deferred()
    bench.upstream.behave = lambda request: late
    sent = bench.send(query().to_wire())
    bench.clock.advance(1.7)
    assert not sent
    bench.clock.advance(0.11)
    assert data(read(sent[0])) == ["198.51.100.7"]
    late.callback(reply_to(bench.upstream.asked[-1], "@ 60 A 192.0.2.2"))
    assert len(sent) == 1 and data(bench.ask()) == ["192.0.2.2"]


@pytest.mark.parametrize("answer, rcode", [([], "NXDOMAIN"), (["@ 0 A 192.0.2.2"], "NOERROR")])
def test_any_real_answer_ends_the_old_one(bench, answer, rcode):
    bench.upstream.says(*answer, rcode=rcode)
    assert status(bench.ask()) == rcode
    bench.upstream.behave = failing
    assert status(bench.ask()) == "SERVFAIL"


@pytest.mark.parametrize("ttl, renewals", [(4, 60), (100, 1)])
def test_a_name_in_demand_never_waits(ttl, renewals):
    bench = Bench()
    bench.upstream.says(f"@ {ttl} A 192.0.2.1")
    bench.ask()
    at_once = bench.upstream.behave
    bench.upstream.behave = lambda request: deferLater(bench.clock, 0.5, at_once, request)
    for _ in range(600):
        bench.clock.advance(0.25)
        assert data(bench.ask()) == ["192.0.2.1"]
    assert len(bench.upstream.asked) - 1 == renewals and bench.packet_cache_hits > 300


def test_the_sweep_keeps_what_may_still_serve(bench):
    bench.ask("new.example.org")
    bench.clock.advance(1000)
    list(bench.store.sweep(bench.clock.seconds() - 1000))
    assert [key[1:4] for key in bench.store.entries] == [b"new"]


@pytest.mark.parametrize("wait", [0, 0.5])
def test_stale_wait(wait):
    bench, late = Bench(stale_wait=wait), Deferred()
    bench.ask()
    bench.clock.advance(600)
    bench.upstream.behave = lambda request: late
    sent = bench.send(query().to_wire())
    assert bool(sent) == (wait == 0)
    bench.clock.advance(wait)
    assert data(read(sent[0])) == ["198.51.100.7"]
    late.callback(reply_to(bench.upstream.asked[-1], "@ 60 A 192.0.2.2"))
    assert data(bench.ask()) == ["192.0.2.2"]
