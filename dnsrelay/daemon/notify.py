"""Telling systemd how the relay is doing, as sd_notify(3) describes. Elsewhere it does nothing."""

import os
import socket
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from twisted.application.service import MultiService

from dnsrelay.periodic import PeriodicTask


class Notifier(MultiService):
    """Start it once the relay listens."""

    def __init__(self, reactor: Any, environment: Mapping[str, str] = os.environ) -> None:
        super().__init__()
        self._address = environment.get("NOTIFY_SOCKET", "")
        if self._address.startswith("@"):  # an abstract name
            self._address = "\0" + self._address[1:]
        microseconds = environment.get("WATCHDOG_USEC", "")
        is_ours = environment.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        if microseconds.isdecimal() and int(microseconds) and is_ours:
            # From the reactor, so that it stops when answering does.
            seconds = int(microseconds) / 3e6
            self.addService(PeriodicTask(reactor, seconds, lambda: self._send("WATCHDOG=1")))

    def startService(self) -> None:
        super().startService()
        self._send("READY=1")

    def stopService(self) -> Any:
        self._send("STOPPING=1")
        return super().stopService()

    @contextmanager
    def reloading(self) -> Iterator[None]:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
        try:
            yield
        finally:
            self._send("READY=1")  # with the old settings, if the new are bad

    def _send(self, message: str) -> None:
        if self._address and sys.platform != "win32":
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
                sock.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
