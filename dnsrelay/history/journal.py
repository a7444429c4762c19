"""The one stream of outcomes, which the log, the history and the metrics all feed on."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from twisted.application.service import Service
from twisted.internet.task import LoopingCall

from dnsrelay import log
from dnsrelay.wire import codes, show
from dnsrelay.wire.identity import Identity
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.security import Security

_SECONDS_PER_STEP = 0.1
_STEPS_PER_TALLY = 10


@dataclass(slots=True, eq=False)
class Event:
    """One answer. Every hit on a packet cache entry is the same Event again."""

    name: str
    type: int
    reply: Reply
    seconds: float
    packets: tuple[bytes, bytes] | None = None  # the query and the response, when debugging
    security: Security | None = None
    words: tuple[str, str, str, str] | None = None

    def describe(self) -> tuple[str, str, str, str]:
        """Type, outcome, answer or rule, and CNAME targets. Worked out once, and only if wanted."""
        if self.words is None:
            reply = self.reply
            detail, aliases = show.summary(reply)
            if self.security:
                detail += f" ({self.security})"
            self.words = codes.type_name(self.type), str(reply.outcome), detail, aliases
        return self.words


JournalEntry = tuple[Identity, Event]  # a client and what it was told


class Journal(Service):
    """Answering only appends to `entries`; all the work is done later, in bulk."""

    def __init__(self, reactor: Any) -> None:
        self.entries: list[JournalEntry] = []
        self.readers: list[Callable[[list[JournalEntry]], None]] = []  # ten times a second
        self.counters: list[Callable[[Counter[JournalEntry]], None]] = []  # folded, once a second
        self._tally: Counter[JournalEntry] = Counter()
        self._steps = 0
        self._loop = LoopingCall(self._step)
        self._loop.clock = reactor

    def startService(self) -> None:
        super().startService()
        self._loop.start(_SECONDS_PER_STEP, now=False)

    def stopService(self) -> None:
        super().stopService()
        if self._loop.running:
            self._loop.stop()
        self.flush()

    def _step(self) -> None:
        self._read()
        self._steps += bool(self._tally)
        if self._steps >= _STEPS_PER_TALLY:
            self.flush()

    def _read(self) -> None:
        for reader in self.readers:
            with log.logger.failuresHandled("Cannot log queries"):
                reader(self.entries)
        if self.counters:
            self._tally.update(self.entries)
        self.entries.clear()

    def flush(self) -> None:
        self._read()
        tally, self._tally, self._steps = self._tally, Counter(), 0
        if tally:
            for counter in self.counters:
                with log.logger.failuresHandled("Cannot count queries"):
                    counter(tally)
