"""Storing compiled lists and tables, so that an unchanged file is not compiled again."""

import hashlib
import os
import re
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

from dnsrelay.lists.compiling import child, patterns
from dnsrelay.lists.compiling.index import INDEX_VERSION, ListIndex
from dnsrelay.lists.tables.table import TableFile
from dnsrelay.storage import files, hangs

_BYTES_TO_KEEP_A_TABLE = 128 * 1024
_UNDO_SECONDS = 7 * 86400
_OUR_FILE = re.compile(r"[0-9a-f]{24}\.(list|check|index\d+)")

Keep = Callable[[], None]


def file_name(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()[:24]


def table_key(source: str) -> str:
    return f"table {source}"


class IndexStore:
    """Compiles lists and tables, and stores the results in a folder if it has one.

    Every method blocks. The methods that compile may raise UserError.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder

    def index_of(self, data: bytes, source: str, key: str = "") -> ListIndex:
        """`source` is the name to show. `key` is the list's path or URL, if that is different."""
        index, keep = self.draft_of(data, source, key or source)
        keep()
        return index

    def draft_of(self, data: bytes, source: str, key: str) -> tuple[ListIndex, Keep]:
        """Compile a list that may be rejected. Call the returned function to store the result."""
        compiled, keep = self._compiled("list", data, key)
        return ListIndex(compiled, source), keep

    def table_of(self, data: bytes, source: str) -> TableFile:
        if len(data) < _BYTES_TO_KEEP_A_TABLE:
            return TableFile(child.compiled("table", data), source)
        compiled, keep = self._compiled("table", data, table_key(source))
        keep()
        return TableFile(compiled, source)

    def _compiled(self, kind: str, data: bytes, key: str) -> tuple[bytes, Keep]:
        if self._folder is None:
            return child.compiled(kind, data), lambda: None
        path = self._folder / f"{file_name(key)}.index{INDEX_VERSION}"
        digest = hashlib.sha256(data).hexdigest() + sys.byteorder + patterns.ENGINE
        with suppress(hangs.HungError):
            stored = files.read_unless_hung(path, "index", INDEX_VERSION)
            if stored is not None and stored[0].get("digest") == digest:
                return stored[1], lambda: None
        compiled = child.compiled(kind, data)

        def keep() -> None:
            if files.write_unless_hung(path, "index", INDEX_VERSION, {"digest": digest}, compiled):
                with suppress(hangs.HungError):
                    hangs.call(path.parent, partial(_remove_older_versions, path))

        return compiled, keep

    def remove_unused(self, in_use: Iterable[str], just_removed: Iterable[str] = ()) -> None:
        """Delete the files of keys that are not in use.

        The most recently removed subscriptions are kept for a week, so that Undo can restore them
        without the network.
        """
        if folder := self._folder:
            used, removed = set(map(file_name, in_use)), set(map(file_name, just_removed))
            # The folder may not be there yet, or may be read-only.
            with suppress(OSError, hangs.HungError):
                hangs.call(folder, partial(_remove_unused, folder, used, removed))


def _remove_unused(folder: Path, used: set[str], just_removed: set[str]) -> None:
    ours = [path for path in folder.iterdir() if _OUR_FILE.fullmatch(path.name)]
    unused = [path for path in ours if path.stem not in used]
    copies, now = [path for path in unused if path.suffix == ".list"], time.time()
    for path in copies:
        if path.stem in just_removed:
            os.utime(path, (now, now))  # marks them as recently removed for the next start
    times = {path.stem: path.stat().st_mtime for path in copies}
    last = max(times.values(), default=0)
    kept = just_removed & times.keys() or {
        stem for stem, when in times.items() if when == last and abs(now - when) < _UNDO_SECONDS
    }
    for path in unused:
        if path.stem not in kept:
            path.unlink(missing_ok=True)


def _remove_older_versions(index: Path) -> None:
    for version in range(1, INDEX_VERSION):
        with suppress(OSError):
            index.with_suffix(f".index{version}").unlink()
