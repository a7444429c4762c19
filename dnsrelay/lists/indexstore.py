"""Compiled lists and tables, kept so that an unchanged one is never compiled twice."""

import hashlib
import sys
from contextlib import suppress
from pathlib import Path

from dnsrelay.lists import child, patterns
from dnsrelay.lists.index import INDEX_VERSION, ListIndex
from dnsrelay.lists.table import TableFile
from dnsrelay.storage import files

_BYTES_TO_KEEP_A_TABLE = 128 * 1024


def file_name(location: str) -> str:
    return hashlib.sha256(location.encode(errors="replace")).hexdigest()[:24]


class IndexStore:
    """Its methods block while they compile, and may raise UserError."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder

    def index_of(self, data: bytes, source: str, key: str = "") -> ListIndex:
        """`source` is the name to show. `key` is the list's real place, if that is another."""
        return ListIndex(self._compiled("list", data, key or source), source)

    def table_of(self, data: bytes, source: str) -> TableFile:
        if len(data) < _BYTES_TO_KEEP_A_TABLE:
            return TableFile(child.compiled("table", data), source)
        return TableFile(self._compiled("table", data, f"table {source}"), source)

    def _compiled(self, kind: str, data: bytes, key: str) -> bytes:
        if self._folder is None:
            return child.compiled(kind, data)
        path = self._folder / f"{file_name(key)}.index{INDEX_VERSION}"
        digest = hashlib.sha256(data).hexdigest() + sys.byteorder + patterns.ENGINE
        stored = files.read(path, "index", INDEX_VERSION)
        if stored is not None and stored[0].get("digest") == digest:
            return stored[1]
        compiled = child.compiled(kind, data)
        if files.write(path, "index", INDEX_VERSION, {"digest": digest}, compiled):
            for version in range(1, INDEX_VERSION):
                with suppress(OSError):
                    path.with_suffix(f".index{version}").unlink()
        return compiled
