"""Which upstream is asked at what time, tested with a fake clock."""

import dns.message
import pytest
from twisted.internet.defer import CancelledError
from twisted.internet.task import Clock

from dnsrelay import limits
from dnsrelay.net import batch
from dnsrelay.problems import ProblemKind
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.routes import Route, Routes
from dnsrelay.upstream.transports.base import TransportError
from dnsrelay.wire import codes
from dnsrelay.wire.render import Channel, render_response
from dnsrelay.wire.reply import CacheLifetime
from support.messages import SOA, errors, read, request, response, wire_of
from support.peers import ordinary


class FakeTransport:
    """A transport that answers with `behave(question)` after `delay`."""

    def __init__(self, clock, delay):
        self.clock, self.delay, self.behave, self.asked = clock, delay, ordinary, []

    def send(self, attempt):
        question = dns.message.from_wire(attempt.request.for_upstream(1, attempt.with_edns))
        self.asked.append(attempt.request.name)
        attempt.holder = self
        if result := self.behave(question):
            self.clock.callLater(self.delay, self._arrive, attempt, result)

    def _arrive(self, attempt, result):
        if attempt.holder is self:
            self.release(attempt)
            if isinstance(result, TransportError):
                attempt.on_error(attempt, result)
            else:
                attempt.on_reply(attempt, result if isinstance(result, bytes) else wire_of(result))

    def release(self, attempt):
        attempt.holder = None

    def close(self):
        pass


class Scenario:
    def __init__(self, *delays, in_order=False, fallbacks=0, zone=""):
        """Create one upstream for each delay. The last few may be fallbacks."""
        self.clock = Clock()
        self.transports = [FakeTransport(self.clock, delay) for delay in delays]
        self.upstreams = [
            Upstream(UpstreamAddress.parse(f"192.0.2.{n}"), transport)
            for n, transport in enumerate(self.transports)
        ]
        count = len(delays) - fallbacks
        route = Route("", self.upstreams[:count], in_order, self.upstreams[count:])
        routes = Routes(route)
        if zone:  # the zone gets every upstream except the first
            routes = Routes(Route("", self.upstreams[:1]), [Route(zone, self.upstreams[1:])])
        self.forwarder = Forwarder(self.clock, routes)
        self._count = 0

    def wait(self, seconds):
        self.clock.pump([0.005] * round(seconds / 0.005))

    def ask(self, name=None):
        """Return the reply, and the seconds that it took."""
        self._count += 1
        began, replies = self.clock.seconds(), []
        asking = self.forwarder.ask(request(name or f"n{self._count}.example.org"))
        asking.addCallback(replies.append)
        while not replies:
            self.clock.advance(0.005)
        return replies[0], self.clock.seconds() - began

    def delays(self, count, pause=0.1):
        results = [self.wait(pause) or self.ask() for _ in range(count)]
        assert {reply.rcode for reply, _ in results} == {codes.NOERROR}
        return [seconds for _, seconds in results]


def silence(question):
    return None


def test_the_fastest_is_preferred():
    scenario = Scenario(0.06, 0.01, 0.03)
    scenario.delays(20)
    assert [len(transport.asked) for transport in scenario.transports] == [1, 18, 1]


def test_one_that_has_become_faster_is_found():
    scenario = Scenario(0.03, 0.06)
    scenario.delays(5)
    scenario.transports[1].delay = 0.005
    assert scenario.delays(40, pause=3)[-1] < 0.02


def test_death_and_return_cost_one_client_a_moment_and_the_log_two_lines(logged):
    scenario = Scenario(0.01, 0.03)
    scenario.delays(10)
    scenario.transports[0].behave = silence
    first, *rest = scenario.delays(300)
    assert 0.13 <= first < 0.17 and max(rest) < 0.04
    assert len(scenario.transports[0].asked) < 40
    scenario.transports[0].behave = ordinary
    assert max(scenario.delays(100)) < 0.04
    down, back = logged
    assert "192.0.2.0:53 is down: no answer" in down and back == "Upstream 192.0.2.0:53 is back"


