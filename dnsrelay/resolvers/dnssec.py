"""The stage behind `--dnssec`."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from dns.name import Name
from twisted.internet.defer import Deferred, succeed
from twisted.internet.task import deferLater
from twisted.python.failure import Failure

from dnsrelay import limits, log
from dnsrelay.dnssec import failures
from dnsrelay.dnssec.answers import Validation
from dnsrelay.dnssec.budget import Budget
from dnsrelay.dnssec.chain import ChainOfTrust
from dnsrelay.dnssec.failures import BogusError, UnansweredError, shown
from dnsrelay.dnssec.rrsets import name_of
from dnsrelay.dnssec.trust import Trust
from dnsrelay.platform import monotonic_for
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.upstream.failures import RecentFailures
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.upstream.health import Upstream
from dnsrelay.wire import codes, edns
from dnsrelay.wire.reply import Keep, Outcome, Reply
from dnsrelay.wire.request import Request

RELEASED = 1797724800  # 2026-12-20. A clock that says less is wrong.
_PROBE_SECONDS = 600
_LONGEST_TEXT = 200
_SIGNS_OF_STRIPPING = (failures.DNSKEY_MISSING, failures.RRSIGS_MISSING, failures.NSEC_MISSING)


class DnssecResolver(Stage):
    """It stands behind the cache, which so holds only what has been validated, or asked with CD."""

    def __init__(
        self,
        anchors: Sequence[str],
        skipped: Sequence[str],
        forwarder: Forwarder,
        reactor: Any,
        now: Callable[[], float] = time.time,
    ) -> None:
        super().__init__()
        self._forwarder = forwarder
        self._reactor = reactor
        self._clock = monotonic_for(reactor)
        self._now = now
        self._trust = Trust(anchors, skipped, forwarder.routes.zone_of, self._clock)
        self._clock_is_wrong = False
        self._waiting: dict[bytes, list[Deferred[Reply]]] = {}
        self._waiting_count = 0
        self._failures = RecentFailures(self._clock)
        self._next_probes: dict[Upstream, float] = {}

    def forget(self) -> None:
        self._trust.forget()
        self._failures.clear()

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        if request.flags & codes.CD or request.cls not in (codes.IN, codes.ANY):
            return rest(request).addCallback(Reply.without_ad)
        if request.type == codes.RRSIG:  # which are not signed themselves
            return rest(request.unchecked()).addCallback(_only_signatures)
        key = request.key
        if failure := self._failures.get(key):
            return succeed(failure)
        if self._waiting_count >= limits.QUERIES_IN_FLIGHT:
            return succeed(Reply.failure(request, "too many queries in flight", codes.EDE_OTHER))
        answer: Deferred[Reply] = Deferred()
        self._waiting_count += 1
        if key in self._waiting:
            self._waiting[key].append(answer)
        else:
            self._waiting[key] = [answer]
            Deferred.fromCoroutine(self._look_up(request, rest)).addBoth(self._finished, key)
        return answer

    def _finished(self, result: Reply | Failure, key: bytes) -> None:
        waiting = self._waiting.pop(key)
        self._waiting_count -= len(waiting)
        for answer in waiting:
            answer.callback(result)  # which passes a Failure to the errbacks

    async def _look_up(self, request: Request, rest: Resolve) -> Reply:
        sources: set[str] = set()

        def note_source(reply: Reply) -> Reply:
            sources.add(reply.reason)
            return reply

        try:
            return await self._validated(request, lambda r: rest(r).addCallback(note_source))
        except BogusError as error:
            failure = error
        upstreams = self._forwarder.upstreams_for(request)
        if failure.code in _SIGNS_OF_STRIPPING:
            self._probe([up for up in upstreams if up.name in sources], request)
        for upstream in upstreams:
            if not upstream.down and sources != {upstream.name}:
                if reply := await self._second_opinion(request, upstream):
                    return reply
        return self._refuse(request, failure)

    async def _second_opinion(self, request: Request, upstream: Upstream) -> Reply | None:
        try:
            reply = await self._validated(request, lambda r: self._forwarder.ask_only(upstream, r))
        except BogusError:
            return None
        return reply if reply.outcome is Outcome.RELAYED else None

    async def _validated(self, request: Request, ask: Resolve) -> Reply:
        reply = await ask(request.unchecked())
        if reply.outcome is Outcome.FAILED:  # even a failure may bring aliases
            return reply.with_sections([(), (), ()])
        if reply.outcome is not Outcome.RELAYED:
            return reply

        def fetch(name: Name, rdtype: int) -> Deferred[Reply]:
            return ask(Request.ask(name.to_digestable(), rdtype).unchecked())

        now = self._time()
        budget = Budget(lambda: deferLater(self._reactor, 0))
        chain = ChainOfTrust(self._trust, fetch, budget, now)
        reply = await Validation(chain, request, reply).run(may_vouch=now is not None)
        if now is None:
            reply.keep = Keep.NEVER
        return reply

    def _time(self) -> float | None:
        """None while the clock is plainly wrong: the time server's name must still resolve."""
        now = self._now()
        is_wrong = now < RELEASED
        if is_wrong and not self._clock_is_wrong:
            day = time.strftime("%Y-%m-%d", time.gmtime(max(now, 0)))
            log.warn(
                f"The clock says {day}, which cannot be right. Until it is set, the dates of "
                "signatures are not checked and no answer is secure."
            )
        elif self._clock_is_wrong and not is_wrong:
            log.info("The clock has been set, and the dates of signatures are checked again")
            self.forget()
        self._clock_is_wrong = is_wrong
        return None if is_wrong else now

    def _refuse(self, request: Request, error: BogusError) -> Reply:
        reply = Reply.failure(request, str(error), error.code)
        reply.error = edns.extended_error(error.code, str(error)[:_LONGEST_TEXT])
        if not isinstance(error, UnansweredError):
            reply.broken_zone = shown(error.zone)
        self._failures.add(request.key, reply)
        return reply

    def _probe(self, upstreams: Sequence[Upstream], request: Request) -> None:
        """Is it the zone, or the upstream? An anchor's own keys are certain to be signed."""

        def judge(reply: Reply, upstream: Upstream) -> None:
            if reply.outcome is Outcome.RELAYED and not reply.is_signed():
                self._next_probes[upstream] = float("inf")
                log.error(
                    f"The upstream {upstream.name} strips DNSSEC records, so its answers cannot be "
                    "validated. Name another, such as --upstream tls://9.9.9.9, or drop --dnssec."
                )

        anchor = self._trust.anchor_of(name_of(request.owner))
        for upstream in upstreams:
            if anchor and self._clock() >= self._next_probes.get(upstream, float("-inf")):
                self._next_probes[upstream] = self._clock() + _PROBE_SECONDS
                keys = Request.ask(anchor.to_digestable(), codes.DNSKEY).unchecked()
                self._forwarder.ask_only(upstream, keys).addCallback(judge, upstream)


def _only_signatures(reply: Reply) -> Reply:
    types = reply.types()
    return reply.keeping(lambda index: types[index] in (codes.RRSIG, codes.SOA)).without_ad()
