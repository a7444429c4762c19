"""Receiving and sending a batch of datagrams in one system call each. Linux only.

Python has no recvmmsg or sendmmsg, so they are called through ctypes. Slot N of each buffer
belongs to packet N of the batch, and to its reply.
"""

import ctypes
import mmap
import socket
import struct
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

from dnsrelay.platform import PORTABLE
from dnsrelay.platform.datagrams import (
    BATCH,
    CONTROL_SIZE,
    LARGEST_QUERY,
    Control,
    Datagrams,
    DrainLoop,
    Send,
    send_one,
)

_SLOT = LARGEST_QUERY  # and no reply over UDP is larger
_NAME_SIZE = 32  # a sockaddr_in6 has 28 bytes
_CONTROL_HEAD = struct.Struct("@Nii")  # cmsghdr: length, level and type


class _Vector(ctypes.Structure):
    _fields_ = [("base", ctypes.c_void_p), ("length", ctypes.c_size_t)]


class _Header(ctypes.Structure):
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
    _fields_ = [("header", _Header), ("length", ctypes.c_uint32)]


def _column(array: Any, offset: int, code: Any) -> Any:
    """One field of every structure in an array, as a view that is cheap to index."""
    size = struct.calcsize(code)
    return memoryview(array).cast("B").cast(code)[offset // size :: ctypes.sizeof(array[0]) // size]


def _address_of(buffer: mmap.mmap) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer))


class MultiMessage:
    name = "recvmmsg and sendmmsg"

    def __init__(self, sock: socket.socket, wildcard: bool, libc: Any) -> None:
        self._socket = sock
        self._wildcard = wildcard
        self._recvmmsg, self._sendmmsg = libc.recvmmsg, libc.sendmmsg
        self._is_ipv4 = sock.family == socket.AF_INET
        self._packets, self._names, self._controls = (
            mmap.mmap(-1, BATCH * size) for size in (_SLOT, _NAME_SIZE, CONTROL_SIZE)
        )
        self._incoming, self._in_vectors = self._messages()
        self._outgoing, self._out_vectors = self._messages()
        self._received_sizes = _column(self._incoming, _Message.length.offset, "I")
        self._reply_sizes = _column(self._out_vectors, _Vector.length.offset, "N")
        self._control_sizes = [
            _column(messages, _Header.control_length.offset, "N")
            for messages in (self._incoming, self._outgoing)
        ]
        self._starts = list(range(0, BATCH * _SLOT, _SLOT))
        self._from_slot = [ctypes.byref(self._outgoing[index]) for index in range(BATCH)]
        first, last = (4, 8) if self._is_ipv4 else (8, 24)  # the address within a sockaddr
        names = range(0, BATCH * _NAME_SIZE, _NAME_SIZE)
        self._hosts = [slice(start + first, start + last) for start in names]

    def _messages(self) -> tuple[Any, Any]:
        messages, vectors = (_Message * BATCH)(), (_Vector * BATCH)()
        for index, (message, vector) in enumerate(zip(messages, vectors, strict=True)):
            vector.base, vector.length = _address_of(self._packets) + index * _SLOT, _SLOT
            header = message.header
            header.name = _address_of(self._names) + index * _NAME_SIZE
            header.name_length = 16 if self._is_ipv4 else 28
            header.vector, header.vector_count = ctypes.addressof(vector), 1
            if self._wildcard:
                header.control = _address_of(self._controls) + index * CONTROL_SIZE
                header.control_length = CONTROL_SIZE
        return messages, vectors

    def receive(self) -> tuple[list[bytes], Sequence[str | bytes]]:
        # The socket does not block, so this takes what is there and waits for no more.
        count = max(self._recvmmsg(self._socket.fileno(), self._incoming, BATCH, 0, None), 0)
        if self._wildcard:
            self._prepare_reply_sources(count)
        buffer, names = self._packets, self._names
        spans = zip(self._starts, self._received_sizes[:count], strict=False)
        packets = [buffer[start : start + size] for start, size in spans]
        return packets, [names[host] for host in self._hosts[:count]]

    def _prepare_reply_sources(self, count: int) -> None:
        """What says where a query arrived says, for its reply, where to come from."""
        received, to_send = self._control_sizes
        for index in range(count):
            to_send[index], received[index] = received[index], CONTROL_SIZE
            if self._is_ipv4:  # leave the choice of interface to the routing table
                interface = index * CONTROL_SIZE + _CONTROL_HEAD.size
                self._controls[interface : interface + 4] = b"\0\0\0\0"

    def send(self, replies: Sequence[bytes | None]) -> None:
        buffer, starts, sizes = self._packets, self._starts, self._reply_sizes
        first = 0
        for index, reply in enumerate(replies):
            if reply is None:
                if first < index:
                    self._send_slots(first, index)
                first = index + 1
            else:
                start = starts[index]
                sizes[index] = size = len(reply)
                buffer[start : start + size] = reply
        self._send_slots(first, len(replies))

    def _send_slots(self, first: int, end: int) -> None:
        while first < end:
            sent = self._sendmmsg(self._socket.fileno(), self._from_slot[first], end - first, 0)
            first += max(sent, 1)  # one that cannot be sent is dropped, as by the network

    def sender(self, index: int) -> Send:
        name = self._names[index * _NAME_SIZE : (index + 1) * _NAME_SIZE]
        port = name[2] << 8 | name[3]
        peer: tuple[Any, ...]
        if self._is_ipv4:
            peer = socket.inet_ntoa(name[4:8]), port
        else:
            zone = int.from_bytes(name[24:28], sys.byteorder)
            peer = socket.inet_ntop(socket.AF_INET6, name[8:24]), port, 0, zone
        control: Control = []
        if self._wildcard and self._control_sizes[1][index]:
            start = index * CONTROL_SIZE
            size, level, kind = _CONTROL_HEAD.unpack_from(self._controls, start)
            control.append((level, kind, self._controls[start + _CONTROL_HEAD.size : start + size]))
        return partial(send_one, self._socket, peer, control)


def fastest_datagrams(sock: socket.socket, wildcard: bool) -> Datagrams:
    if sys.platform == "linux" and not PORTABLE:
        # PyDLL keeps the interpreter lock: these calls never block, and getting it back can.
        libc = ctypes.PyDLL(None)
        # With no message to move, they succeed unless a sandbox or an emulator lacks them.
        if all(
            hasattr(libc, call) and getattr(libc, call)(sock.fileno(), None, 0, 0, None) == 0
            for call in ("recvmmsg", "sendmmsg")
        ):
            return MultiMessage(sock, wildcard, libc)
    return DrainLoop(sock, wildcard)
