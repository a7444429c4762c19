"""Sending packets at the end of a reactor iteration, so that the system calls are grouped."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Target = TypeVar("Target")


class Outbox(Generic[Target]):
    """Collects packets and sends them together.

    This wakes the receiver only once, and keeps Python's work in the CPU's caches.
    """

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
