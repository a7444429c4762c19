"""The service that keeps the counts, the history and each list's hits, from the journal."""

from pathlib import Path
from typing import Any

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred, maybeDeferred

from dnsrelay.history.counts import ClientCounts, Counts
from dnsrelay.history.database import History
from dnsrelay.history.journal import Journal
from dnsrelay.history.listhits import ListHits
from dnsrelay.history.writer import HistoryWriter
from dnsrelay.periodic import PeriodicTask

_COMMIT_SECONDS = 60
_PRUNE_SECONDS = 300


class HistoryService(MultiService):
    def __init__(self, reactor: Any, folder: Path, days: int, journal: Journal) -> None:
        super().__init__()
        self.counts = Counts()
        self.clients = ClientCounts()
        self.writer = HistoryWriter(History(folder / "history.db", days))
        self.list_hits = ListHits(folder / "hits", self.counts)
        self._journal = journal
        journal.counters.append(self.counts)
        journal.counters.append(self.writer if days else self.clients)
        self.addService(PeriodicTask(reactor, _COMMIT_SECONDS, self.writer.commit))
        self.addService(PeriodicTask(reactor, _PRUNE_SECONDS, self.writer.prune))
        self.addService(PeriodicTask(reactor, _PRUNE_SECONDS, self.list_hits.save))

    def startService(self) -> None:
        self.list_hits.load()
        self.writer.prune()
        super().startService()

    def stopService(self) -> Deferred[None]:
        self._journal.flush()
        stopping = maybeDeferred(super().stopService).addCallback(lambda _: self.list_hits.save())
        return stopping.addCallback(lambda _: self.writer.close())
