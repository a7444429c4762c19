"""Checking files for changes without making a file call on the event loop."""

import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dnsrelay.storage import hangs
from dnsrelay.storage.userfiles import WatchedFile

_CHECK_SECONDS = 1.0
_RECHECK_SECONDS = 0.4  # the shorter interval while a file is being saved
_SLOW_SECONDS = 0.4
_UNUSED_SECONDS = 10.0


class _FileCheck(NamedTuple):
    """A check of one file that is in progress."""

    path: Path
    thread: threading.Thread
    began: float


class Watcher:
    """Sets `due` on each file that has changed. One daemon thread checks all the files in turn.

    If that thread gets stuck on a file, a new thread takes over the other files. The thread ends by
    itself when `watch` is no longer called, so there is nothing to start or stop.
    """

    def __init__(self) -> None:
        self._files: Sequence[WatchedFile] = ()
        self._watched_at = 0.0
        self._thread: threading.Thread | None = None
        self._checks: dict[Path, _FileCheck] = {}  # the checks that have not returned yet

    def watch(self, files: Sequence[WatchedFile]) -> None:
        """Call this about twice a second with the files to watch. It never blocks."""
        self._files, self._watched_at = files, time.monotonic()
        for check in self._checks.copy().values():
            waited = self._watched_at - check.began
            if check.thread is self._thread:
                if waited > _SLOW_SECONDS:
                    self._thread = None
            elif waited > hangs.HUNG_SECONDS:
                hangs.abandon(check.path, check.thread)
        if files and not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._run, name="file watcher", daemon=True)
            self._thread.start()

    def _run(self) -> None:
        thread = threading.current_thread()
        while (files := self._files) and time.monotonic() - self._watched_at < _UNUSED_SECONDS:
            for file in files:
                if thread is self._thread and file.path not in self._checks:
                    self._checks[file.path] = _FileCheck(file.path, thread, time.monotonic())
                    try:
                        file.changed()
                    finally:
                        del self._checks[file.path]
            if thread is not self._thread:
                return
            being_saved = any(file.being_saved for file in files)
            time.sleep(_RECHECK_SECONDS if being_saved else _CHECK_SECONDS)
