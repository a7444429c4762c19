"""Sending at the end of the reactor's turn, so that system calls come in runs."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Target = TypeVar("Target")


class Outbox(Generic[Target]):
    """A run of sends wakes the receiver once, and leaves Python's work in the CPU's caches."""

    def __init__(self, reactor: Any, send: Callable[[list[Target], list[bytes]], None]) -> None:
        self._reactor = reactor
        self._send = send
        self._targets: list[Target] = []
        self._packets: list[bytes] = []

    def add(self, target: Target, packet: bytes) -> None:
        if not self._targets:
            self._reactor.callLater(0, self._flush)
        self._targets.append(target)
        self._packets.append(packet)

    def _flush(self) -> None:
        targets, packets = self._targets, self._packets
        self._targets, self._packets = [], []
        self._send(targets, packets)
