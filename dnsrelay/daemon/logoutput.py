"""Where the log goes. A slow, blocked or closed destination costs lines, never answers."""

import atexit
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from twisted.logger import ILogObserver, formatEventAsClassicLogText
from twisted.python.logfile import LogFile
from zope.interface import implementer

from dnsrelay.errors import UserError, explain
from dnsrelay.limits import MB

_MOST_WAITING_LINES = 20_000
_SECONDS_TO_DRAIN = 1
_ROTATE_BYTES = 10 * MB
_ROTATED_FILES = 5


@implementer(ILogObserver)
class LogOutput:
    """Writes from a thread of its own, once started: no thread survives twistd's fork."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write = write
        # Twisted logs from signal handlers, where any queue with a lock could deadlock.
        self._lines: SimpleQueue[str | None] = SimpleQueue()
        self._dropped = 0
        self._thread = threading.Thread(target=self._run, name="dnsrelay log", daemon=True)
        atexit.register(self.close)

    def __call__(self, event: dict[str, Any]) -> None:
        if self._lines.qsize() >= _MOST_WAITING_LINES:
            self._dropped += 1
            return
        if self._dropped:
            self._lines.put(f"{self._dropped:,} lines were dropped: the log was not read\n")
            self._dropped = 0
        if text := formatEventAsClassicLogText(event):
            self._lines.put(text)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._lines.put(None)
        if self._thread.ident is None:
            self._run()
        else:
            self._thread.join(_SECONDS_TO_DRAIN)

    def _run(self) -> None:
        lines: list[str | None] = []
        while None not in lines:
            lines = [self._lines.get()]
            time.sleep(0.01)  # lines come in bursts; write each burst at once
            lines += [self._lines.get() for _ in range(self._lines.qsize())]
            with suppress(OSError, ValueError):
                self._write("".join(filter(None, lines)).encode(errors="backslashreplace"))


def to_terminal() -> LogOutput:
    # Not sys.stdout: Twisted redirects that, and Python waits for its lock at exit.
    try:
        descriptor = os.dup(sys.__stdout__.fileno()) if sys.__stdout__ else None
    except (OSError, ValueError):
        descriptor = None

    def write(data: bytes) -> None:
        while data and descriptor is not None:
            data = data[os.write(descriptor, data) :]

    return LogOutput(write)


class RotatedFile:
    def __init__(self, path: Path) -> None:
        self._rotation_wanted = False
        try:
            self._file = LogFile.fromFullPath(
                str(path), _ROTATE_BYTES, defaultMode=0o600, maxRotatedFiles=_ROTATED_FILES
            )
        except OSError as error:
            raise UserError(
                f"cannot write the log to {path}: {explain(error)}. "
                "Name a file in a folder that exists and may be written to."
            ) from None

    def rotate_soon(self) -> None:
        self._rotation_wanted = True

    def __call__(self, data: bytes) -> None:
        if self._file._file.closed:  # a rotation failed half-way, as when Windows refuses a rename
            self._file.reopen()
            self._file.size = 0
        if self._rotation_wanted:
            self._rotation_wanted = False
            self._file.rotate()
        self._file.write(data)
