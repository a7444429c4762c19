"""The user's tables and lists, each with its last good contents."""

import copy
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from twisted.internet.defer import Deferred

from dnsrelay.errors import UserError, WarningLine
from dnsrelay.lists.compiling.index import ListIndex
from dnsrelay.lists.compiling.indexstore import IndexStore, table_key
from dnsrelay.lists.sources import catalog
from dnsrelay.lists.sources.reading import as_specified, describe, not_understood
from dnsrelay.lists.sources.spec import BUILT_IN, ListSpec
from dnsrelay.lists.sources.unpack import unpacked
from dnsrelay.lists.tables.table import Table, TableFile
from dnsrelay.problems import Problem, ProblemKind
from dnsrelay.storage.userfiles import HungFileError, UnreadableError, WatchedFile

T = TypeVar("T", ListIndex, TableFile)
Run = Callable[[Callable[[], Any]], Deferred[Any]]  # runs blocking work, for example on a thread


class _OnDisk(Generic[T]):
    """A table or list in a file.

    If the file becomes unusable, its last good version stays in use.
    """

    _noun: str

    def __init__(self, path: Path, indexes: IndexStore) -> None:
        self._file = WatchedFile(path)
        self._indexes = indexes
        self._error: UserError | None = None
        self._is_new = True
        self.name = self.key = self._file.name
        self.index: T | None = None

    def _compile(self, data: bytes) -> T:
        raise NotImplementedError

    def _describe(self, index: T) -> list[str]:
        raise NotImplementedError

    @property
    def watched(self) -> Sequence[WatchedFile]:
        return [self._file]

    @property
    def updated(self) -> float | None:
        return self._file.modified

    def changed(self) -> bool:
        return self._file.due

    def for_reload(self) -> Self:
        fresh = copy.copy(self)
        fresh._file = WatchedFile(self._file.path)
        return fresh

    def load(self) -> list[str]:
        is_new, self._is_new = self._is_new, False
        lines = self._read()
        # A new file that cannot be read is a mistake in the settings. A hung disk is not.
        if is_new and self._error and not isinstance(self._error, HungFileError):
            raise UserError(self.problem)
        outcome = "its last good version stays in use" if self.index else "not loaded"
        return lines or [WarningLine(f"{self.name}: {outcome}; {self.problem}")]

    async def refresh(self, run: Run) -> list[str]:
        lines: list[str] = await run(self._read)
        return lines

    def _read(self) -> list[str]:
        try:
            self.index = index = self._compile(unpacked(self._file.read()))
        except UserError as error:
            # Drop the traceback, because its frames would keep the whole file in memory.
            self._error, error.__context__ = error.with_traceback(None), None
            return []
        self._error = None
        return self._describe(index)

    def _current_error(self) -> UserError | None:
        return HungFileError(self._file.path) if self._file.hung else self._error

    @property
    def problem(self) -> str:
        error = self._current_error()
        if error is None or isinstance(error, UnreadableError):
            return str(error or "")
        return f"cannot use {self._file.name}: {error}."

    def problems(self) -> list[Problem]:
        error = self._current_error()
        if error is None:
            return not_understood(self.name, self._noun, self.index)
        what = f"the {self._noun} {self.name}"
        if self.name != self._file.name:
            what += f" in {self._file.name}"
        if isinstance(error, UnreadableError):
            cause, cure = f"Cannot read {what}: {error.reason}.", error.cure
        else:
            cause, cure = f"Cannot use {what}: {error}.", "Correct the file and save it again."
        effect = "Its last good version stays in use." if self.index else "It has no effect."
        return [Problem(ProblemKind.LIST, self.name, cause, effect, cure, severe=not self.index)]


class TableSource(_OnDisk[TableFile]):
    _noun = "table"

    def __init__(self, path: Path, indexes: IndexStore) -> None:
        super().__init__(path, indexes)
        self.key = table_key(self.name)

    def _compile(self, data: bytes) -> TableFile:
        return self._indexes.table_of(data, self.name)

    def _describe(self, index: TableFile) -> list[str]:
        return index.report.summary(self.name, "name")


class TableFiles:
    """Every table file, merged."""

    def __init__(self, sources: dict[Path, TableSource]) -> None:
        self.sources = sources
        self._table = Table()

    @property
    def table(self) -> Table:
        files = [source.index for source in self.sources.values() if source.index]
        if files != self._table.files:
            self._table = Table(files)
        return self._table


class ListFile(_OnDisk[ListIndex]):
    _noun = "list"

    def __init__(self, spec: ListSpec, name: str, indexes: IndexStore) -> None:
        super().__init__(Path(spec.source), indexes)
        self._spec = spec
        self.name = name

    def _compile(self, data: bytes) -> ListIndex:
        return as_specified(self._indexes.index_of(data, self.name, self.key), self._spec)

    def _describe(self, index: ListIndex) -> list[str]:
        return describe(index, self._spec)


class BuiltInList:
    """A list of the catalogue that needs no download."""

    problem = ""
    updated = None
    watched = ()

    def __init__(self, spec: ListSpec, name: str) -> None:
        self.name, self.key = name, str(spec.source)
        self._spec = spec
        self.index = as_specified(IndexStore().index_of(catalog.BUILT_IN[self.key], name), spec)

    def problems(self) -> list[Problem]:
        return []

    def load(self) -> list[str]:
        if self.key == BUILT_IN:
            return [f"{self.name}: every name"]
        return [*describe(self.index, self._spec), *catalog.NOTES.get(self.key, [])]

    def for_reload(self) -> Self:
        return self

    def changed(self) -> bool:
        return False

    async def refresh(self, run: Run) -> list[str]:
        return []
