"""Writing the log. A slow, blocked or closed destination loses lines but delays no answer."""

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
    """A log observer that writes from its own thread.

    The thread begins only in `start`, because threads do not survive twistd's fork.
    """

    def __init__(
        self, write: Callable[[bytes], object], format: Format = formatEventAsClassicLogText
    ) -> None:
        self._format = format
        self._write = write
        # Twisted logs from signal handlers, where any queue with a lock could deadlock.
        self._lines: SimpleQueue[str | None] = SimpleQueue()
        self._queued = self._taken = self._written = self._dropped = 0  # lines
        self._wait_seconds_left: float | None = None  # set by `finish`
        self._prefix = 0, ""  # a second, and the prefix for lines logged in that second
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
        if text := self._with_prefixes(event, lines) if lines else self._format(event):
            self._put(text)

    def _with_prefixes(self, event: dict[str, Any], lines: list[str]) -> str:
        if "\n" in lines[0]:  # with -d, one query's entry has several lines
            return "".join(self._format(event | {"text": line}) or "" for line in lines)
        if (second := int(event["log_time"])) != self._prefix[0]:
            self._prefix = second, (self._format(event | {"text": "\0"}) or "").partition("\0")[0]
        prefix = self._prefix[1]
        return prefix + f"\n{prefix}".join(lines) + "\n"

    def _put(self, text: str) -> None:
        self._queued += text.count("\n")
        self._lines.put(text)
        if self._wait_seconds_left is not None:
            self._wait_until_written()

    def finish(self) -> None:
        """From now on, wait for each line to be written.

        After a signal, twistd ends the process with that signal, so no exit handler runs.
        """
        self._wait_seconds_left = _SECONDS_TO_DRAIN
        self._wait_until_written()

    def _wait_until_written(self) -> None:
        while (
            self._written < self._queued and self._wait_seconds_left and self._wait_seconds_left > 0
        ):
            time.sleep(_BURST_SECONDS)
            self._wait_seconds_left -= _BURST_SECONDS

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
            time.sleep(_BURST_SECONDS)  # collect a burst of lines into one write
            lines += [self._lines.get() for _ in range(self._lines.qsize())]
            text = "".join(filter(None, lines))
            self._taken += text.count("\n")
            with suppress(OSError, ValueError):
                self._write(text.encode(errors="backslashreplace"))
            self._written = self._taken


def to_terminal() -> LogOutput:
    # sys.stdout is not used, because Twisted redirects it and Python waits for its lock at exit.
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
    """Format an event for the journal, which adds the time and reads the priority from a prefix."""
    priority = _SYSLOG_PRIORITIES[event.get("log_level", LogLevel.info).name]
    text = eventAsText(event, includeTimestamp=False, includeSystem=False)
    return "".join(f"<{priority}>{line}\n" for line in text.splitlines())