@pytest.mark.parametrize(
    "behave",
    [
        lambda q: response(q, rcode="SERVFAIL"),
        lambda q: response(q, rcode="REFUSED"),
        lambda q: wire_of(ordinary(q))[:-13],
        lambda q: TransportError("Connection refused"),
    ],
)
def test_a_quick_failure_never_beats_a_good_answer(behave, logged):
    scenario = Scenario(0.005, 0.2)
    scenario.transports[0].behave = behave
    assert max(scenario.delays(30)) < 0.23
    assert [upstream.down for upstream in scenario.upstreams] == [True, False] and len(logged) == 1


@pytest.mark.parametrize("broken", [silence, lambda q: response(q, rcode="SERVFAIL")])
def test_one_broken_domain_marks_no_upstream_down(broken, logged):
    scenario = Scenario(0.01, 0.02)
    for transport in scenario.transports:
        transport.behave = lambda q: (broken if "broken" in str(q.question[0]) else ordinary)(q)
    assert {scenario.ask(f"n{n}.broken.org")[0].rcode for n in range(12)} == {codes.SERVFAIL}
    assert not logged


def test_silence_is_resent_then_servfail_which_is_remembered_briefly():
    scenario = Scenario(0.01)
    scenario.transports[0].behave = silence
    reply, seconds = scenario.ask("a.org")
    assert 4 < seconds < 4.6 and scenario.transports[0].asked.count("a.org") == 3
    assert errors(read(render_response(reply, request("a.org", use_edns=0), Channel.DATAGRAM))) == [
        22
    ]
    scenario.transports[0].behave = ordinary
    assert scenario.ask("a.org") == (reply, 0)
    scenario.wait(2.1)
    assert scenario.ask("a.org")[0].rcode == codes.NOERROR
    assert not scenario.clock.getDelayedCalls()


def test_a_slow_answer_to_the_first_query_still_counts():
    assert Scenario(3).ask()[1] == pytest.approx(3, abs=0.02)


def test_equal_questions_share_one_query_and_the_number_in_flight_is_bounded(monkeypatch):
    monkeypatch.setattr(limits, "QUERIES_IN_FLIGHT", 10)
    scenario, replies = Scenario(0.05), []
    for name in ["a.org", "A.org"] * 6:
        scenario.forwarder.ask(request(name)).addCallback(replies.append)
    scenario.wait(0.1)
    assert [reply.rcode for reply in replies] == [codes.SERVFAIL] * 2 + [codes.NOERROR] * 10
    assert scenario.transports[0].asked == ["a.org"]


def test_a_loop_through_a_router_dies_out():
    scenario = Scenario(0.01)
    name = "a.org"
    scenario.transports[0].behave = lambda q: scenario.forwarder.ask(request(name)) and None
    assert scenario.ask(name)[0].rcode == codes.SERVFAIL
    scenario.wait(10)
    assert scenario.transports[0].asked.count(name) == 3 and scenario.forwarder.in_flight.count == 0


def referral(question):
    return response(question, authority=[". 600 NS a.root.example."])


def test_a_referral_is_no_answer():
    scenario = Scenario(0.005, 0.05)
    scenario.transports[0].behave = referral
    assert all(scenario.ask()[0].answer_count for _ in range(10))
    scenario.transports[1].behave = referral
    assert scenario.ask()[0].rcode == codes.SERVFAIL


def test_a_denial_may_name_the_zones_servers():
    scenario = Scenario(0.005)
    scenario.transports[0].behave = lambda q: response(q, authority=[SOA, "org. 60 NS ns.org."])
    assert scenario.ask()[0].rcode == codes.NOERROR


