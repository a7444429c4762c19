"""How many queries each list has blocked. The counts survive a restart."""

import json
from pathlib import Path
from typing import NamedTuple

from twisted.internet.defer import Deferred, DeferredLock, succeed
from twisted.internet.threads import deferToThread

from dnsrelay.history.counts import Counts
from dnsrelay.storage import files

VERSION = 1


class Hits(NamedTuple):
    """The number of queries that one list has blocked."""

    all: int = 0
    unique: int = 0  # blocks that no other list or table would have made


class ListHits:
    """Adds this run's blocks to each list's stored counts, and saves the totals."""

    def __init__(self, path: Path, counts: Counts) -> None:
        self._path = path
        self._counts = counts
        self._earlier: dict[str, Hits] = {}
        self._saved: dict[str, Hits] = {}
        self._saving = DeferredLock()

    def load(self) -> None:
        if stored := files.read(self._path, "hits", VERSION):
            self._earlier = {name: Hits(*hits) for name, hits in json.loads(stored[1]).items()}
            self._saved = self._earlier

    def totals(self) -> dict[str, Hits]:
        """Return the hits of each list, keyed by the list's name."""
        totals = dict(self._earlier)
        for sources, count in self._counts.blocks.items():
            lists = [source for source in sources if source != "command"]
            for name in lists:
                hits = totals.get(name, Hits())
                totals[name] = Hits(hits.all + count, hits.unique + count * (len(lists) == 1))
        return totals

    def save(self) -> Deferred[object]:
        totals = self.totals()
        if totals == self._saved:
            return succeed(None)
        self._saved, content = totals, json.dumps(totals).encode()
        return self._saving.run(
            deferToThread, files.write, self._path, "hits", VERSION, {}, content
        )
