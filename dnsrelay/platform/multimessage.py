"""Receiving and sending a batch of datagrams in one system call each. Linux only.

Python has no recvmmsg or sendmmsg, so they are called through ctypes. Peer N, which is an address
with its control message, belongs to packet N of the batch.
"""

import ctypes
import mmap
import socket
import struct
import sys
from collections.abc import Sequence
from itertools import compress
from typing import Any

from dnsrelay.platform import PORTABLE
from dnsrelay.platform.datagrams import (
    BATCH,
    CONTROL_SIZE,
    LARGEST_QUERY,
    Datagrams,
    DrainLoop,
)

_NAME_SIZE = 32  # a sockaddr_in6 has 28 bytes
_PEER_SIZE = _NAME_SIZE + CONTROL_SIZE
_CONTROL_HEAD = struct.Struct("@Nii")  # cmsghdr: length, level and type


class _Vector(ctypes.Structure):
    """struct iovec."""

    _fields_ = [("base", ctypes.c_void_p), ("length", ctypes.c_size_t)]


class _Header(ctypes.Structure):
    """struct msghdr."""

    _fields_ = [
        ("name", ctypes.c_void_p),
        ("name_length", ctypes.c_uint32),
        ("vector", ctypes.c_void_p),
        ("vector_count", ctypes.c_size_t),
        ("control", ctypes.c_void_p),
        ("control_length", ctypes.c_size_t),
        ("flags", ctypes.c_int),
    ]


class _Message(ctypes.Structure):
    """struct mmsghdr."""

    _fields_ = [("header", _Header), ("length", ctypes.c_uint32)]


def _column(rows: Any, offset: int, code: Any = "L") -> Any:
    """One field of every row of a batch, as a view that is cheap to index."""
    view, size = memoryview(rows).cast("B"), struct.calcsize(code)
    return view.cast(code)[offset // size :: len(view) // BATCH // size]


def _address_of(buffer: mmap.mmap) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer))


class MultiMessage:
    """The Linux implementation of Datagrams, which uses recvmmsg and sendmmsg."""

    name = "recvmmsg and sendmmsg"

    def __init__(self, sock: socket.socket, wildcard: bool, libc: Any) -> None:
        self._socket = sock
        self._wildcard = wildcard
        self._recvmmsg, self._sendmmsg = libc.recvmmsg, libc.sendmmsg
        self._is_ipv4 = sock.family == socket.AF_INET
        self._packets = mmap.mmap(-1, BATCH * LARGEST_QUERY)  # no reply over UDP is larger
        self._peers = mmap.mmap(-1, BATCH * _PEER_SIZE)
        self._packets_address = _address_of(self._packets)
        self._incoming, self._in_vectors = self._messages()
        self._outgoing, self._out_vectors = self._messages()
        self._from_slot = [ctypes.byref(self._outgoing[index]) for index in range(BATCH)]

        self._received_sizes = _column(self._incoming, _Message.length.offset, "I")
        self._vectors = [struct.Struct(f"{2 * count}N") for count in range(BATCH + 1)]
        self._received_controls = _column(self._incoming, _Header.control_length.offset)
        self._reply_controls = _column(self._outgoing, _Header.control_length.offset)
        self._control_sizes = _column(self._peers, _NAME_SIZE)

        self._starts = list(range(0, len(self._packets), LARGEST_QUERY))
        start, size = (4, 4) if self._is_ipv4 else (8, 16)  # the address within a sockaddr
        host = f"{start}x{size}s{_PEER_SIZE - start - size}x"
        self._hosts = [struct.Struct(host * count) for count in range(BATCH + 1)]
        peers = range(0, len(self._peers), _PEER_SIZE)
        self._peer_slices = [slice(start, start + _PEER_SIZE) for start in peers]

    def _messages(self) -> tuple[Any, Any]:
        messages, vectors = (_Message * BATCH)(), (_Vector * BATCH)()
        for index, (message, vector) in enumerate(zip(messages, vectors, strict=True)):
            vector.base = self._packets_address + index * LARGEST_QUERY
            vector.length = LARGEST_QUERY
            header = message.header
            header.name = _address_of(self._peers) + index * _PEER_SIZE
            header.name_length = 16 if self._is_ipv4 else 28
            header.vector, header.vector_count = ctypes.addressof(vector), 1
            if self._wildcard:
                header.control, header.control_length = header.name + _NAME_SIZE, CONTROL_SIZE
        return messages, vectors

    def receive(self) -> tuple[list[bytes], Sequence[str | bytes]]:
        # The socket does not block, so this takes what is there and waits for no more.
        count = max(self._recvmmsg(self._socket.fileno(), self._incoming, BATCH, 0, None), 0)
        if self._wildcard:
            self._prepare_reply_sources(count)
        buffer = self._packets
        spans = zip(self._starts, self._received_sizes[:count].tolist(), strict=False)
        packets = [buffer[start : start + size] for start, size in spans]
        return packets, self._hosts[count].unpack_from(self._peers)

    def _prepare_reply_sources(self, count: int) -> None:
        """Reuse each query's control message (its destination) to set its reply's source."""
        for index in range(count):
            if not self._received_controls[index]:
                self._control_sizes[index] = 0
            self._received_controls[index] = CONTROL_SIZE
            if self._is_ipv4:  # leave the choice of interface to the routing table
                interface = index * _PEER_SIZE + _NAME_SIZE + _CONTROL_HEAD.size
                self._peers[interface : interface + 4] = b"\0\0\0\0"

    def answer(self, replies: Sequence[bytes | None]) -> None:
        given = list(filter(None, replies))
        if len(given) == len(replies):
            self._send_batch(given)
        else:
            peers = self._peers
            self.send([peers[peer] for peer in compress(self._peer_slices, replies)], given)

    def peer(self, index: int) -> bytes:
        return self._peers[self._peer_slices[index]]

    def port(self, index: int) -> int:
        # The port has this offset in IPv4 and IPv6 sockaddrs.
        return int.from_bytes(self.peer(index)[2:4])

    def send(self, peers: Sequence[bytes], replies: Sequence[bytes]) -> None:
        for start in range(0, len(replies), BATCH):
            joined = b"".join(peers[start : start + BATCH])
            self._peers[: len(joined)] = joined
            self._send_batch(replies[start : start + BATCH])

    def _send_batch(self, replies: Sequence[bytes]) -> None:
        count = len(replies)
        if not count:
            return
        self._packets.seek(0)
        self._packets.write(b"".join(replies))
        vectors: list[int] = []
        address = self._packets_address
        for size in map(len, replies):
            vectors += address, size
            address += size
        self._vectors[count].pack_into(self._out_vectors, 0, *vectors)
        if self._wildcard:
            self._reply_controls[:count] = self._control_sizes[:count]
        first = 0
        while first < count:
            sent = self._sendmmsg(self._socket.fileno(), self._from_slot[first], count - first, 0)
            first += max(sent, 1)  # skip a packet that cannot be sent, as if it were lost


def fastest_datagrams(sock: socket.socket, wildcard: bool) -> Datagrams:
    if sys.platform == "linux" and not PORTABLE:
        # PyDLL keeps the GIL. These calls never block, but reacquiring the GIL could.
        libc = ctypes.PyDLL(None)
        # With zero messages, the calls succeed unless a sandbox or an emulator lacks them.
        if all(
            hasattr(libc, call) and getattr(libc, call)(sock.fileno(), None, 0, 0, None) == 0
            for call in ("recvmmsg", "sendmmsg")
        ):
            return MultiMessage(sock, wildcard, libc)
    return DrainLoop(sock, wildcard)
