"""The health of each upstream, and which to ask first. This module does no I/O."""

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
_SECONDS_BETWEEN_SAMPLES = 20  # between probes of a healthy upstream that is not the fastest


class Upstream:
    """One server, and what its recent answers and failures say about it."""

    def __init__(self, spec: UpstreamAddress, transport: Transport, number: int = 1) -> None:
        """`number` distinguishes upstreams that differ only in their path or key."""
        suffix = f" ({number})" if number > 1 else ""
        self.spec = spec
        self.name = spec.label + suffix
        self.metric_label = spec.server_label + suffix
        # Called when `down_because` changes.
        self.on_change: Callable[[Upstream], None] = lambda upstream: None
        self.transport = transport
        self.round_trip: float | None = None  # smoothed, in seconds
        self.down = False
        self.down_because = ""
        self.problem = ""  # why the latest query failed; cleared by the next answer
        self.answered_only_health_check = False  # since it last failed
        self.answers = 0
        self.failures = 0
        # Lower is better. An upstream that was never asked comes first, so that each is measured.
        self.rank = (False, False, 0.0)
        self._deviation = 0.0
        self._set_timeout(_FIRST_TIMEOUT)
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

    def _set_timeout(self, seconds: float) -> None:
        self.timeout = seconds  # how long to wait before also asking the next upstream
        # How long to wait before resending. It allows extra time for a name that is not cached.
        is_udp = self.spec.scheme == "udp"
        self.resend_delay = min(2 * seconds, _LONGEST_TIMEOUT) if is_udp else STREAM_RESEND_SECONDS

    def answered(self, sent: float, now: float) -> None:
        self.answers += 1
        was_down, self.down = self.down, False
        self.problem, self._recent_failures, self.answered_only_health_check = "", 0, False
        self._last_answer = now
        self._backoff = _FIRST_BACKOFF
        self._next_probe = now + _SECONDS_BETWEEN_SAMPLES
        self.measure(sent, now)
        if was_down:
            self.down_because = ""
            self.on_change(self)

    def measure(self, sent: float, now: float) -> None:
        """Smooth the round-trip time as TCP does (RFC 6298), but forget old samples sooner.

        Answers that an outage delayed say little about the next query. Answers that were late
        together therefore count as one sample, and that sample is capped at the threshold for being
        late. An upstream that has really become slower is late repeatedly, so its estimate is
        correct after a few queries.
        """
        seconds, smoothed = now - sent, self.round_trip
        if smoothed is None:
            smoothed = min(seconds, _LONGEST_TIMEOUT)
            self._deviation, self._last_late = smoothed / 2, now
        elif sent >= self._last_late or seconds <= _SHORTEST_TIMEOUT:
            if seconds > _SHORTEST_TIMEOUT:
                late = max(smoothed + 4 * self._deviation, _SHORTEST_TIMEOUT)
                if seconds > late:
                    seconds, self._last_late = late, now
            self._deviation += (abs(seconds - smoothed) - self._deviation) / 4
            smoothed += (seconds - smoothed) / 4
        self.round_trip = smoothed
        usual = smoothed + 4 * self._deviation
        # A nearby server's timeout stays at the minimum, so most answers skip this call.
        if usual > _SHORTEST_TIMEOUT or self.timeout > _SHORTEST_TIMEOUT:
            self._set_timeout(min(max(usual, _SHORTEST_TIMEOUT), _LONGEST_TIMEOUT))
        self.rank = (self.down, self._recent_failures > 0, smoothed)

    def failed(self, problem: str, sent: float, now: float, weight: int = 1) -> None:
        """Record that one query failed. The fault may lie with the domain, not the upstream."""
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
        """Whether a query may be resent.

        Resends are limited, in case the upstream is overloaded.
        """
        if now >= self._resends_until:
            self._resends_left, self._resends_until = limits.RESENDS_PER_SECOND, now + 1
        self._resends_left -= 1
        return self._resends_left >= 0

    def start_probe(self, now: float) -> bool:
        """Whether to send a probe now.

        A probe is a copy of a real query that no client waits for.
        """
        # In a loop, the relay itself would answer the probe.
        if now < self._next_probe or self.down_because == LOOP:
            return False
        self._backoff = min(2 * self._backoff, _LONGEST_BACKOFF)
        self._next_probe = now + (
            self._backoff if self._recent_failures else _SECONDS_BETWEEN_SAMPLES
        )
        return True

    def start_check(self, now: float, silent_since: float | None = None) -> bool:
        """Whether to send a check now. A check is a query that a working upstream always answers.

        With `silent_since`, one unanswered query is enough to start a check, if the upstream has
        answered nothing since that time.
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
    """Return the upstreams in the order to ask them.

    With `in_order`, they keep their listed order, except that those that are down come last.
    """
    if len(upstreams) == 1:
        return [*upstreams]
    return sorted(upstreams, key=_DOWN if in_order else _RANK)


_RANK, _DOWN = attrgetter("rank"), attrgetter("down")
