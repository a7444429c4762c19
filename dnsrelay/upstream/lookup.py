"""Getting one question answered: whom to ask, when to ask another, when to give up.

It has no socket and no timer. Its owner calls `advance` once the clock has reached `due`.
"""

from collections.abc import Callable

from dnsrelay.upstream.health import FAILURES_BEFORE_CHECK, Upstream
from dnsrelay.upstream.replies import aged, is_referral
from dnsrelay.upstream.transports.base import Attempt, TransportError, rejects_edns
from dnsrelay.wire import codes, edns
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

DEADLINE_SECONDS = 4.4  # clients give up at 5
NEVER = float("inf")  # when one that has ended is due
MOST_SENDS = 3  # to one upstream (RFC 9520, section 3.1)
_RESEND_SECONDS = 0.8
_LATER_RESEND_SECONDS = 1.2
_LISTED_SECONDS = 1.0
_SECONDS_AFTER_A_HINT = 0.25  # for the real answer, in case the hint was forged
_ANSWERS = (codes.NOERROR, codes.NXDOMAIN, codes.YXDOMAIN)


class Lookup:
    __slots__ = (
        "request",
        "due",
        "asked",
        "sends",
        "_untried",
        "_listed",
        "_open",
        "_hints",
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
        listed: bool = False,
    ) -> None:
        """`upstreams` are in the order to ask them. `done` is called once, unless it is stopped."""
        self.request = request
        self.due = clock()
        self.asked: dict[Upstream, float] = {}  # when each was first asked
        self.sends: dict[Upstream, int] = {}  # lookups of one question may share these counts
        self._untried = upstreams
        self._listed = listed
        self._open: dict[Attempt, tuple[Upstream, float]] = {}
        self._hints: dict[Upstream, str] = {}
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
            wait = _RESEND_SECONDS
            if self._untried:
                wait = _LISTED_SECONDS if self._listed else upstream.timeout
            self.due = min(now + wait, self._deadline)
            self._ask(upstream, now, with_edns=True)
        else:
            # Earlier attempts stay open: the upstream may be slow, not deaf.
            self.due = min(now + _LATER_RESEND_SECONDS, self._deadline)
            waiting = {upstream: a.with_edns for a, (upstream, _) in self._open.items()}
            for upstream, with_edns in waiting.items():
                is_silent = self._open and upstream not in self._hints
                if is_silent and self.sends[upstream] < MOST_SENDS and upstream.start_resend(now):
                    self._ask(upstream, now, with_edns)

    def stop(self) -> None:
        self.due = NEVER
        while self._open:
            self._open.popitem()[0].withdraw()

    def fail(self, reason: str, code: int) -> None:
        self._finish(self._failure or Reply.failure(self.request, reason, code))

    def silent(self) -> dict[Upstream, float]:
        """Those that have said nothing, each with when it was first asked."""
        waiting = (upstream for upstream, _ in self._open.values())
        return {
            upstream: self.asked[upstream] for upstream in waiting if upstream not in self._hints
        }

    def _ask(self, upstream: Upstream, now: float, with_edns: bool) -> None:
        repeat = self.sends.get(upstream, 0)
        self.sends[upstream] = repeat + 1
        attempt = Attempt(
            self.request, self._replied, self._not_delivered, with_edns, self._hinted, repeat
        )
        self._open[attempt] = upstream, now
        upstream.transport.send(attempt)

    def _replied(self, attempt: Attempt, wire: bytes) -> None:
        upstream, sent = self._open.pop(attempt)
        now = self._clock()
        if rejects_edns(attempt, wire):
            return self._ask_plainly(upstream, now)
        try:
            reply = Reply.parse(wire, upstream.name, codes.HEADER_SIZE + len(self.request.question))
        except MalformedError as error:
            if attempt.with_edns:
                return self._ask_plainly(upstream, now)
            upstream.failed(f"a malformed reply: {error}", sent, now)
            return self._move_on(upstream, f"malformed reply from {upstream.name}")
        if reply.rcode == codes.BADVERS and attempt.with_edns:
            return self._ask_plainly(upstream, now)
        if reply.rcode not in _ANSWERS or is_referral(reply):
            return self._declined(upstream, reply, sent, now)
        if len(self.asked) > 1:
            self._note_slower_ones(upstream, now)
        upstream.answered(sent, now)
        self._finish(aged(reply, attempt.age) if attempt.age else reply)

    def _ask_plainly(self, upstream: Upstream, now: float) -> None:
        if all(a.with_edns for a, (other, _) in self._open.items() if other is upstream):
            self.sends[upstream] = 0  # it is not silent, and this is another query
            self._ask(upstream, now, with_edns=False)

    def _declined(self, upstream: Upstream, reply: Reply, sent: float, now: float) -> None:
        problem = "it refers to other servers, so it is no resolver for this name"
        if reply.rcode != codes.NOERROR:
            problem = f"it says {codes.rcode_name(reply.rcode)}"
            if reply.rcode < codes.BADVERS:  # larger codes are about our hop, not the client's
                reply.outcome = Outcome.FAILED
                reply.error = reply.error or edns.extended_error(codes.EDE_UNREACHABLE)
                self._failure = reply
        upstream.failed(problem, sent, now)
        self._move_on(upstream, f"{upstream.name}: {problem}")

    def _hinted(self, attempt: Attempt, problem: str) -> None:
        upstream, sent = self._open[attempt]
        if upstream not in self._hints:
            self._hints[upstream] = problem
            upstream.failed(problem, sent, self._clock())
            self._continue("")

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
        self._continue(reason)

    def _continue(self, reason: str) -> None:
        if self._untried:
            self.advance()
        elif not self._open:
            self.fail(reason, codes.EDE_NETWORK)
        elif not self.silent():
            self.due = self._deadline = min(self._clock() + _SECONDS_AFTER_A_HINT, self._deadline)

    def _note_slower_ones(self, winner: Upstream, now: float) -> None:
        for upstream, sent in self.silent().items():
            if upstream is not winner and now - sent >= upstream.timeout:
                upstream.failed("no answer", sent, now, FAILURES_BEFORE_CHECK)
                upstream.measure(now - sent)

    def _give_up(self, now: float) -> None:
        silent = self.silent()
        for upstream, sent in silent.items():
            upstream.failed("no answer", sent, now)
        reasons = [f"{upstream.name}: {hint}" for upstream, hint in self._hints.items()]
        if silent or not reasons:
            reasons.append("no answer from " + ", ".join(u.name for u in silent or self.asked))
        self.fail("; ".join(reasons), codes.EDE_UNREACHABLE)

    def _finish(self, reply: Reply) -> None:
        self.stop()
        self._done(self, reply)
