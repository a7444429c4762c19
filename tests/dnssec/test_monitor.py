"""When the DNSSEC problems of a validating relay appear, and when they clear."""

import gc
import weakref

import dns.message
import dns.rcode
import pytest
from dns.rdatatype import DNSKEY, RRSIG
from twisted.internet.defer import succeed
from twisted.internet.task import Clock

from dnsrelay.dnssec.anchors import ROOT_ANCHORS
from dnsrelay.problems import ProblemKind
from dnsrelay.resolvers.validator import Validator
from dnsrelay.upstream.routes import Route, Routes
from dnsrelay.wire.reply import Reply
from support.messages import request, wire_of
from support.signed import DAY, remove, strip

HOUR = 3600


class FakeServer:
    """A fake upstream. `alter` changes each reply in place. SERVFAIL means no answer."""

    down = False

    def __init__(self, name, alter=lambda reply: None):
        self.name, self.alter, self.asked = name, alter, 0


class FakeForwarder:
    routes = Routes(Route("", ()))

    def __init__(self, world, servers):
        self.world, self.servers = world, servers

    def upstreams_for(self, request):
        return self.servers

    def ask_only(self, server, request):
        server.asked += 1
        reply = self.world.answer(dns.message.from_wire(request.for_upstream(1)))
        server.alter(reply)
        if reply.rcode() == dns.rcode.SERVFAIL:
            return succeed(Reply.failure(request, "no answer", 22))
        return succeed(Reply.parse(wire_of(reply), server.name))


class FakeRelay:
    def __init__(self, world, *servers, anchors=None, ahead=0):
        self.clock, self.date = Clock(), world.made + ahead
        self.forwarder = FakeForwarder(world, servers)
        self.reload(anchors or [world.ds["."]])
        self.clock.advance(0)

    def reload(self, anchors, skipped=()):
        self.stage = Validator(
            anchors, skipped, self.forwarder, self.clock, lambda: self.date + self.clock.seconds()
        )

    def ask(self, name):
        first = self.forwarder.servers[0]
        self.stage.resolve(request(name), lambda asked: self.forwarder.ask_only(first, asked))
        self.clock.advance(0)

    def problems(self):
        return list(self.stage.problems())


def silent(reply):
    reply.set_rcode(dns.rcode.SERVFAIL)


@pytest.fixture(autouse=True)
def any_date_is_plausible(monkeypatch):
    monkeypatch.setattr("dnsrelay.dnssec.diagnosis.RELEASED", DAY)


@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (strip, "strips DNSSEC"),
        (lambda reply: remove(reply, RRSIG), "strips DNSSEC"),
        (lambda reply: reply.question[0].rdtype == DNSKEY and silent(reply), "does not answer"),
    ],
)
def test_an_upstreams_fault_comes_and_goes(world, logged, alter, words):
    router = FakeServer("router")
    honest, relay = router.alter, FakeRelay(world, router)
    assert not relay.problems()
    relay.clock.advance(10)
    router.alter = alter
    relay.ask("shop.walked.org")
    assert sum(words in line for line in logged) == 1
    (problem,) = relay.problems()
    assert (problem.kind, problem.subject, problem.severe) == (ProblemKind.DNSSEC, "router", True)
    router.alter = silent
    relay.clock.advance(60)
    assert relay.problems() == [problem]
    router.alter = honest
    relay.clock.advance(60)
    assert not relay.problems()


def test_an_anchor_that_does_not_fit(world):
    (problem,) = FakeRelay(world, FakeServer("router"), anchors=ROOT_ANCHORS).problems()
    assert "do not match the trust anchor" in problem.cause


def test_a_broken_site_is_no_problem_and_costs_few_probes(world):
    spare = FakeServer("spare")
    spare.down = True  # so that it gets the probes, but is asked for no second opinion
    relay = FakeRelay(world, FakeServer("router"), spare)
    for _ in range(120):
        relay.clock.advance(5)
        relay.ask("shop.late.org")
    assert not relay.problems()
    assert 2 < spare.asked <= 30


def test_a_private_zone_that_is_absent_here_is_no_problem(world):
    anchor = f"corp.open.org. DS 1 13 2 {'ab' * 32}"
    assert not FakeRelay(world, FakeServer("router"), anchors=[anchor]).problems()


def test_a_reload_keeps_what_is_still_true(world, logged):
    router = FakeServer("router", strip)
    relay = FakeRelay(world, router)
    (problem,) = relay.problems()
    router.alter = silent
    relay.reload([world.ds["."]], ["late.org"])
    assert relay.problems() == [problem]
    assert sum("strips" in line for line in logged) == 1
    relay.reload([world.ds["."]], [""])
    assert not relay.problems()


def test_an_upstream_that_is_no_longer_asked_is_no_problem(world):
    relay = FakeRelay(world, FakeServer("router", strip))
    assert relay.problems()
    relay.forwarder.servers = [FakeServer("fallback")]
    assert not relay.problems()


def test_what_is_known_goes_with_the_upstreams(world):
    router = FakeServer("router", strip)
    assert FakeRelay(world, router).problems()
    router = weakref.ref(router)
    gc.collect()
    assert router() is None


@pytest.mark.parametrize(
    ("ahead", "words", "severe"),
    [  # the root's signatures began a day ago, and last for 20 days more
        (-DAY - 14 * HOUR - 9, "14 hours slow", False),
        (-3 * DAY - 9, "2 days slow", True),
        (20 * DAY + HOUR, "1 hour fast", False),
        (50 * DAY, "30 days fast", True),
    ],
)
def test_a_wrong_clock_is_a_problem_until_it_is_set(world, ahead, words, severe):
    router = FakeServer("router")
    relay = FakeRelay(world, router, ahead=ahead)
    router.alter = silent
    relay.reload([world.ds["."]])
    (problem,) = relay.problems()
    assert (problem.kind, problem.severe) == (ProblemKind.CLOCK, severe)
    assert words in problem.cause
    relay.date = world.made
    assert not relay.problems()


def test_a_clock_that_was_never_set(world):
    relay = FakeRelay(world, FakeServer("router", silent), ahead=-world.made)
    assert "The clock says 1970-01-01" in relay.problems()[0].cause
    relay.date = world.made
    assert not relay.problems()


def test_forged_dates_say_nothing_of_the_clock(world):
    def postdate(reply):
        rrsig = reply.answer[1][0]
        reply.answer[1].clear()
        reply.answer[1].add(rrsig.replace(inception=rrsig.inception + 9 * DAY))

    assert [one.kind for one in FakeRelay(world, FakeServer("router", postdate)).problems()] == [
        ProblemKind.DNSSEC
    ]


def test_a_long_outage_does_not_suggest_a_fast_clock(world):
    router = FakeServer("router")
    relay = FakeRelay(world, router)
    router.alter = silent
    relay.clock.advance(40 * DAY)
    assert not relay.problems()
