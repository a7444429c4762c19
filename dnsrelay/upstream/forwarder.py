"""Forwarding queries to upstreams, and tracking the lookups in progress."""

import secrets
from typing import Any

from twisted.internet.defer import Deferred, succeed

from dnsrelay import log
from dnsrelay.net.batch import Step
from dnsrelay.platform import monotonic_for
from dnsrelay.problems import Problems
from dnsrelay.upstream.failures import RecentFailures
from dnsrelay.upstream.fallback import Fallback
from dnsrelay.upstream.health import LOOP, Upstream, ranked
from dnsrelay.upstream.inflight import InFlight
from dnsrelay.upstream.lookup import NEVER, Lookup
from dnsrelay.upstream.outages import outages
from dnsrelay.upstream.routes import Route, Routes
from dnsrelay.wire import codes, names
from dnsrelay.wire.reply import CacheLifetime, Outcome, Reply
from dnsrelay.wire.request import Request

_TICK_SECONDS = 0.02
_PROBE_SECONDS = 2


class Forwarder:
    """Routes each query to its upstreams, runs its Lookup, and checks the upstreams' health."""

    def __init__(self, reactor: Any, routes: Routes, quiet: bool = False) -> None:
        """A `quiet` forwarder serves no clients, so it does not report servers that are down."""
        self.routes = routes
        self.problems = Problems()
        self.fallback = Fallback(reactor, routes.default, lambda up: self._check(up, ""))
        # True once another Forwarder took over, so late answers are not cached.
        self.replaced = False
        self.in_flight = InFlight(self._abandon)
        # These forwarders resolve the upstreams' host names, and are closed with this one.
        self.helpers: list[Forwarder] = []
        self._reactor = reactor
        self._clock = monotonic_for(reactor)
        # The route is None if the lookup is a probe or a check.
        self._lookups: dict[Lookup, Route | None] = {}
        self._failures = RecentFailures(self._clock)
        # For each random name that a check has sent: whether it looped back to the relay.
        self._looped_back: dict[str, bool] = {}
        self._timer: Any = None
        self.closed = False
        self._begin_step = Step(self._begin).take
        self._resolved_step = Step(self._resolved).take
        if not quiet:
            for upstream in routes.upstreams:
                upstream.on_change = self._report

    def _report(self, changed: Upstream) -> None:
        if self.replaced or self.closed:
            return
        if not changed.down:
            log.info(f"Upstream {changed.name} is back")
        self.problems.replace(outages(self.routes))

    def check_down_upstreams(self) -> None:
        """Check the upstreams that are down or suspect. Some may get no client query for days."""
        routes = self.routes
        zones = {one: route.zone for route in routes.forwards for one in route.upstreams}
        for upstream in routes.upstreams:
            if upstream.down or upstream.start_check(self._clock()):
                is_general = upstream in (*routes.default.upstreams, *routes.default.fallback)
                self._check(upstream, "" if is_general else zones[upstream])

    def ask(self, request: Request) -> Deferred[Reply]:
        if self._looped_back and request.name in self._looped_back:
            self._looped_back[request.name] = True
            return succeed(Reply.failure(request, "a forwarding loop", codes.EDE_OTHER))
        if failure := self._failures.get(request.key):
            return succeed(failure)
        route = self._route_for(request)
        if not route.upstreams:
            return succeed(self._denial(request))
        # A query that a router forwards back to the relay joins the original query here, which ends
        # the loop.
        answer, is_first = self.in_flight.join(request)
        if is_first:
            self._look_up(request, route)
        return answer

    def upstreams_for(self, request: Request) -> list[Upstream]:
        """Return the upstreams that may be asked this request now, the best first."""
        route = self._route_for(request)
        return ranked(route.upstreams, route.in_order)

    def ask_only(self, upstream: Upstream, request: Request) -> Deferred[Reply]:
        """Ask one upstream, for a second opinion.

        If that upstream is not on the request's route, the request takes its usual route instead.
        """
        if self.closed:  # otherwise a validator's probe would open a socket and a timer again
            return succeed(Reply.failure(request, "the relay is stopping", codes.EDE_OTHER))
        route = self._route_for(request)
        if upstream not in route.upstreams:
            return self.ask(request)

        def resolved(lookup: Lookup, reply: Reply) -> None:
            self._finished(lookup, reply)
            self._mark_lifetime(reply, route)
            answer.callback(reply)

        answer: Deferred[Reply] = Deferred()
        self._run(Lookup(request, [upstream], self._clock, resolved, _PROBE_SECONDS))
        return answer

    def _route_for(self, request: Request) -> Route:
        route = self.routes.find(request.name, request.type)
        if self.fallback.in_use and route.fallback:
            return Route(route.zone, route.fallback, route.in_order)
        return route

    def _denial(self, request: Request) -> Reply:
        zone = self.routes.zone_of(request.name)
        is_local = zone in self.routes.local_zones
        reason = "a local zone" if is_local else "a private zone"
        if is_local and request.name == zone:
            return Reply.nodata(request, reason, zone)
        return Reply.local(request, reason, rcode=codes.NXDOMAIN, zone=zone)

    def _look_up(self, request: Request, route: Route) -> None:
        upstreams = ranked(route.upstreams, route.in_order)
        lookup = Lookup(
            request, upstreams, self._clock, self._resolved_step, in_order=route.in_order
        )
        # In listed order, a later upstream gets no query while an earlier one is up.
        first = upstreams[0]
        others = (
            route.upstreams[: route.upstreams.index(first)] if route.in_order else upstreams[1:]
        )
        for upstream in others:
            if upstream.start_probe(self._clock()):
                probe = Lookup(request, [upstream], self._clock, self._finished, _PROBE_SECONDS)
                probe.sends, probe.may_resend = lookup.sends, False
                self._run(probe)
        self._run(lookup, route)

    def _run(self, lookup: Lookup, route: Route | None = None) -> None:
        self._lookups[lookup] = route
        if self._timer is None:
            self._timer = self._reactor.callLater(_TICK_SECONDS, self._tick)
        self._begin_step(lookup)

    def _begin(self, lookup: Lookup) -> None:
        if lookup.due != NEVER:  # the lookup may have ended while this step was postponed
            lookup.advance()

    def _tick(self) -> None:
        """Advance the lookups that are due.

        They all share one timer. Most answers arrive before it fires, and so need no timer of their
        own.
        """
        self._timer = self._reactor.callLater(_TICK_SECONDS, self._tick)
        now = self._clock()
        for lookup in [lookup for lookup in self._lookups if lookup.due <= now]:
            if lookup.due <= now:
                self._check_early(lookup, now)
            if lookup.due <= now:
                lookup.advance()

    def _check_early(self, lookup: Lookup, now: float) -> None:
        """If there is a fallback, check silent upstreams while the client is still waiting."""
        route = self._lookups[lookup]
        if route and route.fallback:
            for upstream, sent in lookup.silent().items():
                if upstream.start_check(now, silent_since=sent):
                    self._check(upstream, route.zone)

    def _resolved(self, lookup: Lookup, reply: Reply) -> None:
        request, route = lookup.request, self._lookups.get(lookup)
        if route is None:  # the lookup ended in another way while this step was postponed
            return
        self._finished(lookup, reply)
        if reply.outcome is Outcome.FAILED:
            if route.fallback and self.fallback.in_use and not self.closed:
                return self._look_up(request, Route(route.zone, route.fallback, route.in_order))
            self._failures.add(request.key, reply)
        self._mark_lifetime(reply, route)
        self.in_flight.finish(request.key, reply)

    def _mark_lifetime(self, reply: Reply, route: Route) -> None:
        if self.replaced:
            reply.keep = CacheLifetime.NEVER
        elif not route.zone and route.upstreams[0] in self.routes.default.fallback:
            reply.keep = (
                CacheLifetime.DURING_FALLBACK if self.fallback.in_use else CacheLifetime.NEVER
            )

    def _finished(self, lookup: Lookup, reply: Reply) -> None:
        self._forget(lookup)
        request = lookup.request
        for upstream in lookup.asked:
            if upstream.problem and not self.closed and upstream.start_check(self._clock()):
                self._check(upstream, self.routes.find(request.name, request.type).zone)
        if self.routes.default.fallback:
            self._follow_health()

    def _check(self, upstream: Upstream, zone: str) -> None:
        """Ask for the zone's SOA, to learn whether the upstream or the queried domains are failing.

        In three cases the check asks about a random name, which no cache contains. First, the
        upstream has answered nothing else since the last check: it may have lost its own connection
        and still have the SOA cached. Second, the upstream is down because it refused the SOA
        query, which even a healthy server may do. Third, the upstream forwards queries back to the
        relay, which would answer the SOA query itself.
        """

        def checked(lookup: Lookup, reply: Reply) -> None:
            self._forget(lookup)
            looped_back = self._looped_back.pop(name, False)
            if reply.outcome is Outcome.FAILED and upstream.failures > failures:
                problem = LOOP if looped_back else upstream.problem
                upstream.went_down(problem, lookup.asked[upstream], self._clock())
            elif name == zone and upstream.answers == answers + 1:
                upstream.answered_only_health_check = True
            self._follow_health()

        answers, failures, name = upstream.answers, upstream.failures, zone
        if upstream.answered_only_health_check or upstream.down_because.startswith(
            ("it says", LOOP)
        ):
            name = f"dnsrelay-check-{secrets.token_hex(4)}.{zone or 'com'}"
            self._looped_back[name] = False
        control = Request.ask(names.to_wire(name), codes.SOA)
        self._run(Lookup(control, [upstream], self._clock, checked, _PROBE_SECONDS))

    def _follow_health(self) -> None:
        if not self.closed and self.fallback.update():
            self._failures.clear()
            for lookup, route in list(self._lookups.items()):
                if route and route.fallback and lookup in self._lookups:
                    lookup.fail("every upstream is down", codes.EDE_UNREACHABLE)

    def _abandon(self, key: bytes) -> None:
        for lookup, route in self._lookups.items():
            if route and lookup.request.key == key:
                lookup.stop()
                return self._forget(lookup)

    def _forget(self, lookup: Lookup) -> None:
        del self._lookups[lookup]
        if not self._lookups and self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def forget_failures(self) -> None:
        self._failures.clear()

    def close(self) -> None:
        self.closed = True
        self.fallback.close()
        for lookup in list(self._lookups):
            if lookup in self._lookups:
                lookup.fail("the relay is stopping", codes.EDE_OTHER)
        for upstream in self.routes.upstreams:
            upstream.transport.close()
        for helper in self.helpers:
            helper.close()
