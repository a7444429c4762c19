"""Receiving and sending datagrams in batches, with the calls that every system has."""

import socket
import sys
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from dnsrelay.platform import PORTABLE, system

BATCH = 64
LARGEST_QUERY = 4096
CONTROL_SIZE = 64

# Without IP_PKTINFO, a wildcard socket cannot tell which address a query was sent to.
KNOWS_DESTINATION = system.IP_PKTINFO is not None and not PORTABLE

Send = Callable[[bytes], None]
Control = list[tuple[int, int, bytes]]


class Datagrams(Protocol):
    """Batched I/O on one UDP socket."""

    name: str  # for the log

    def receive(self) -> tuple[list[bytes], Sequence[str | bytes]]:
        """Return the waiting packets, and their senders' addresses as text or packed bytes."""

    def answer(self, replies: Sequence[bytes | None]) -> None:
        """Answer the batch last received; None leaves a packet unanswered."""

    def peer(self, index: int) -> Any:
        """Return what `send` needs to answer one packet of the last batch later."""

    def port(self, index: int) -> int:
        """Return the source port of one packet of the last batch."""

    def send(self, peers: Sequence[Any], replies: Sequence[bytes]) -> None:
        """Send replies to saved peers. Do not call this between `receive` and `answer`."""


class DrainLoop:
    """The portable implementation of Datagrams, with one system call for each packet."""

    name = "one system call for each packet"

    def __init__(self, sock: socket.socket, wildcard: bool) -> None:
        self._socket = sock
        self._wildcard = wildcard
        self._peers: list[tuple[Any, Control]] = []

    def receive(self) -> tuple[list[bytes], Sequence[str | bytes]]:
        packets = []
        self._peers = peers = []
        control: Control = []
        for _ in range(BATCH):
            try:
                if sys.platform != "win32" and self._wildcard:
                    packet, control, _, peer = self._socket.recvmsg(LARGEST_QUERY, CONTROL_SIZE)
                else:
                    packet, peer = self._socket.recvfrom(LARGEST_QUERY)
            except BlockingIOError:
                break
            except OSError:
                continue  # Windows reports an earlier ICMP error, or an oversized packet, here
            packets.append(packet)
            peers.append((peer, control))
        return packets, [peer[0] for peer, _ in peers]

    def answer(self, replies: Sequence[bytes | None]) -> None:
        for reply, peer in zip(replies, self._peers, strict=True):
            if reply is not None:
                _send_one(self._socket, *peer, reply)

    def peer(self, index: int) -> tuple[Any, Control]:
        return self._peers[index]

    def port(self, index: int) -> int:
        return int(self._peers[index][0][1])

    def send(self, peers: Sequence[tuple[Any, Control]], replies: Sequence[bytes]) -> None:
        for reply, peer in zip(replies, peers, strict=True):
            _send_one(self._socket, *peer, reply)


def _send_one(sock: socket.socket, peer: Any, control: Control, reply: bytes) -> None:
    try:
        if sys.platform != "win32" and control:
            sock.sendmsg([reply], [_as_source(*control[0])], 0, peer)
        else:
            sock.sendto(reply, peer)
    except OSError:
        return  # a full buffer or a lost route: the client asks again


def _as_source(level: int, kind: int, data: bytes) -> tuple[int, int, bytes]:
    """Make a reply come from the address that was queried. IPv4 may use any interface."""
    if level == socket.IPPROTO_IP:
        # in_pktinfo has two addresses, and macOS fills in only the second.
        local = data[4:8] if any(data[4:8]) else data[8:12]
        data = bytes(4) + local + bytes(4)
    return level, kind, data