@pytest.mark.parametrize(
    "trip, over_tcp",
    [
        (lambda q: response(q, rcode="NOTIMP"), 0),
        (lambda q: response(q, rcode="FORMERR"), 0),
        (lambda q: wire_of(ordinary(q))[:-13], 1),
    ],
)
def test_an_upstream_that_trips_over_edns_gets_one_plain_retry(trip, over_tcp):
    scenario = Scenario(0.01)
    (transport,) = scenario.transports
    transport.behave = lambda q: trip(q) if q.edns == 0 else ordinary(q)
    assert scenario.ask("a.org")[0].answer_count == 1
    transport.behave = trip
    assert scenario.ask("b.org")[0].outcome == "failed"
    assert transport.asked == ["a.org"] * (2 + over_tcp) + ["b.org"] * (2 + 2 * over_tcp)


def test_probes_count_among_the_three_tries():
    scenario = Scenario(0.01, 0.02)
    scenario.delays(3)
    for transport in scenario.transports:
        transport.behave = silence
    scenario.wait(30)
    scenario.ask("a.org")
    assert [transport.asked.count("a.org") for transport in scenario.transports] == [3, 3]


def test_listed_upstreams_keep_their_order_however_slow_the_first_is():
    scenario = Scenario(0.9, 0.005, in_order=True)
    first, second = scenario.transports
    assert min(scenario.delays(30, pause=2)) > 0.89 and not second.asked
    first.behave = lambda q: response(q, rcode="SERVFAIL") if "broken" in str(q) else ordinary(q)
    assert scenario.ask("broken.org")[0].answer_count and second.asked == ["broken.org"]
    assert scenario.ask()[1] > 0.89


def test_a_silent_listed_upstream_costs_a_second_until_it_is_known_to_be_down():
    scenario = Scenario(0.01, 0.02, in_order=True)
    first, second = scenario.transports
    first.behave = silence
    delays = scenario.delays(30)
    assert 1 < delays[0] < 1.1 and max(delays[5:]) < 0.03
    first.behave = ordinary
    scenario.delays(100)
    second.asked.clear()
    assert scenario.delays(10) and not second.asked


@pytest.mark.parametrize("death", [silence, lambda q: TransportError("a bad certificate")])
def test_the_fallback_serves_only_while_every_upstream_is_down(death, logged):
    scenario = Scenario(0.01, 0.02, 0.01, fallbacks=1)
    first, second, fallback = scenario.transports
    first.behave = death
    assert scenario.delays(50, pause=1) and not fallback.asked

    second.behave = death
    reply, seconds = scenario.ask()
    assert reply.answer_count and seconds < 3.5 and reply.keep is CacheLifetime.DURING_FALLBACK
    assert max(scenario.delays(5)) < 0.02 and "fallback is in use" in logged[-1]

    second.behave = ordinary
    scenario.wait(6)  # no client query triggers the check
    assert not scenario.forwarder.fallback.in_use and "no longer in use" in logged[-1]
    assert scenario.ask()[0].keep is CacheLifetime.AS_USUAL


@pytest.mark.parametrize("broken", [silence, lambda q: response(q, rcode="SERVFAIL")])
def test_a_broken_domain_does_not_go_to_the_fallback(broken):
    scenario = Scenario(0.01, 0.01, fallbacks=1)
    upstream, fallback = scenario.transports
    upstream.behave = lambda q: (broken if "broken" in str(q.question[0]) else ordinary)(q)
    assert {scenario.ask(f"n{n}.broken.org")[0].rcode for n in range(8)} == {codes.SERVFAIL}
    assert not fallback.asked


def test_a_silent_upstream_is_not_swamped_with_repeats(monkeypatch):
    monkeypatch.setattr(limits, "RESENDS_PER_SECOND", 4)
    scenario, replies = Scenario(0.01), []
    (upstream,) = scenario.transports
    upstream.behave = silence
    for number in range(10):
        scenario.forwarder.ask(request(f"n{number}.org")).addCallback(replies.append)
    upstream.behave = ordinary
    for answered in (4, 8, 10):
        scenario.wait(1.15)
        assert len(replies) == answered
    assert {reply.rcode for reply in replies} == {codes.NOERROR}


