"""Getting one question answered: whom to ask, when to ask another, when to give up.

It has no socket and no timer. Its owner calls `advance` once the clock has reached `due`.
"""

from collections.abc import Callable

from dnsrelay.upstream.health import FAILURES_BEFORE_CHECK, Upstream
from dnsrelay.upstream.transports.base import Attempt, TransportError
from dnsrelay.wire import codes, edns
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

DEADLINE_SECONDS = 4.4  # clients give up at 5
_RESEND_SECONDS = 0.8
_LATER_RESEND_SECONDS = 1.2

_ANSWERS = (codes.NOERROR, codes.NXDOMAIN, codes.YXDOMAIN)


class Lookup:
    __slots__ = (
        "request",
        "due",
        "asked",
        "_untried",
        "_open",
        "_clock",
        "_deadline",
        "_done",
        "_failure",
    )

    def __init__(
        self,
        request: Request,
        upstreams: list[Upstream],
        clock: Callable[[], float],
        done: Callable[["Lookup", Reply], None],
        seconds: float = DEADLINE_SECONDS,
    ) -> None:
        """`upstreams` are in the order to ask them. `done` is called once."""
        self.request = request
        self.due = clock()
        self.asked: dict[Upstream, float] = {}  # when each was first asked
        self._untried = upstreams
        self._open: dict[Attempt, tuple[Upstream, float]] = {}
        self._clock = clock
        self._deadline = self.due + seconds
        self._done = done
        self._failure: Reply | None = None

    def advance(self) -> None:
        now = self._clock()
        if now >= self._deadline:
            self._give_up(now)
        elif self._untried:
            upstream = self._untried.pop(0)
            self.asked[upstream] = now
            wait = upstream.timeout if self._untried else _RESEND_SECONDS
            self.due = min(now + wait, self._deadline)
            self._ask(upstream, now, with_edns=True)
        else:
            # Earlier attempts stay open: the upstream may be slow, not deaf.
            self.due = min(now + _LATER_RESEND_SECONDS, self._deadline)
            silent = {upstream: a.with_edns for a, (upstream, _) in self._open.items()}
            for upstream, with_edns in silent.items():
                if self._open:
                    self._ask(upstream, now, with_edns)

    def abandon(self) -> None:
        self._finish(Reply.failure(self.request, "the relay is stopping", codes.EDE_OTHER))

    def _ask(self, upstream: Upstream, now: float, with_edns: bool) -> None:
        attempt = Attempt(self.request, self._replied, self._not_delivered, with_edns)
        self._open[attempt] = upstream, now
        upstream.transport.send(attempt)

    def _replied(self, attempt: Attempt, wire: bytes) -> None:
        upstream, sent = self._open.pop(attempt)
        now = self._clock()
        if wire[3] & 15 == codes.FORMERR and attempt.with_edns:
            return self._ask(upstream, now, with_edns=False)
        try:
            reply = Reply.parse(wire, upstream.name, codes.HEADER_SIZE + len(self.request.question))
        except MalformedError as error:
            upstream.failed(f"a malformed reply: {error}", sent, now)
            return self._move_on(upstream, f"malformed reply from {upstream.name}")
        if reply.rcode in _ANSWERS:
            if len(self.asked) > 1:
                self._note_slower_ones(upstream, now)
            upstream.answered(sent, now)
            return self._finish(reply)

        problem = f"it says {codes.rcode_name(reply.rcode)}"
        upstream.failed(problem, sent, now)
        if reply.rcode < codes.BADVERS:  # larger codes are about our hop, not the client's
            reply.outcome = Outcome.FAILED
            reply.error = reply.error or edns.extended_error(codes.EDE_UNREACHABLE)
            self._failure = reply
        self._move_on(upstream, f"{upstream.name}: {problem}")

    def _not_delivered(self, attempt: Attempt, error: TransportError) -> None:
        upstream, sent = self._open.pop(attempt)
        if error.transient or attempt.fell_back:  # one with no TCP still serves most questions
            upstream.failed(error.reason, sent, self._clock())
        elif not error.local:
            upstream.went_down(error.reason, sent, self._clock())
        if not any(other is upstream for other, _ in self._open.values()):
            self._move_on(upstream, f"{upstream.name}: {error.reason}")

    def _move_on(self, upstream: Upstream, reason: str) -> None:
        for attempt in [a for a, (other, _) in self._open.items() if other is upstream]:
            del self._open[attempt]
            attempt.withdraw()
        if self._untried:
            self.advance()
        elif not self._open:
            self._finish(self._failure or Reply.failure(self.request, reason, codes.EDE_NETWORK))

    def _silent(self) -> dict[Upstream, float]:
        return {upstream: self.asked[upstream] for upstream, _ in self._open.values()}

    def _note_slower_ones(self, winner: Upstream, now: float) -> None:
        for upstream, sent in self._silent().items():
            if upstream is not winner and now - sent >= upstream.timeout:
                upstream.failed("no answer", sent, now, FAILURES_BEFORE_CHECK)
                upstream.measure(now - sent)

    def _give_up(self, now: float) -> None:
        silent = self._silent()
        for upstream, sent in silent.items():
            upstream.failed("no answer", sent, now)
        reason = "no answer from " + ", ".join(upstream.name for upstream in silent or self.asked)
        self._finish(self._failure or Reply.failure(self.request, reason, codes.EDE_UNREACHABLE))

    def _finish(self, reply: Reply) -> None:
        self.due = float("inf")
        while self._open:
            self._open.popitem()[0].withdraw()
        self._done(self, reply)
