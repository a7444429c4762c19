"""The user's tables and lists, each with its last good contents."""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred

from dnsrelay.errors import UserError, counted
from dnsrelay.lists.index import ListIndex
from dnsrelay.lists.indexstore import IndexStore
from dnsrelay.lists.table import Table, TableFile, read_table
from dnsrelay.lists.text import Report
from dnsrelay.log import Problem
from dnsrelay.storage.userfiles import WatchedFile

Run = Callable[[Callable[[], Any]], Deferred[Any]]  # does what blocks, as on a thread


def describe(name: str, report: Report, unit: str) -> list[str]:
    skipped = f", {counted(report.skipped, 'line')} skipped" if report.skipped else ""
    return [f"{name}: {counted(report.rules, unit)}{skipped}", *map(Problem, report.describe(name))]


class _OnDisk:
    def __init__(self) -> None:
        self._loading = threading.Lock()  # an edit and a reload may come together

    def load(self) -> list[str]:
        with self._loading:
            return self._load()

    def _load(self) -> list[str]:
        raise NotImplementedError

    async def refresh(self, run: Run) -> list[str]:
        lines: list[str] = await run(self.load)
        return lines


class TableFiles(_OnDisk):
    """Every table file, merged."""

    def __init__(self, paths: Sequence[Path]) -> None:
        super().__init__()
        self.watched = [WatchedFile(path) for path in paths]
        self.files: dict[str, TableFile] = {}
        self.table = Table()

    def changed(self) -> bool:
        return any(file.changed() for file in self.watched)

    def _load(self) -> list[str]:
        lines: list[str] = []
        files = dict(self.files)
        for file in self.watched:
            try:
                files[file.name] = read_table(file.read(), file.name)
            except UserError as error:
                if file.name not in files:
                    raise
                lines.append(Problem(f"Keeping the last rules: {error}"))
            else:
                lines += describe(file.name, files[file.name].report, "name")
        self.files, self.table = files, Table(files.values())
        return lines


class ListFile(_OnDisk):
    def __init__(self, path: Path, indexes: IndexStore) -> None:
        super().__init__()
        self._file = WatchedFile(path)
        self._indexes = indexes
        self.name = self._file.name
        self.index: ListIndex | None = None

    def changed(self) -> bool:
        return self._file.changed()

    @property
    def problem(self) -> str:
        return self._file.problem

    @property
    def updated(self) -> float | None:
        return self._file.modified

    def _load(self) -> list[str]:
        try:
            self.index = self._indexes.index_of(self._file.read(), self.name)
        except UserError as error:
            if self.index is None:
                raise
            return [Problem(f"Keeping the last rules: {error}")]
        return describe(self.name, self.index.report, "rule")
