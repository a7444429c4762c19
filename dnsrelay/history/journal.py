"""The stream of answered queries that feeds the log, the history and the metrics."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from twisted.application.service import Service

from dnsrelay import log
from dnsrelay.identity import Identity
from dnsrelay.wire import codes
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.security import Security

_STEP_SECONDS = 0.01  # short, because queries wait while a step runs
_TALLY_SECONDS = 1


class QueryPackets(NamedTuple):
    """The packets of one query, kept for the debug log."""

    query: bytes
    reply: Reply
    response: bytes  # the reply as it was sent


@dataclass(slots=True, eq=False)
class AnswerEvent:
    """One answer. All hits on the same packet cache entry share one AnswerEvent."""

    name: str
    type: int
    outcome: Outcome
    sources: Sequence[str]  # as in a Reply
    seconds: float
    reason: str = ""  # as in a Reply
    detail: str = ""  # the answer or the rule, as text
    aliases: str = ""
    security: Security | None = None
    exchange: QueryPackets | None = None  # when debugging


JournalEntry = tuple[Identity, AnswerEvent]  # a client and the answer that it got


class QueryEvent(NamedTuple):
    """One answered query, as a program sees it.

    Attributes:
        client: The client's IP address.
        name: The name that it asked for, in lower case and with no final dot.
        type: The record type, such as "A".
        outcome: "blocked", "local", "cached", "relayed", "failed" or "refused".
        reason: The rule with its place, the table's line, the upstream, or what went wrong.
        seconds: How long the client waited. It is 0 for an answer that was immediate.
    """

    client: str
    name: str
    type: str
    outcome: str
    reason: str
    seconds: float

    @classmethod
    def of(cls, client: Identity, event: AnswerEvent) -> "QueryEvent":
        name, rdtype = event.name or ".", codes.type_name(event.type)
        return cls(client.address, name, rdtype, event.outcome.value, event.reason, event.seconds)


class Journal(Service):
    """Collects answered queries, and passes them on later in batches.

    To keep answering fast, the dispatcher only appends to `entries` and calls `wake`.
    """

    def __init__(self, reactor: Any) -> None:
        self.entries: list[JournalEntry] = []
        self.readers: list[Callable[[list[JournalEntry]], None]] = []  # called at each step
        # Called once a second, with identical entries counted together.
        self.counters: list[Callable[[Counter[JournalEntry]], None]] = []
        self.wants_details = True  # if false, events may omit `detail` and `aliases`
        self.is_urgent = False  # if true, readers get the entries in the reactor's next turn
        self._reactor = reactor
        self._tally: Counter[JournalEntry] = Counter()
        self._next_step: Any = None
        self._next_flush: Any = None

    def stopService(self) -> None:
        super().stopService()
        if self._next_step:
            self._next_step.cancel()
            self._next_step = None
        self.flush()

    def wake(self) -> None:
        """Schedule the next step. No timer runs while there are no queries."""
        if self._next_step is None and self.running:
            delay = 0 if self.is_urgent else _STEP_SECONDS
            self._next_step = self._reactor.callLater(delay, self._step)

    def _step(self) -> None:
        self._next_step = None
        self._read()
        if self._tally and self._next_flush is None:
            self._next_flush = self._reactor.callLater(_TALLY_SECONDS, self.flush)

    def _read(self) -> None:
        for reader in self.readers:
            with log.logger.failuresHandled("Cannot log queries"):
                reader(self.entries)
        if self.counters:
            self._tally.update(self.entries)
        self.entries.clear()

    def flush(self) -> None:
        if self._next_flush and self._next_flush.active():
            self._next_flush.cancel()
        self._read()
        tally, self._tally, self._next_flush = self._tally, Counter(), None
        if tally:
            for counter in self.counters:
                with log.logger.failuresHandled("Cannot count queries"):
                    counter(tally)
