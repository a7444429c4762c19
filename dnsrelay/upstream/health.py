"""What is known about each upstream, and which to ask first. No I/O."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Literal

from dnsrelay import limits
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.transports.base import Transport

_SHORTEST_TIMEOUT = 0.1
_LONGEST_TIMEOUT = 1.0
_FIRST_TIMEOUT = 0.2
STREAM_RESEND_SECONDS = 0.8  # a connection loses no packets, but it may have died unnoticed

LOOP = "it sends queries back to this relay"

FAILURES_BEFORE_CHECK = 3
_SECONDS_BETWEEN_CHECKS = 2
_FIRST_BACKOFF = 0.5
_LONGEST_BACKOFF = 8
_SECONDS_BETWEEN_SAMPLES = 20  # of a healthy upstream that is not the fastest


class Upstream:
    """One server, and what its recent answers and failures say about it."""

    def __init__(self, spec: UpstreamAddress, transport: Transport, number: int = 1) -> None:
        """`number` tells apart upstreams that differ only in their path or key."""
        suffix = f" ({number})" if number > 1 else ""
        self.spec = spec
        self.name = spec.label + suffix
        self.metric_label = spec.server_label + suffix
        self.on_change: Callable[[Upstream], None] = lambda upstream: None  # of `down_because`
        self.transport = transport
        self.round_trip: float | None = None  # smoothed, in seconds
        self.down = False
        self.down_because = ""
        self.problem = ""  # with the latest query, if none has been answered since
        self.answered_only_a_check = False  # since it last failed
        self.answers = 0
        self.failures = 0
        # Lower is better. One never asked comes first, so each gets measured.
        self.rank = (False, False, 0.0)
        self._deviation = 0.0
        self._recent_failures = 0
        self._last_answer = self._last_check = self._last_late = float("-inf")
        self._next_probe = float("inf")
        self._backoff = _FIRST_BACKOFF
        self._resends_left, self._resends_until = 0, float("-inf")

    @property
    def state(self) -> Literal["up", "down", "untested"]:
        if self.down:
            return "down"
        return "up" if self.answers else "untested"

    @property
    def timeout(self) -> float:
        """How long to wait before asking the next as well."""
        if self.round_trip is None:
            return _FIRST_TIMEOUT
        usual = self.round_trip + 4 * self._deviation
        return min(max(usual, _SHORTEST_TIMEOUT), _LONGEST_TIMEOUT)

    @property
    def resend_delay(self) -> float:
        """How long to wait before asking it again. A name that it has not cached takes longer."""
        if self.spec.scheme != "udp":
            return STREAM_RESEND_SECONDS
        return min(2 * self.timeout, _LONGEST_TIMEOUT)

    def answered(self, sent: float, now: float) -> None:
        self.answers += 1
        was_down, self.down = self.down, False
        self.problem, self._recent_failures, self.answered_only_a_check = "", 0, False
        self._last_answer = now
        self._backoff = _FIRST_BACKOFF
        self._next_probe = now + _SECONDS_BETWEEN_SAMPLES
        self.measure(sent, now)
        if was_down:
            self.down_because = ""
            self.on_change(self)

    def measure(self, sent: float, now: float) -> None:
        """Smooth as TCP does (RFC 6298), but with less memory.

        Answers that an outage held up say little about the next query. So all that were late
        together count as one sample, and that counts as only just late. An upstream that has
        really become slower is late again and again, and is measured right after a few queries.
        """
        seconds, smoothed = now - sent, self.round_trip
        if smoothed is None:
            smoothed = min(seconds, _LONGEST_TIMEOUT)
            self._deviation, self._last_late = smoothed / 2, now
        elif sent >= self._last_late or seconds <= _SHORTEST_TIMEOUT:
            late = max(smoothed + 4 * self._deviation, _SHORTEST_TIMEOUT)
            if seconds > late:
                seconds, self._last_late = late, now
            self._deviation += (abs(seconds - smoothed) - self._deviation) / 4
            smoothed += (seconds - smoothed) / 4
        self.round_trip = smoothed
        self.rank = (self.down, self._recent_failures > 0, smoothed)

    def failed(self, problem: str, sent: float, now: float, weight: int = 1) -> None:
        """One question went wrong, which may be the fault of its domain."""
        self.failures += 1
        if self._last_answer <= sent:
            self.problem = problem
            self._recent_failures += weight
            self._next_probe = min(self._next_probe, now + self._backoff)
            self.rank = (self.down, True, self.round_trip or 0.0)

    def went_down(self, problem: str, sent: float, now: float) -> None:
        self.failed(problem, sent, now)
        if self._recent_failures and problem != self.down_because:
            self.down, self.down_because = True, problem
            self.rank = (True, *self.rank[1:])
            self.on_change(self)

    def start_resend(self, now: float) -> bool:
        """Whether a question may go to it again. It may be silent because it is overloaded."""
        if now >= self._resends_until:
            self._resends_left, self._resends_until = limits.RESENDS_PER_SECOND, now + 1
        self._resends_left -= 1
        return self._resends_left >= 0

    def start_probe(self, now: float) -> bool:
        """Whether it is due a copy of a real query, which no client waits for."""
        if now < self._next_probe or self.down_because == LOOP:  # the relay would answer for it
            return False
        self._backoff = min(2 * self._backoff, _LONGEST_BACKOFF)
        self._next_probe = now + (
            self._backoff if self._recent_failures else _SECONDS_BETWEEN_SAMPLES
        )
        return True

    def start_check(self, now: float, silent_since: float | None = None) -> bool:
        """Whether to find out, with a question that cannot be at fault, if it is down.

        With `silent_since`, one unanswered query is reason enough, if nothing has come since.
        """
        silent = silent_since is not None and self._last_answer <= silent_since
        enough = FAILURES_BEFORE_CHECK if self.answers else 1
        if self.down or not (silent or self._recent_failures >= enough):
            return False
        if now - self._last_check < _SECONDS_BETWEEN_CHECKS:
            return False
        self._last_check = now
        return True


def ranked(upstreams: Sequence[Upstream], in_order: bool = False) -> list[Upstream]:
    """In the order to ask them. Listed ones keep their places, unless they are down."""
    if len(upstreams) == 1:
        return [*upstreams]
    return sorted(upstreams, key=_DOWN if in_order else _RANK)


_RANK, _DOWN = attrgetter("rank"), attrgetter("down")
