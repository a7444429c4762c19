"""Reporting the relay's state to systemd, as in sd_notify(3). Without systemd, nothing is sent."""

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
    """Sends readiness and watchdog messages. Start it after the relay has begun to listen."""

    def __init__(self, reactor: Any, environment: Mapping[str, str] = os.environ) -> None:
        super().__init__()
        self._address = environment.get("NOTIFY_SOCKET", "")
        if self._address.startswith("@"):  # an abstract name
            self._address = "\0" + self._address[1:]
        microseconds = environment.get("WATCHDOG_USEC", "")
        is_ours = environment.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        if microseconds.isdecimal() and int(microseconds) and is_ours:
            # The reactor sends the watchdog messages, so they stop if the relay hangs.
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
            self._send("READY=1")  # also after a failed reload, which keeps the old settings

    def _send(self, message: str) -> None:
        if self._address and sys.platform != "win32":
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
                sock.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
