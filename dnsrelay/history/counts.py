"""Totals since the relay started."""

import time
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dnsrelay import limits
from dnsrelay.history.journal import JournalEntry
from dnsrelay.identity import Identity
from dnsrelay.wire.reply import Outcome
from dnsrelay.wire.security import Security

LATENCY_BOUNDS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0)  # seconds


class Counts:
    """Query totals by outcome, DNSSEC status, blocking source and latency."""

    def __init__(self) -> None:
        self.outcomes = dict.fromkeys(Outcome, 0)
        self.security = dict.fromkeys(Security, 0)
        self.blocks: Counter[Sequence[str]] = Counter()  # by `Reply.sources`
        self.latencies = [0] * (len(LATENCY_BOUNDS) + 1)
        self.seconds = 0.0

    def decided_by(self, source: str) -> int:
        return sum(count for sources, count in self.blocks.items() if sources[0] == source)

    def __call__(self, tally: Counter[JournalEntry]) -> None:
        outcomes, latencies = self.outcomes, self.latencies
        for (_, event), count in tally.items():
            outcomes[event.outcome] += count
            if event.security:
                self.security[event.security] += count
            if event.sources:
                self.blocks[event.sources] += count
            if event.seconds:
                self.seconds += event.seconds * count
                latencies[bisect_left(LATENCY_BOUNDS, event.seconds)] += count
            else:
                latencies[0] += count


@dataclass(slots=True)
class Totals:
    """The query counts of one client."""

    queries: int = 0
    blocked: int = 0
    last: int = 0  # the time of the client's last query


class ClientCounts:
    """Totals per client, for the list of devices when the history is turned off."""

    def __init__(self, now: Callable[[], float] = time.time) -> None:
        self.totals: dict[Identity, Totals] = {}  # the least recently active client first
        self._now = now

    def __call__(self, tally: Counter[JournalEntry]) -> None:
        now = int(self._now())
        by_client: defaultdict[tuple[Identity, Outcome], int] = defaultdict(int)
        for (client, event), count in tally.items():
            by_client[client, event.outcome] += count
        for (client, outcome), count in by_client.items():
            if outcome is not Outcome.REFUSED:
                self.totals[client] = totals = self.totals.pop(client, None) or Totals()
                totals.queries += count
                totals.blocked += count * (outcome is Outcome.BLOCKED)
                totals.last = now
        if len(self.totals) > limits.LISTED_CLIENTS:
            self.totals = dict(list(self.totals.items())[-limits.LISTED_CLIENTS :])