def test_a_question_cancelled_within_a_batch_is_never_sent():
    scenario = Scenario(0.01)
    with batch.CURRENT:
        asking = scenario.forwarder.ask(request("a.org"))
        asking.addErrback(lambda failure: failure.trap(CancelledError)).cancel()
    scenario.wait(1)
    assert not scenario.transports[0].asked and not scenario.clock.getDelayedCalls()


def test_a_question_that_ends_twice_within_a_batch_gets_its_first_answer(logged):
    scenario, replies = Scenario(0.01), []
    scenario.forwarder.ask(request("a.org")).addCallback(replies.append)
    with batch.CURRENT:
        scenario.wait(0.015)
        assert not replies
        scenario.forwarder.close()
    assert [reply.rcode for reply in replies] == [codes.NOERROR] and not logged


def test_a_question_is_dropped_when_the_last_who_asked_cancels():
    scenario = Scenario(0.01)
    scenario.transports[0].behave = silence
    first, second = (scenario.forwarder.ask(request("a.org")) for _ in range(2))
    for asking, sends in [(first, 2), (second, 2)]:
        asking.addErrback(lambda failure: failure.trap(CancelledError)).cancel()
        scenario.wait(1.5)
        assert len(scenario.transports[0].asked) == sends
    assert scenario.forwarder.in_flight.count == 0 and not scenario.clock.getDelayedCalls()


def test_one_answer_may_cancel_another_query_for_the_same_name():
    scenario, replies = Scenario(0.01), []
    first, second, third = (scenario.forwarder.ask(request("a.org")) for _ in range(3))
    first.addCallback(lambda _: second.cancel())
    second.addErrback(lambda failure: failure.trap(CancelledError))
    third.addCallback(replies.append)
    scenario.wait(1)
    assert len(replies) == 1 and scenario.forwarder.in_flight.count == 0


def losing(count):
    fates = iter([silence] * count)
    return lambda question: next(fates, ordinary)(question)


@pytest.mark.parametrize("delays", [[0.02], [0.02, 0.02]], ids=["alone", "listed"])
def test_a_lost_packet_is_sent_again_after_a_time_that_fits_the_round_trip(delays):
    scenario = Scenario(*delays, in_order=True)
    scenario.delays(10)
    scenario.transports[0].behave = losing(1)
    assert scenario.ask()[1] < 0.26
    assert not any(transport.asked for transport in scenario.transports[1:])


def test_an_upstream_that_has_become_slow_is_soon_asked_only_once_again():
    scenario = Scenario(0.01)
    scenario.delays(10)
    (transport,) = scenario.transports
    transport.delay = 0.7
    scenario.delays(5)
    transport.asked.clear()
    assert len(scenario.delays(20)) == len(transport.asked)
    assert scenario.upstreams[0].round_trip == pytest.approx(0.7, abs=0.02)


def test_the_last_try_is_kept_for_the_end_of_an_outage():
    scenario = Scenario(0.01)
    scenario.delays(10)
    back = scenario.clock.seconds() + 1.9
    scenario.transports[0].behave = lambda q: scenario.clock.seconds() > back and ordinary(q)
    assert scenario.ask()[0].answer_count == 1


def test_late_answers_after_an_outage_do_not_slow_the_next_failover():
    scenario = Scenario(0.01, 0.01)
    scenario.delays(10)
    for transport in scenario.transports:
        transport.delay = 3
    for number in range(20):
        scenario.forwarder.ask(request(f"held{number}.org"))
    scenario.wait(3.5)
    for transport in scenario.transports:
        transport.delay = 0.01
    scenario.forwarder.upstreams_for(request())[0].transport.behave = silence
    assert scenario.ask()[1] < 0.25


def refusal(question):
    return TransportError("Connection refused")


def problems(scenario):
    return {problem.subject: problem for problem in scenario.forwarder.problems}


