"""The user's tables and lists, each with its last good contents."""

import gzip
import os
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred

from dnsrelay import limits
from dnsrelay.errors import UserError, counted, explain, printable
from dnsrelay.lists.index import ListIndex
from dnsrelay.lists.indexstore import Indexes
from dnsrelay.lists.table import Table, TableFile, read_table
from dnsrelay.lists.text import Report

_SETTLED_SECONDS = 0.3
_MOST_POLLS_UNSETTLED = 3

Run = Callable[[Callable[[], Any]], Deferred[Any]]  # does what blocks, as on a thread


def read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = file.read(min(size, limits.FILE_BYTES) + 1)
            if size < len(data):  # a pipe, or a file that is growing
                data += file.read(limits.FILE_BYTES)
    except OSError as error:
        raise UserError(
            f"cannot read {printable(str(path))}: {explain(error)}. "
            "Check the path, and that the relay's user may read it."
        ) from None
    if len(data) > limits.FILE_BYTES:
        raise UserError(f"{path} is larger than {limits.FILE_BYTES // limits.MB} MB. Split it.")
    return data


def unzipped(data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=BytesIO(data)).read(limits.DOWNLOAD_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise UserError("its gzip data is damaged or cut off") from None
    if len(data) > limits.DOWNLOAD_BYTES:
        raise UserError(f"it unpacks to over {limits.DOWNLOAD_BYTES // limits.MB} MB")
    return data


class WatchedFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = printable(str(path))
        self._read: tuple[int, ...] | None = None
        self._unsettled = 0
        self._cannot_open = False
        self.problem = ""

    def _stamp(self) -> tuple[int, ...] | None:
        try:
            stat = self.path.stat()
        except OSError:
            return None
        return stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size, stat.st_ino

    def _opens(self) -> bool:
        try:
            self.path.open("rb").close()
        except OSError:
            return False
        return True

    def read(self) -> bytes:
        self._read, self._unsettled = self._stamp(), 0
        try:
            data, self.problem, self._cannot_open = read_file(self.path), "", False
        except UserError as error:
            self.problem, self._cannot_open = str(error), not self._opens()
            raise
        return data

    def changed(self) -> bool:
        """Whether it is time to read again. A file being saved is given a moment."""
        stamp = self._stamp()
        if stamp == self._read:
            return self._cannot_open and self._opens()  # as when descriptors had run out
        self._unsettled += 1
        settled = stamp is not None and abs(time.time() - stamp[0] / 1e9) > _SETTLED_SECONDS
        return settled or self._unsettled > _MOST_POLLS_UNSETTLED

    @property
    def modified(self) -> float | None:
        return self._read[0] / 1e9 if self._read else None


def describe(name: str, report: Report, unit: str) -> list[str]:
    skipped = f", {counted(report.skipped, 'line')} skipped" if report.skipped else ""
    return [f"{name}: {counted(report.rules, unit)}{skipped}", *report.describe(name)]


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


class Tables(_OnDisk):
    """Every table file, merged."""

    def __init__(self, paths: Sequence[Path]) -> None:
        super().__init__()
        self.watched = [WatchedFile(path) for path in paths]
        self.files: dict[str, TableFile] = {}
        self.table = Table()

    def changed(self) -> bool:
        return any(file.changed() for file in self.watched)

    def _load(self) -> list[str]:
        lines = []
        files = dict(self.files)
        for file in self.watched:
            try:
                files[file.name] = read_table(file.read(), file.name)
            except UserError as error:
                if file.name not in files:
                    raise
                lines.append(f"Keeping the last rules: {error}")
            else:
                lines += describe(file.name, files[file.name].report, "name")
        self.files, self.table = files, Table(files.values())
        return lines


class ListFile(_OnDisk):
    def __init__(self, path: Path, indexes: Indexes) -> None:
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
            return [f"Keeping the last rules: {error}"]
        return describe(self.name, self.index.report, "rule")
