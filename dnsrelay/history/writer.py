"""Taking the journal's counts to the history, on a thread. A bad disk costs history only."""

import time
from collections import Counter
from collections.abc import Callable

from twisted.internet.defer import Deferred, DeferredLock
from twisted.internet.threads import deferToThread
from twisted.python.failure import Failure

from dnsrelay import limits, log
from dnsrelay.errors import UserError
from dnsrelay.history.database import History, Row
from dnsrelay.history.journal import JournalEntry

_ROWS_BETWEEN_PRUNINGS = 50_000


class HistoryWriter:
    def __init__(self, database: History, now: Callable[[], float] = time.time) -> None:
        self.database = database
        self.days = database.days
        self.dropped = 0
        self.problem = ""
        self._now = now
        self._lock = DeferredLock()
        self._backlog = 0
        self._unpruned = 0

    def __call__(self, tally: Counter[JournalEntry]) -> None:
        if self._backlog > limits.HISTORY_BACKLOG:
            return self._lose(tally, "the disk is too slow")
        self._backlog += len(tally)
        moment = int(self._now())

        def write() -> Deferred[None]:
            writing = deferToThread(lambda: self.database.add(moment, fold(tally)))
            return writing.addBoth(self._written, tally)

        self._lock.run(write)
        self._unpruned += len(tally)
        if self._unpruned > _ROWS_BETWEEN_PRUNINGS:
            self.prune(sum_up=False)

    def _written(self, failure: Failure | None, tally: Counter[JournalEntry]) -> None:
        self._backlog -= len(tally)
        if failure is not None:
            failure.trap(UserError)
            self._lose(tally, str(failure.value))
        elif self.problem and not self._backlog:
            self.problem = ""
            log.info("History is being kept again")

    def _lose(self, tally: Counter[JournalEntry], problem: str) -> None:
        if not self.problem:
            log.warn(f"History is being dropped: {problem}")
        self.problem = problem
        self.dropped += tally.total()

    def prune(self, sum_up: bool = True) -> Deferred[object]:
        def work() -> None:
            if self.database.exists():
                self.database.prune(self._now())
                if sum_up:
                    self.database.sum_up()

        self._unpruned = 0
        pruning: Deferred[object] = self._lock.run(deferToThread, work)
        return pruning.addErrback(lambda failure: failure.trap(UserError))

    def written(self) -> Deferred[None]:
        """Fires when all that came before is written."""
        return self._lock.run(lambda: None)

    def close(self) -> Deferred[None]:
        return self._lock.run(deferToThread, self.database.close)


def fold(tally: Counter[JournalEntry]) -> list[Row]:
    """One row for the repeats of a question. Strangers, who are refused, cannot fill the disk."""
    rows: dict[tuple[object, ...], Row] = {}
    for (client, event), count in tally.items():
        name = event.name
        rdtype, outcome, detail, aliases = event.words or event.describe()
        if outcome != "refused":
            key = client, name, rdtype, outcome
            if key in rows:
                count += rows[key][-1]
            rows[key] = client, name, rdtype, outcome, detail, aliases, event.seconds * 1000, count
    return list(rows.values())
