"""Looking for changes to files without a file call on the event loop."""

import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dnsrelay.storage import hangs
from dnsrelay.storage.userfiles import WatchedFile

_LOOK_SECONDS = 1.0
_SECOND_LOOK_SECONDS = 0.4  # at a file that is being saved
_SLOW_SECONDS = 0.4
_UNUSED_SECONDS = 10.0


class _Look(NamedTuple):
    path: Path
    thread: threading.Thread
    began: float


class Watcher:
    """Sets `due` on each file that has changed. One daemon thread looks at them all in turn.

    If that thread gets stuck on a file, a new one takes over the other files. The thread ends by
    itself when `watch` is no longer called, so there is nothing to start or stop.
    """

    def __init__(self) -> None:
        self._files: Sequence[WatchedFile] = ()
        self._watched_at = 0.0
        self._thread: threading.Thread | None = None
        self._looks: dict[Path, _Look] = {}  # that have not returned yet

    def watch(self, files: Sequence[WatchedFile]) -> None:
        """Call it about twice a second, with the files that matter now. It never blocks."""
        self._files, self._watched_at = files, time.monotonic()
        for look in self._looks.copy().values():
            waited = self._watched_at - look.began
            if look.thread is self._thread:
                if waited > _SLOW_SECONDS:
                    self._thread = None
            elif waited > hangs.HUNG_SECONDS:
                hangs.abandon(look.path, look.thread)
        if files and not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._run, name="file watcher", daemon=True)
            self._thread.start()

    def _run(self) -> None:
        thread = threading.current_thread()
        while (files := self._files) and time.monotonic() - self._watched_at < _UNUSED_SECONDS:
            for file in files:
                if thread is self._thread and file.path not in self._looks:
                    self._looks[file.path] = _Look(file.path, thread, time.monotonic())
                    try:
                        file.changed()
                    finally:
                        del self._looks[file.path]
            if thread is not self._thread:
                return
            being_saved = any(file.being_saved for file in files)
            time.sleep(_SECOND_LOOK_SECONDS if being_saved else _LOOK_SECONDS)
