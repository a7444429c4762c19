"""Getting one query answered: which upstream to ask, when to ask another, and when to give up."""

from collections.abc import Callable

from dnsrelay.upstream.health import FAILURES_BEFORE_CHECK, STREAM_RESEND_SECONDS, Upstream
from dnsrelay.upstream.replies import aged, is_referral
from dnsrelay.upstream.transports.base import Attempt, TransportError, rejects_edns
from dnsrelay.wire import codes, edns
from dnsrelay.wire.names import MalformedError
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

DEADLINE_SECONDS = 4.4  # clients give up after 5 s
NEVER = float("inf")  # the `due` time of a lookup that has ended
MAX_SENDS = 3  # to one upstream (RFC 9520, section 3.1)
# The last send waits for this fraction of the allowed time, to outlast a short outage.
_LAST_SEND = 0.45
_POSTPONED_SECONDS = 1.2  # the delay of a resend when the limit on resends is reached
_IN_ORDER_SECONDS = 1.0
_SECONDS_AFTER_AN_UNVERIFIED_ERROR = 0.25  # wait for a real answer, in case the error was forged
_ANSWERS = (codes.NOERROR, codes.NXDOMAIN, codes.YXDOMAIN)


class Lookup:
    """The state of one query, across all its attempts and upstreams.

    A Lookup has no socket and no timer. Its owner calls `advance` when the clock reaches `due`.
    """

    __slots__ = (
        "request",
        "due",
        "asked",
        "sends",
        "may_resend",
        "_untried",
        "_next_turn",
        "_resend_at",
        "_seconds",
        "_tried_tcp",
        "_in_order",
        "_open",
        "_unverified_errors",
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
        in_order: bool = False,
    ) -> None:
        """Ask `upstreams` in order. `done` is called once, unless the lookup is stopped."""
        self.request = request
        self.due = clock()
        self.asked: dict[Upstream, float] = {}  # when each was first asked
        self.sends: dict[Upstream, int] = {}  # lookups of one question may share these counts
        self.may_resend = True
        self._untried = upstreams
        self._next_turn = self.due  # when the next untried upstream is asked
        self._resend_at: dict[Upstream, float] = {}
        self._seconds = seconds
        self._tried_tcp: tuple[tuple[Upstream, bool], ...] = ()  # (upstream, whether EDNS was used)
        self._in_order = in_order
        self._open: dict[Attempt, tuple[Upstream, float]] = {}
        self._unverified_errors: dict[Upstream, str] = {}
        self._clock = clock
        self._deadline = self.due + seconds
        self._done = done
        self._failure: Reply | None = None

    def advance(self) -> None:
        now = self._clock()
        if now >= self._deadline:
            self._give_up(now)
        elif self._untried and now >= self._next_turn:
            upstream = self._untried.pop(0)
            self.asked[upstream] = now
            if self._untried:
                self._next_turn = now + (_IN_ORDER_SECONDS if self._in_order else upstream.timeout)
            self._ask(upstream, now, with_edns=True)
        else:
            self._resend(now)
        if self.due != NEVER:
            turn = self._next_turn if self._untried else NEVER
            self.due = min(self._deadline, turn, *self._resend_at.values())

    def _resend(self, now: float) -> None:
        """Resend where it is due. Earlier attempts stay open, as the upstream may only be slow."""
        for upstream in [one for one, time in self._resend_at.items() if time <= now]:
            self._resend_at.pop(upstream, None)
            attempts = self._attempts_at(upstream)
            if (
                not attempts
                or upstream in self._unverified_errors
                or self.sends[upstream] >= MAX_SENDS
            ):
                continue
            latest = attempts[-1]
            wait_until = self._open[latest][1] + STREAM_RESEND_SECONDS
            if latest.fell_back and now < wait_until:
                self._resend_at[upstream] = wait_until
            elif upstream.start_resend(now):
                self._ask(upstream, now, latest.with_edns)
            else:
                self._resend_at[upstream] = now + _POSTPONED_SECONDS

    def _attempts_at(self, upstream: Upstream) -> list[Attempt]:
        return [attempt for attempt, (other, _) in self._open.items() if other is upstream]

    def stop(self) -> None:
        self.due = NEVER
        while self._open:
            self._open.popitem()[0].withdraw()

    def fail(self, reason: str, code: int) -> None:
        self._finish(self._failure or Reply.failure(self.request, reason, code))

    def silent(self) -> dict[Upstream, float]:
        """Return the upstreams that have not replied, each with the time it was first asked."""
        waiting = (upstream for upstream, _ in self._open.values())
        return {
            upstream: self.asked[upstream]
            for upstream in waiting
            if upstream not in self._unverified_errors
        }

    def _ask(self, upstream: Upstream, now: float, with_edns: bool) -> None:
        repeat = self.sends.get(upstream, 0)
        self.sends[upstream] = repeat + 1
        if self.may_resend:
            resend_at = now + upstream.resend_delay
            if repeat:
                resend_at = max(resend_at, self.asked[upstream] + self._seconds * _LAST_SEND)
            self._resend_at[upstream] = resend_at
        attempt = Attempt(
            self.request,
            self._replied,
            self._not_delivered,
            with_edns,
            self._got_unverified_error,
            repeat,
        )
        self._open[attempt] = upstream, now
        upstream.transport.send(attempt)

    def _replied(self, attempt: Attempt, wire: bytes) -> None:
        upstream, sent = self._open.pop(attempt)
        now = self._clock()
        if rejects_edns(attempt, wire):
            return self._ask_without_edns(upstream, now)
        try:
            reply = Reply.parse(wire, upstream.name, codes.HEADER_SIZE + len(self.request.question))
        except MalformedError as error:
            return self._malformed(attempt, upstream, sent, error)
        # The error's text goes to clients, and may contain the upstream's account key.
        if reply.error:
            text = upstream.spec.redact(reply.error[6:].decode())
            reply.error = edns.extended_error(int.from_bytes(reply.error[4:6]), text)
        if reply.rcode == codes.BADVERS and attempt.with_edns:
            return self._ask_without_edns(upstream, now)
        if reply.rcode not in _ANSWERS or is_referral(reply):
            return self._declined(upstream, reply, sent, now)
        if len(self.asked) > 1:
            self._note_slower_ones(upstream, now)
        upstream.answered(sent, now)
        self._finish(aged(reply, attempt.age) if attempt.age else reply)

    def _malformed(
        self, attempt: Attempt, upstream: Upstream, sent: float, error: MalformedError
    ) -> None:
        now, way = self._clock(), (upstream, attempt.with_edns)
        if upstream.spec.scheme == "udp" and not attempt.fell_back and way not in self._tried_tcp:
            # Some routers cut a reply at 512 bytes, and do not set TC.
            self._tried_tcp += (way,)
            again = Attempt(self.request, self._replied, self._not_delivered, attempt.with_edns)
            again.fell_back = True
            self._open[again] = upstream, now
            upstream.transport.send(again)
        elif attempt.with_edns:
            self._ask_without_edns(upstream, now)
        elif not any(other.fell_back for other in self._attempts_at(upstream)):
            upstream.failed(f"a malformed reply: {error}", sent, now)
            self._move_on(upstream, f"malformed reply from {upstream.name}")

    def _ask_without_edns(self, upstream: Upstream, now: float) -> None:
        if all(attempt.with_edns for attempt in self._attempts_at(upstream)):
            self.sends[upstream] = 0  # the upstream did reply, and this is a different query
            self._ask(upstream, now, with_edns=False)
            if self.due != NEVER:
                self.due = min(self.due, self._resend_at.get(upstream, NEVER))

    def _declined(self, upstream: Upstream, reply: Reply, sent: float, now: float) -> None:
        problem = "it refers to other servers, so it is not a resolver for this name"
        if reply.rcode != codes.NOERROR:
            problem = f"it says {codes.rcode_name(reply.rcode)}"
            # Extended codes concern only the hop from the relay to the upstream.
            if reply.rcode < codes.BADVERS:
                reply.outcome = Outcome.FAILED
                reply.error = reply.error or edns.extended_error(codes.EDE_UNREACHABLE)
                self._failure = reply
        upstream.failed(problem, sent, now)
        self._move_on(upstream, f"{upstream.name}: {problem}")

    def _got_unverified_error(self, attempt: Attempt, problem: str) -> None:
        upstream, sent = self._open[attempt]
        if upstream not in self._unverified_errors:
            self._unverified_errors[upstream] = problem
            upstream.failed(problem, sent, self._clock())
            self._continue("")

    def _not_delivered(self, attempt: Attempt, error: TransportError) -> None:
        upstream, sent = self._open.pop(attempt)
        now, reason = self._clock(), upstream.spec.redact(error.reason)
        if attempt.fell_back and attempt.with_edns and (upstream, True) in self._tried_tcp:
            return self._ask_without_edns(upstream, now)  # EDNS may have caused the malformed reply
        # An upstream without TCP still answers most queries.
        if error.transient or attempt.fell_back:
            upstream.failed(reason, sent, now)
        elif not error.local:
            upstream.went_down(reason, sent, now)
        if not self._attempts_at(upstream):
            self._move_on(upstream, f"{upstream.name}: {reason}")

    def _move_on(self, upstream: Upstream, reason: str) -> None:
        for attempt in self._attempts_at(upstream):
            del self._open[attempt]
            attempt.withdraw()
        self._continue(reason)

    def _continue(self, reason: str) -> None:
        if self._untried:
            self._next_turn = self._clock()
            self.advance()
        elif not self._open:
            self.fail(reason, codes.EDE_NETWORK)
        elif not self.silent():
            self.due = self._deadline = min(
                self._clock() + _SECONDS_AFTER_AN_UNVERIFIED_ERROR, self._deadline
            )

    def _note_slower_ones(self, winner: Upstream, now: float) -> None:
        for upstream, sent in self.silent().items():
            if upstream is not winner and now - sent >= upstream.timeout:
                upstream.failed("no answer", sent, now, FAILURES_BEFORE_CHECK)
                upstream.measure(sent, now)

    def _give_up(self, now: float) -> None:
        silent = self.silent()
        for upstream, sent in silent.items():
            upstream.failed("no answer", sent, now, FAILURES_BEFORE_CHECK)
        reasons = [
            f"{upstream.name}: {unverified_error}"
            for upstream, unverified_error in self._unverified_errors.items()
        ]
        if silent or not reasons:
            reasons.append("no answer from " + ", ".join(u.name for u in silent or self.asked))
        self.fail("; ".join(reasons), codes.EDE_UNREACHABLE)

    def _finish(self, reply: Reply) -> None:
        self.stop()
        self._done(self, reply)
