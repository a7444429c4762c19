"""Sending at the end of the reactor's turn, so that system calls come in runs."""

from collections.abc import Callable
from typing import Any


class Outbox:
    """A run of sends wakes the receiver once, and leaves Python's work in the CPU's caches."""

    def __init__(self, reactor: Any) -> None:
        self._reactor = reactor
        self._waiting: list[tuple[Callable[[bytes], None], bytes]] = []

    def add(self, send: Callable[[bytes], None], packet: bytes) -> None:
        if not self._waiting:
            self._reactor.callLater(0, self._flush)
        self._waiting.append((send, packet))

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        for send, packet in waiting:
            send(packet)
