"""The user's tables and lists, each with its last good contents."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from twisted.internet.defer import Deferred

from dnsrelay.errors import UserError, WarningLine
from dnsrelay.lists.index import ListIndex
from dnsrelay.lists.indexstore import IndexStore
from dnsrelay.lists.reading import as_specified, describe
from dnsrelay.lists.spec import EVERY_NAME, ListSpec
from dnsrelay.lists.table import Table, TableFile
from dnsrelay.lists.unpack import unpacked
from dnsrelay.storage.userfiles import WatchedFile

T = TypeVar("T")
Run = Callable[[Callable[[], Any]], Deferred[Any]]  # does what blocks, as on a thread


def _compiled(file: WatchedFile, compile: Callable[[bytes], T]) -> T:
    """Read and compile it. Raises UserError, whose text becomes the file's problem."""
    data = file.read()
    try:
        return compile(unpacked(data))
    except UserError as error:
        file.problem = f"cannot use {file.name}: {error}."
        raise UserError(file.problem) from None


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

    def __init__(self, paths: Sequence[Path], indexes: IndexStore) -> None:
        super().__init__()
        self._indexes = indexes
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
                files[file.name] = _compiled(
                    file, partial(self._indexes.table_of, source=file.name)
                )
            except UserError as error:
                if file.name not in files:
                    raise
                lines.append(WarningLine(f"Keeping the last rules: {error}"))
            else:
                lines += files[file.name].report.summary(file.name, "name")
        self.files, self.table = files, Table(files.values())
        return lines


class ListFile(_OnDisk):
    def __init__(self, spec: ListSpec, name: str, indexes: IndexStore) -> None:
        super().__init__()
        self._spec = spec
        self._file = WatchedFile(Path(spec.source))
        self._indexes = indexes
        self.name = name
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
            compile = partial(self._indexes.index_of, source=self.name, key=self._file.name)
            self.index = as_specified(_compiled(self._file, compile), self._spec)
        except UserError as error:
            if self.index is None:
                raise
            return [WarningLine(f"Keeping the last rules: {error}")]
        return describe(self.index, self._spec)


class Everything(_OnDisk):
    """The built-in list that blocks every name."""

    problem = ""
    updated = None

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.index: ListIndex | None = IndexStore().index_of(EVERY_NAME, name)

    def changed(self) -> bool:
        return False

    def _load(self) -> list[str]:
        return [f"{self.name}: every name"]
