"""The stage behind `--dnssec`."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from dns.name import Name
from twisted.internet.defer import Deferred, succeed
from twisted.internet.task import deferLater
from twisted.python.failure import Failure

from dnsrelay import log
from dnsrelay.dnssec import failures
from dnsrelay.dnssec.anchors import ROOT_ANCHORS, as_text, parse_anchors
from dnsrelay.dnssec.answers import Validation
from dnsrelay.dnssec.budget import Budget
from dnsrelay.dnssec.chain import ChainOfTrust
from dnsrelay.dnssec.failures import BogusError, UnansweredError, shown
from dnsrelay.dnssec.monitor import Monitor
from dnsrelay.dnssec.trust import Trust
from dnsrelay.errors import UserError, printable
from dnsrelay.lists.compiling.text import numbered_lines
from dnsrelay.platform import monotonic_for
from dnsrelay.platform.clock import RELEASED
from dnsrelay.problems import Problem
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.storage.userfiles import read_file
from dnsrelay.upstream.failures import RecentFailures
from dnsrelay.upstream.filtering import sign_of_blocking
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.inflight import InFlight
from dnsrelay.wire import codes, edns
from dnsrelay.wire.reply import CacheLifetime, Outcome, Reply
from dnsrelay.wire.request import Request

_LONGEST_TEXT = 200


class Validator(Stage):
    """Validates answers with DNSSEC.

    It comes after the cache, so every cached answer was either validated or requested with CD.
    """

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
        self._in_flight = InFlight(lambda key: self._lookups.pop(key).cancel())
        self._lookups: dict[bytes, Deferred[Reply]] = {}
        self._failures = RecentFailures(self._clock)
        self._monitor = Monitor(self._trust, forwarder, reactor, now)

    def forget(self) -> None:
        self._trust.forget()
        self._failures.clear()
        self._monitor.recheck()

    def problems(self) -> list[Problem]:
        return self._monitor.problems()

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        if request.flags & codes.CD or request.cls not in (codes.IN, codes.ANY):
            return rest(request).addCallback(Reply.without_ad)
        if request.type == codes.RRSIG:  # RRSIG records are not signed themselves
            return rest(request.with_do_and_cd()).addCallback(_only_signatures)
        key = request.key
        if failure := self._failures.get(key):
            return succeed(failure)
        answer, is_first = self._in_flight.join(request)
        if is_first:
            lookup = self._lookups[key] = Deferred.fromCoroutine(self._look_up(request, rest))
            lookup.addBoth(self._finished, key, lookup)
        return answer

    def _finished(self, result: Reply | Failure, key: bytes, lookup: Deferred[Reply]) -> None:
        if self._lookups.get(key) is lookup:  # otherwise the lookup has been cancelled
            del self._lookups[key]
            self._in_flight.finish(key, result)

    async def _look_up(self, request: Request, rest: Resolve) -> Reply:
        replies: list[Reply] = []  # the answer, then the links of its chain of trust

        def note(reply: Reply) -> Reply:
            replies.append(reply)
            return reply

        self._monitor.poll()
        try:
            return await self._validated(request, lambda r: rest(r).addCallback(note))
        except BogusError as error:
            failure = error
        self._monitor.suspect()
        sources = {reply.reason for reply in replies}
        for upstream in self._forwarder.upstreams_for(request):
            if not upstream.down and sources != {upstream.name}:
                if reply := await self._second_opinion(request, upstream):
                    return reply
        return self._refuse(request, failure, replies[0])

    async def _second_opinion(self, request: Request, upstream: Upstream) -> Reply | None:
        try:
            reply = await self._validated(request, lambda r: self._forwarder.ask_only(upstream, r))
        except BogusError:
            return None
        return reply if reply.outcome is Outcome.RELAYED else None

    async def _validated(self, request: Request, ask: Resolve) -> Reply:
        reply = await ask(request.with_do_and_cd())
        if reply.outcome is Outcome.FAILED:  # even a failure may bring aliases
            return reply.with_sections([(), (), ()])
        if reply.outcome is not Outcome.RELAYED:
            return reply

        def fetch(name: Name, rdtype: int) -> Deferred[Reply]:
            return ask(Request.ask(name.to_digestable(), rdtype).with_do_and_cd())

        now = self._time()
        budget = Budget(lambda: deferLater(self._reactor, 0))
        chain = ChainOfTrust(self._trust, fetch, budget, now)
        reply = await Validation(chain, request, reply).run(may_set_ad=now is not None)
        if now is None:
            reply.keep = CacheLifetime.NEVER
        return reply

    def _time(self) -> float | None:
        """Return the time, or None while the clock is clearly wrong.

        The time server's name must still resolve then, so that the clock can be set.
        """
        now = self._now()
        is_wrong = now < RELEASED
        if self._clock_is_wrong and not is_wrong:
            log.info("The clock has been set, and the dates of signatures are checked again")
            self.forget()
        self._clock_is_wrong = is_wrong
        return None if is_wrong else now

    def _refuse(self, request: Request, error: BogusError, answer: Reply) -> Reply:
        reply = Reply.failure(request, str(error), error.code)
        reply.error = edns.extended_error(error.code, str(error)[:_LONGEST_TEXT])
        if not isinstance(error, UnansweredError):
            reply.broken_zone = shown(error.zone)
        reply.upstream_blocks = sign_of_blocking(answer) or self._unsigned_denial(answer, error)
        self._failures.add(request.key, reply)
        return reply

    def _unsigned_denial(self, answer: Reply, error: BogusError) -> str:
        """Return a reason if the upstream seems to have forged this denial, and otherwise "".

        The sign is an unsigned NXDOMAIN from an upstream that passes other signatures on.
        """
        is_bare = answer.rcode == codes.NXDOMAIN and codes.RRSIG not in answer.types()
        is_made_up = is_bare and error.code == failures.RRSIGS_MISSING
        if not is_made_up or self._monitor.blames_an_upstream():
            return ""
        return "denies the name without the signed proof that a true denial would have"


def _only_signatures(reply: Reply) -> Reply:
    types = reply.types()
    return reply.keeping(lambda index: types[index] in (codes.RRSIG, codes.SOA)).without_ad()


def read_anchors(paths: Sequence[Path]) -> tuple[str, ...]:
    """Return the files' trust anchors as DS records, or the root zone's if there are no paths.

    This blocks, and may raise UserError.
    """
    found: list[str] = []
    for path in paths:
        try:
            lines = (line for _, line in numbered_lines(read_file(path)))
            found += as_text(parse_anchors("\n".join(lines)))
        except ValueError as error:
            raise UserError(
                f"cannot use the trust anchors in {path}: {printable(str(error))[:200]}. "
                "Give DS or DNSKEY records, as in a zone file."
            ) from None
    return tuple(found) or ROOT_ANCHORS
