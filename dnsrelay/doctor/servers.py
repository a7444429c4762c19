"""Testing the upstreams, fallbacks and zone servers, and using them to check DNSSEC and time."""

import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from dnsrelay.doctor.asking import ProbeResult, ask
from dnsrelay.doctor.checks import Check, CheckState
from dnsrelay.doctor.clock import SignaturePeriod, check_clock, signature_periods
from dnsrelay.doctor.markers import Markers
from dnsrelay.doctor.waiting import together
from dnsrelay.problems import Problem, ProblemKind
from dnsrelay.upstream.health import LOOP, Upstream
from dnsrelay.upstream.outages import cure_for
from dnsrelay.upstream.routes import Routes
from dnsrelay.wire import codes, names
from dnsrelay.wire.request import Request

if TYPE_CHECKING:
    from dnsrelay.doctor.dnssec import KeyTest

_PUBLIC_ZONE = "com"  # it uses NSEC3 opt-out, so no resolver can deny a new name from its cache


class Target(NamedTuple):
    """A server in one of its roles."""

    upstream: Upstream
    zone: str = ""
    is_fallback: bool = False

    @property
    def topic(self) -> str:
        return "zone server" if self.zone else "fallback" if self.is_fallback else "upstream"

    @property
    def subject(self) -> str:
        return f"{self.zone}={self.upstream.name}" if self.zone else self.upstream.name


class Findings(NamedTuple):
    """The checks for a set of servers, and each server's probe result."""

    checks: list[Check]  # one for each target in order, then DNSSEC, then the clock
    exchanges: dict[Target, ProbeResult]


def targets_in(routes: Routes) -> list[Target]:
    return [
        *(Target(upstream) for upstream in routes.default.upstreams),
        *(Target(upstream, is_fallback=True) for upstream in routes.default.fallback),
        *(Target(one, route.zone) for route in routes.forwards for one in route.upstreams),
    ]


class ServerTests:
    """Tests a set of servers.

    DNSSEC is tested only if there are `anchors`, and never for the `skipped` zones.
    """

    def __init__(
        self,
        reactor: Any,
        markers: Markers,
        routes: Routes,
        anchors: Sequence[str],
        skipped: Sequence[str],
    ) -> None:
        self._reactor = reactor
        self._markers = markers
        self._routes = routes
        self._anchors = anchors
        self._skipped = set(skipped)

    async def run(self, targets: Sequence[Target]) -> Findings:
        exchanges = dict(zip(targets, await together(map(self._try, targets)), strict=True))
        alive = [target for target in targets if not exchanges[target].failure]
        serving = {target.upstream for target in alive}
        checks = [_check(t, exchanges[t], t.upstream in serving) for t in targets]

        dating = together(self._dates_from(target.upstream) for target in alive if not target.zone)
        results: list[Any] = await together([dating, self._try_keys(alive)])
        dates, key_tests = results
        seen = [date for some in (*dates, *(test.dates for test in key_tests)) for date in some]
        now = time.time()
        clock = check_clock(now, seen)
        checks += [test.check(None if clock.problem else now, key_tests) for test in key_tests]
        if self._anchors and not key_tests:
            detail = "no server that is asked for a trust anchor's zone has answered"
            checks.append(Check("DNSSEC", "", CheckState.UNTESTED, detail))
        return Findings([*checks, clock], exchanges)

    async def _try(self, target: Target) -> ProbeResult:
        """Ask for a new name first, to detect a loop or a server that answers only from cache."""
        upstream, zone = target.upstream, target.zone
        with self._markers.new(zone[-200:].lstrip(".") or _PUBLIC_ZONE) as marker:
            request = Request.ask(names.to_wire(marker.name), codes.A)
            first = await ask(self._reactor, upstream, request)
        if marker.arrived:
            return first._replace(failure=LOOP, is_local=False)
        if first.failure and not zone:  # a zone's server need not answer for unknown names
            return first
        # A cached SOA record measures the round trip best, but some healthy servers refuse it.
        soa = await ask(self._reactor, upstream, Request.ask(names.to_wire(zone), codes.SOA))
        return first if soa.failure and not first.failure else soa

    async def _dates_from(self, upstream: Upstream) -> list[SignaturePeriod]:
        request = Request.ask(names.to_wire(""), codes.SOA).with_do_and_cd()
        return signature_periods((await ask(self._reactor, upstream, request)).reply)

    async def _try_keys(self, targets: Sequence[Target]) -> list["KeyTest"]:
        if not self._anchors:
            return []
        from dnsrelay.doctor import dnssec  # its libraries take time and memory

        return await together(
            dnssec.try_keys(self._reactor, target.upstream, zone, anchor)
            for zone, anchor in dnssec.anchors_by_zone(self._anchors).items()
            for target in targets
            if self._is_asked_for(target, zone)
        )

    def _is_asked_for(self, target: Target, zone: str) -> bool:
        route = self._routes.find(zone)
        is_on_route = target.upstream in (*route.upstreams, *route.fallback)
        is_skipped = self._skipped.intersection(names.name_and_parents(zone))
        return is_on_route and route.zone == target.zone and not is_skipped


def record_health(exchanges: Mapping[Target, ProbeResult], now: float) -> None:
    """Update the relay's health record of each server, so that `status` agrees with the report."""
    serving = {target.upstream for target, exchange in exchanges.items() if not exchange.failure}
    for (upstream, zone, _), exchange in exchanges.items():
        if not exchange.failure:
            upstream.answered(exchange.sent, exchange.ended)
        elif upstream not in serving and not exchange.is_local:
            # Date the failure now, so that an answer during the test cannot override it.
            upstream.went_down(exchange.failure, now, now)
            # The server failed on a new name, so a cached answer must not mark it as up.
            if not zone:
                upstream.answered_only_health_check = True


def _check(target: Target, exchange: ProbeResult, serves_other_zones: bool) -> Check:
    topic, subject, failure = target.topic, target.subject, exchange.failure
    if not failure:
        milliseconds = (exchange.ended - exchange.sent) * 1000
        return Check(topic, subject, CheckState.OK, f"it answers in {milliseconds:.0f} ms")
    if exchange.is_local:
        return Check(topic, subject, CheckState.UNTESTED, failure)
    name = target.upstream.name
    cause = f"The {topic} {name} does not work: {failure}."
    effect = "Names resolve only as long as another upstream or a fallback works."
    if target.zone:
        cause = f"The server {name} does not work for the zone {target.zone}: {failure}."
        effect = "Names in that zone resolve only if it has another server that works."
    elif target.is_fallback:
        effect = "It cannot take over when every upstream is down."
    cure = cure_for(failure)
    # A server that is down altogether is one problem, however many roles it has.
    problem = Problem(
        ProblemKind.UPSTREAM, subject if serves_other_zones else name, cause, effect, cure
    )
    return Check.failed(topic, subject, failure, problem)
