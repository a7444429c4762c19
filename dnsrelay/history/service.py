"""The journal with all that feeds on it: the query log, the counts and the history."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred

from dnsrelay.daemon.periodic import PeriodicTask
from dnsrelay.history.counts import ClientCounts, Counts
from dnsrelay.history.database import History
from dnsrelay.history.journal import Journal
from dnsrelay.history.listhits import ListHits
from dnsrelay.history.querylog import QueryLog
from dnsrelay.history.writer import HistoryWriter
from dnsrelay.platform import monotonic_for

_COMMIT_SECONDS = 60
_PRUNE_SECONDS = 300


class HistoryService(MultiService):
    def __init__(
        self, reactor: Any, folder: Path, days: int, write_lines: Callable[[list[str]], None]
    ) -> None:
        super().__init__()
        self.journal = Journal(reactor)
        self.counts = Counts()
        self.clients = ClientCounts()
        self.writer = HistoryWriter(History(folder / "history.db", days))
        self.list_hits = ListHits(folder / "hits", self.counts)
        self._query_log = QueryLog(monotonic_for(reactor), write_lines)
        self.journal.readers.append(self._query_log)
        self.journal.counters.append(self.counts)
        self.journal.counters.append(self.writer if days else self.clients)
        self.addService(self.journal)
        self.addService(PeriodicTask(reactor, _COMMIT_SECONDS, self.writer.commit))
        self.addService(PeriodicTask(reactor, _PRUNE_SECONDS, self.writer.prune))
        self.addService(PeriodicTask(reactor, _PRUNE_SECONDS, self.list_hits.save))

    def configure(self, quiet: bool, debug: int) -> None:
        self._query_log.quiet, self._query_log.debug = quiet, debug
        self.journal.wants_words = bool(self.writer.days) or not quiet

    def startService(self) -> None:
        self.list_hits.load()
        self.writer.prune()
        super().startService()

    def stopService(self) -> Deferred[None]:
        super().stopService()
        return self.list_hits.save().addCallback(lambda _: self.writer.close())
