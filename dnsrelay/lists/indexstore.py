"""Compiled lists, kept so that an unchanged list is never compiled twice."""

import hashlib
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from dnsrelay.lists import patterns
from dnsrelay.lists.compiler import compile_list
from dnsrelay.lists.index import INDEX_VERSION, ListIndex
from dnsrelay.storage import files

_BYTES_FOR_A_CHILD_PROCESS = 128 * 1024
_compilers = threading.Semaphore(2)


def file_name(location: str) -> str:
    return hashlib.sha256(location.encode(errors="replace")).hexdigest()[:24]


class IndexStore:
    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder

    def index_of(self, data: bytes, source: str, key: str = "") -> ListIndex:
        """Blocks while it compiles. `key` tells apart sources that are shown under one name."""
        if self._folder is None:
            return ListIndex(_compile(data), source)
        path = self._folder / f"{file_name(key or source)}.index{INDEX_VERSION}"
        digest = hashlib.sha256(data).hexdigest() + sys.byteorder + patterns.ENGINE
        stored = files.read(path, "index", INDEX_VERSION)
        if stored is not None and stored[0].get("digest") == digest:
            return ListIndex(stored[1], source)
        compiled = _compile(data)
        files.write(path, "index", INDEX_VERSION, {"digest": digest}, compiled)
        return ListIndex(compiled, source)


def _compile(data: bytes) -> bytes:
    if len(data) > _BYTES_FOR_A_CHILD_PROCESS:
        # -P keeps the working folder off the child's import path.
        command = [sys.executable, "-P", "-m", "dnsrelay.lists.compiler"]
        with _compilers, suppress(OSError, subprocess.CalledProcessError):
            return subprocess.run(command, input=data, capture_output=True, check=True).stdout
    # Also when there is no child to be had, as for a user who may not run this Python.
    return compile_list(data)