@pytest.mark.parametrize(
    "death, cure",
    [
        (silence, "firewall"),
        (refusal, "Start the DNS server"),
        (lambda q: TransportError("its certificate is from an unknown issuer"), "--ca-file"),
        (lambda q: response(q, rcode="REFUSED"), "access list"),
        (lambda q: response(q, rcode="SERVFAIL"), "server's own connection"),
    ],
)
def test_an_upstream_that_never_worked_is_reported_with_a_fitting_cure(death, cure, logged):
    scenario = Scenario(0.01)
    (upstream,) = scenario.upstreams
    upstream.transport.behave = death
    assert upstream.state == "untested"
    scenario.ask()
    scenario.wait(2.1)
    (problem,) = scenario.forwarder.problems
    assert upstream.state == "down" and cure in problem.cure
    assert problem.severe and "other names fail" in problem.effect
    scenario.forwarder.check_down_upstreams()
    scenario.wait(2.1)
    assert logged == [str(problem)]
    upstream.transport.behave = ordinary
    scenario.forwarder.check_down_upstreams()
    scenario.wait(0.1)
    assert upstream.state == "up" and not problems(scenario)


def test_an_upstream_that_dies_just_after_a_check_is_found_down_with_no_more_queries():
    scenario = Scenario(0.01, 0.02)
    scenario.delays(4)
    first = scenario.upstreams[0]
    for _ in range(2):
        first.transport.behave = lambda q: ordinary(q) if len(q.question[0].name) == 1 else None
        first.rank = (False, False, 0.0)  # so that it is asked first
        scenario.ask()
        scenario.wait(0.1)
    first.transport.behave = lambda q: None
    scenario.wait(10)
    assert first.state == "up"
    scenario.forwarder.check_down_upstreams()
    scenario.wait(2.1)
    assert first.state == "down"


def test_the_effect_follows_what_still_works():
    scenario = Scenario(0.01, 0.02, 0.01, fallbacks=1)
    effects = []
    for transport in scenario.transports:
        transport.behave = refusal
        scenario.ask()
        effects.append(problems(scenario)["192.0.2.0:53"].effect)
    assert "go to 192.0.2.1" in effects[0] and "go to 192.0.2.2" in effects[1]
    assert "other names fail" in effects[2]
    found = problems(scenario)
    assert found[""].kind is ProblemKind.FALLBACK and "other names fail" in found[""].effect
    assert found["192.0.2.2:53"].cause.startswith("The fallback")
    scenario.transports[0].behave = ordinary
    scenario.wait(4)
    found = problems(scenario)
    assert "" not in found and "no fallback" in found["192.0.2.2:53"].effect


def test_a_zones_server_takes_only_its_zone_with_it():
    scenario = Scenario(0.01, 0.01, 0.01, zone="corp.org")
    for transport, effect in zip(
        scenario.transports[1:], ["corp.org go to 192.0.2.2", "names in corp.org fail"], strict=True
    ):
        transport.behave = refusal
        scenario.ask()
        scenario.ask(f"n{len(effect)}.corp.org")
        assert effect in problems(scenario)["192.0.2.1:53"].effect
    scenario.forwarder.check_down_upstreams()
    assert scenario.transports[1].asked[-1] == "corp.org"


def test_an_upstream_that_has_only_the_roots_soa_left_is_down_and_stays_so(logged):
    scenario = Scenario(0.01, 0.01, fallbacks=1)
    scenario.delays(3)
    scenario.transports[0].behave = lambda q: (
        ordinary(q) if str(q.question[0].name) == "." else response(q, rcode="SERVFAIL")
    )
    for _ in range(30):
        scenario.wait(0.5)
        reply, _ = scenario.ask()
    assert scenario.upstreams[0].state == "down" and reply.answer_count
    assert not any("is back" in line for line in logged)


def test_an_upstream_that_refuses_only_the_roots_soa_does_not_stay_down():
    scenario = Scenario(0.01, 0.01, fallbacks=1)
    scenario.transports[0].behave = lambda q: (
        response(q, rcode="REFUSED") if str(q.question[0].name) in (".", "a.org.") else ordinary(q)
    )
    scenario.ask("a.org")
    scenario.wait(4)
    assert scenario.upstreams[0].state == "up" and not scenario.forwarder.fallback.in_use
