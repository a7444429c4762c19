"""Sending one query to one server, bypassing the cache, the rules and the other servers."""

from typing import Any, NamedTuple

from twisted.internet.defer import Deferred
from twisted.internet.task import LoopingCall

from dnsrelay.platform import monotonic_for
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.lookup import DEADLINE_SECONDS, Lookup
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

_TICK_SECONDS = 0.05


class ProbeResult(NamedTuple):
    """The reply to one test query, with its timing and any failure."""

    reply: Reply
    sent: float
    ended: float
    failure: str  # empty if the server answered
    is_local: bool  # the failure is this machine's, such as a lack of sockets


class _ProbedUpstream(Upstream):
    """A copy of an upstream that records one probe's outcome, unaffected by other queries."""

    def went_down(self, problem: str, sent: float, now: float) -> None:
        self.failed(problem, sent, now)  # unlike the base class, do not log


async def ask(reactor: Any, upstream: Upstream, request: Request) -> ProbeResult:
    """Send a query through the upstream's transport, with the same retries as for a client."""
    clock, trial = monotonic_for(reactor), _ProbedUpstream(upstream.spec, upstream.transport)
    done: Deferred[Reply] = Deferred()
    lookup = Lookup(request, [trial], clock, lambda _, r: done.callback(r), DEADLINE_SECONDS)
    ticks = LoopingCall(lambda: lookup.advance() if lookup.due <= clock() else None)
    ticks.clock = reactor
    sent = clock()
    ticks.start(_TICK_SECONDS)
    reply = await done
    ticks.stop()
    if reply.outcome is not Outcome.FAILED:
        return ProbeResult(reply, sent, clock(), "", False)
    return ProbeResult(reply, sent, clock(), trial.problem or reply.reason, not trial.problem)
