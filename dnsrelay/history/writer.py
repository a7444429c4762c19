"""Writing the journal's counts to the history on a thread. A bad disk affects only the history."""

from collections import Counter

from twisted.internet.defer import Deferred, DeferredLock, succeed
from twisted.internet.threads import deferToThread
from twisted.python.failure import Failure

from dnsrelay import limits, log
from dnsrelay.errors import UserError
from dnsrelay.history.database import History, Row
from dnsrelay.history.journal import JournalEntry
from dnsrelay.platform.clock import WatchedClock
from dnsrelay.problems import Problem, ProblemKind, Problems, split_error
from dnsrelay.wire import codes
from dnsrelay.wire.reply import Outcome

_ROWS_BETWEEN_PRUNINGS = 50_000
_SECONDS_TO_TRUST_THE_CLOCK = 86400
_OUTCOMES = {outcome: outcome.value for outcome in set(Outcome) - {Outcome.REFUSED}}


class HistoryWriter:
    """Runs the writes to `History` one at a time, and reports a problem if queries are dropped."""

    def __init__(self, database: History, clock: WatchedClock | None = None) -> None:
        self.database = database
        self.days = database.days
        self.dropped = 0
        self.problem = ""
        self.problems = Problems()
        self._clock = clock or WatchedClock()
        self._lock = DeferredLock()
        self._backlog = 0
        self._unpruned = 0
        self._uncommitted = 0  # queries

    def __call__(self, tally: Counter[JournalEntry]) -> None:
        if self._backlog > limits.HISTORY_BACKLOG:
            return self._lose(tally.total(), "the disk is too slow")
        self._backlog += len(tally)
        moment = int(self._clock.now())

        def work() -> None:
            self.database.add(moment, fold(tally))
            if self.problem:  # only a commit shows whether the disk is good again
                self.database.commit()

        self._lock.run(lambda: deferToThread(work).addBoth(self._written, tally))
        self._unpruned += len(tally)
        if self._unpruned > _ROWS_BETWEEN_PRUNINGS:
            self.prune(update_daily_totals=False)

    def _written(self, failure: Failure | None, tally: Counter[JournalEntry]) -> None:
        self._backlog -= len(tally)
        self._uncommitted += tally.total()
        if failure is not None:
            self._committed(failure)
        elif self.problem and not self._backlog:
            self.problem = ""
            self.problems.replace([])
            log.info("History is being kept again")

    def commit(self) -> Deferred[None]:
        """Commit the new rows.

        Call this seldom: a commit writes several pages, which wears out an SD card.
        """

        def commit() -> Deferred[None]:
            if not self._uncommitted:
                return succeed(None)
            return deferToThread(self.database.commit).addBoth(self._committed)

        return self._lock.run(commit)

    def _committed(self, failure: Failure | None) -> None:
        queries, self._uncommitted = self._uncommitted, 0
        if failure is not None:
            failure.trap(UserError)
            self._lose(queries, str(failure.value))

    def _lose(self, queries: int, problem: str) -> None:
        if not self.problem:
            cause, cure = split_error(problem, "Move the state folder to a faster disk.")
            effect = "History is being dropped, so new queries are missing from it."
            self.problems.report(Problem(ProblemKind.HISTORY, "", cause, effect, cure, severe=True))
        self.problem = problem
        self.dropped += queries

    def prune(self, update_daily_totals: bool = True) -> Deferred[object]:
        def work() -> None:
            if self.database.exists():
                self.database.prune(now, clock_is_trusted)
                if update_daily_totals:
                    self.database.update_daily_totals()
                    self.database.commit()

        now = self._clock.now()
        clock_is_trusted = self._clock.steady_for() > _SECONDS_TO_TRUST_THE_CLOCK
        self._unpruned = 0
        self.commit()
        pruning: Deferred[object] = self._lock.run(deferToThread, work)
        return pruning.addErrback(lambda failure: failure.trap(UserError))

    def written(self) -> Deferred[None]:
        """Return a Deferred that fires when all earlier writes have finished."""
        return self._lock.run(lambda: None)

    def close(self) -> Deferred[None]:
        return self._lock.run(deferToThread, self.database.close)


def fold(tally: Counter[JournalEntry]) -> list[Row]:
    """Merge repeats of a question into one row.

    Refused queries are left out, so clients that are not allowed cannot fill the disk.
    """
    rows: dict[tuple[object, ...], Row] = {}
    for (client, event), count in tally.items():
        outcome = _OUTCOMES.get(event.outcome)
        if outcome is None:
            continue
        name, rdtype = event.name, codes.type_name(event.type)
        key = client, name, rdtype, outcome
        if key in rows:
            count += rows[key][7]
        address, mac, device = client
        detail, aliases, ms = event.detail, event.aliases, event.seconds * 1000
        rows[key] = address, name, rdtype, outcome, detail, aliases, ms, count, mac, device
    return list(rows.values())
