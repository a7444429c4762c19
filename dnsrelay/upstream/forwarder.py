"""All the questions that are out with upstreams."""

from typing import Any

from twisted.internet.defer import Deferred, succeed

from dnsrelay import limits
from dnsrelay.platform import monotonic_for
from dnsrelay.upstream.health import Upstream, ranked
from dnsrelay.upstream.lookup import Lookup
from dnsrelay.upstream.routes import Route, Routes
from dnsrelay.wire import codes, names
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

FAILURE_SECONDS = 2  # RFC 9520
_TICK_SECONDS = 0.02
_PROBE_SECONDS = 2
_MOST_FAILURES = 10_000


class Forwarder:
    def __init__(self, reactor: Any, routes: Routes) -> None:
        self.routes = routes
        self.waiting_count = 0
        self._reactor = reactor
        self._clock = monotonic_for(reactor)
        self._waiting: dict[bytes, list[Deferred[Reply]]] = {}
        self._lookups: set[Lookup] = set()
        self._failures: dict[bytes, tuple[float, Reply]] = {}
        self._timer: Any = None

    def ask(self, request: Request) -> Deferred[Reply]:
        key = request.key
        if key in self._failures and self._clock() < self._failures[key][0]:
            return succeed(self._failures[key][1])
        route = self.routes.find(request.name)
        if not route.upstreams:
            return succeed(Reply.local(request, "a private zone", rcode=codes.NXDOMAIN))
        if self.waiting_count >= limits.QUERIES_IN_FLIGHT:
            return succeed(Reply.failure(request, "too many queries in flight", codes.EDE_OTHER))

        answer: Deferred[Reply] = Deferred()
        self.waiting_count += 1
        if key in self._waiting:
            # This is also where a query ends that a router has sent back to us.
            self._waiting[key].append(answer)
            return answer
        self._waiting[key] = [answer]
        upstreams = ranked(route.upstreams)
        for upstream in upstreams[1:]:
            if upstream.start_probe(self._clock()):
                self._run(Lookup(request, [upstream], self._clock, self._tried, _PROBE_SECONDS))
        self._run(Lookup(request, upstreams, self._clock, self._resolved))
        return answer

    def _run(self, lookup: Lookup) -> None:
        self._lookups.add(lookup)
        if self._timer is None:
            self._timer = self._reactor.callLater(_TICK_SECONDS, self._tick)
        lookup.advance()

    def _tick(self) -> None:
        """One timer for all: most answers come before it fires, and cost no timer of their own."""
        self._timer = self._reactor.callLater(_TICK_SECONDS, self._tick)
        now = self._clock()
        for lookup in [r for r in self._lookups if r.due <= now]:
            if lookup.due <= now:
                lookup.advance()

    def _resolved(self, lookup: Lookup, reply: Reply) -> None:
        key = lookup.request.key
        waiting = self._waiting.pop(key)
        self.waiting_count -= len(waiting)
        if reply.outcome is Outcome.FAILED:
            if len(self._failures) >= _MOST_FAILURES:
                self._failures.clear()
            self._failures[key] = self._clock() + FAILURE_SECONDS, reply
        self._tried(lookup, reply)
        for answer in waiting:
            answer.callback(reply)

    def _tried(self, lookup: Lookup, reply: Reply) -> None:
        self._forget(lookup)
        for upstream in lookup.asked:
            if upstream.problem and upstream.start_check(self._clock()):
                self._check(upstream, self.routes.find(lookup.request.name))

    def _check(self, upstream: Upstream, route: Route) -> None:
        """Is it the upstream, or the domains that were asked? Its zone's SOA tells."""

        def checked(lookup: Lookup, reply: Reply) -> None:
            self._forget(lookup)
            if reply.outcome is Outcome.FAILED and upstream.failures > failures:
                upstream.went_down(upstream.problem, lookup.asked[upstream], self._clock())

        failures = upstream.failures
        control = Request.ask(names.to_wire(route.zone), codes.SOA)
        self._run(Lookup(control, [upstream], self._clock, checked, _PROBE_SECONDS))

    def _forget(self, lookup: Lookup) -> None:
        self._lookups.discard(lookup)
        if not self._lookups and self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def forget_failures(self) -> None:
        self._failures.clear()

    def close(self) -> None:
        for lookup in list(self._lookups):
            if lookup in self._lookups:
                lookup.abandon()
        for upstream in self.routes.upstreams:
            upstream.transport.close()
