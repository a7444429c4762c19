"""Where the log goes. A slow, blocked or closed destination costs lines, never answers."""

import atexit
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from twisted.logger import ILogObserver, LogLevel, eventAsText, formatEventAsClassicLogText
from zope.interface import implementer

from dnsrelay.platform import system

_MAX_WAITING_LINES = 20_000
_SECONDS_TO_DRAIN = 1
_BURST_SECONDS = 0.01
_SYSLOG_PRIORITIES = {"debug": 7, "info": 6, "warn": 4, "error": 3, "critical": 2}

Format = Callable[[dict[str, Any]], str | None]


@implementer(ILogObserver)
class LogOutput:
    """Writes from a thread of its own, once started: no thread survives twistd's fork."""

    def __init__(
        self, write: Callable[[bytes], object], format: Format = formatEventAsClassicLogText
    ) -> None:
        self._format = format
        self._write = write
        # Twisted logs from signal handlers, where any queue with a lock could deadlock.
        self._lines: SimpleQueue[str | None] = SimpleQueue()
        self._queued = self._taken = self._written = self._dropped = 0  # lines
        self._patience: float | None = None  # the seconds that are left for waiting, at the end
        self._head = 0, ""  # what comes before each line in that second
        self._thread = threading.Thread(target=self._run, name="dnsrelay log", daemon=True)
        atexit.register(self.close)

    def __call__(self, event: dict[str, Any]) -> None:
        lines = event.get("lines", ())
        if self._queued - self._taken >= _MAX_WAITING_LINES:
            self._dropped += len(lines) or 1
            return
        if self._dropped:
            self._put(f"{self._dropped:,} lines were dropped: the log was not read\n")
            self._dropped = 0
        if text := self._each_with_a_head(event, lines) if lines else self._format(event):
            self._put(text)

    def _each_with_a_head(self, event: dict[str, Any], lines: list[str]) -> str:
        if "\n" in lines[0]:  # as with -d
            return "".join(self._format(event | {"text": line}) or "" for line in lines)
        if (second := int(event["log_time"])) != self._head[0]:
            self._head = second, (self._format(event | {"text": "\0"}) or "").partition("\0")[0]
        head = self._head[1]
        return head + f"\n{head}".join(lines) + "\n"

    def _put(self, text: str) -> None:
        self._queued += text.count("\n")
        self._lines.put(text)
        if self._patience is not None:
            self._wait_until_written()

    def finish(self) -> None:
        """From now on, wait for each line to be written.

        After a signal, twistd ends the process with that signal, so no exit handler runs.
        """
        self._patience = _SECONDS_TO_DRAIN
        self._wait_until_written()

    def _wait_until_written(self) -> None:
        while self._written < self._queued and self._patience and self._patience > 0:
            time.sleep(_BURST_SECONDS)
            self._patience -= _BURST_SECONDS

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
            time.sleep(_BURST_SECONDS)  # lines come in bursts; write each burst at once
            lines += [self._lines.get() for _ in range(self._lines.qsize())]
            text = "".join(filter(None, lines))
            self._taken += text.count("\n")
            with suppress(OSError, ValueError):
                self._write(text.encode(errors="backslashreplace"))
            self._written = self._taken


def to_terminal() -> LogOutput:
    # Not sys.stdout: Twisted redirects that, and Python waits for its lock at exit.
    try:
        descriptor = os.dup(sys.__stdout__.fileno()) if sys.__stdout__ else None
    except (OSError, ValueError):
        descriptor = None

    def write(data: bytes) -> None:
        while data and descriptor is not None:
            data = data[os.write(descriptor, data) :]

    if descriptor is not None and system.is_journal(descriptor):
        return LogOutput(write, _for_the_journal)
    return LogOutput(write)


def _for_the_journal(event: dict[str, Any]) -> str:
    """It adds the time itself, and takes each line's priority from a prefix."""
    priority = _SYSLOG_PRIORITIES[event.get("log_level", LogLevel.info).name]
    text = eventAsText(event, includeTimestamp=False, includeSystem=False)
    return "".join(f"<{priority}>{line}\n" for line in text.splitlines())
