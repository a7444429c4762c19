"""Plain DNS over UDP, from ports and with IDs that cannot be guessed (RFC 5452)."""

import errno
import socket
from contextlib import suppress
from typing import Any, ClassVar

from twisted.python.failure import Failure

from dnsrelay import limits
from dnsrelay.errors import explain
from dnsrelay.net import batch
from dnsrelay.net.descriptor import SocketReader
from dnsrelay.net.endpoint import socket_address
from dnsrelay.net.outbox import Outbox
from dnsrelay.upstream.transports.base import (
    Attempt,
    Transport,
    TransportError,
    is_bare_header,
    is_truncated,
    random_id,
    rejects_edns,
    unverified_error_in,
)

QUERIES_PER_SOCKET = 32
_BUFFER = memoryview(bytearray(65535))  # recv() would allocate this much for each reply
_LOWEST_PORT = 16384  # above the ports that other services on this machine are likely to want
_SHORTAGES = {errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM, errno.EAGAIN}


def transport_error(error: BaseException) -> TransportError:
    return TransportError(explain(error), local=getattr(error, "errno", None) in _SHORTAGES)


class UDPTransport:
    def __init__(self, reactor: Any, address: str, port: int, over_tcp: Transport) -> None:
        self._reactor = reactor
        self._over_tcp = over_tcp
        self._family = socket.AF_INET6 if ":" in address else socket.AF_INET
        self._address = address, port
        self._socket: _Socket | None = None
        self._outbox = Outbox(reactor, _write_all)

    def send(self, attempt: Attempt) -> None:
        if attempt.fell_back:
            return self._over_tcp.send(attempt)
        try:
            if self._socket is None or not self._socket.uses_left:
                self._socket = _Socket(self._reactor, self._connect(), self._outbox, self._over_tcp)
        except OSError as error:
            attempt.on_error(attempt, transport_error(error))
        else:
            self._socket.send(attempt)

    def _connect(self) -> socket.socket:
        if _Socket.open_count >= limits.UPSTREAM_SOCKETS:
            raise OSError(errno.EMFILE, "too many upstream sockets are open")
        sock = socket.socket(self._family, socket.SOCK_DGRAM)
        try:
            sock.setblocking(False)
            _bind_at_random(sock)
            # Once connected, the kernel drops what comes from any other address or port.
            sock.connect(socket_address(*self._address))
        except OSError:
            sock.close()
            raise
        return sock

    def close(self) -> None:
        self._over_tcp.close()


def _write_all(sockets: list["_Socket"], queries: list[bytes]) -> None:
    for sock, query in zip(sockets, queries, strict=True):
        sock.write(query)


def _bind_at_random(sock: socket.socket) -> None:
    """Bind to a random port, because not every system picks random ports by itself."""
    for _ in range(32):
        port = random_id()
        if port >= _LOWEST_PORT:
            with suppress(OSError):
                return sock.bind(("", port))


class _Socket(SocketReader):
    """A UDP socket for a limited number of queries. It closes when no reply is awaited."""

    open_count: ClassVar[int] = 0

    def __init__(
        self, reactor: Any, sock: socket.socket, outbox: "Outbox[_Socket]", over_tcp: Transport
    ) -> None:
        self._reactor = reactor
        super().__init__(sock)
        self._over_tcp = over_tcp
        self._outbox = outbox
        self._waiting: dict[int, Attempt] = {}
        self.uses_left = QUERIES_PER_SOCKET
        reactor.addReader(self)
        _Socket.open_count += 1

    def send(self, attempt: Attempt) -> None:
        self.uses_left -= 1
        attempt.query_id = query_id = random_id(self._waiting)
        attempt.holder = self
        self._waiting[query_id] = attempt
        self._outbox.add(self, attempt.request.for_upstream(query_id, attempt.with_edns))

    def write(self, query: bytes) -> None:
        try:
            self._socket.send(query)
        except BlockingIOError:
            pass  # treat it as a lost packet, which the lookup resends
        except OSError as error:
            self._fail_all(transport_error(error))

    def release(self, attempt: Attempt) -> None:
        attempt.holder = None
        del self._waiting[attempt.query_id]
        if not self._waiting:
            self.uses_left = 0
            self._reactor.removeReader(self)
            self._socket.close()
            _Socket.open_count -= 1

    def doRead(self) -> None:
        wires = []
        problem = None
        try:
            for _ in range(len(self._waiting)):
                wires.append(_BUFFER[: self._socket.recv_into(_BUFFER)].tobytes())
        except BlockingIOError:
            pass
        except OSError as error:  # an ICMP error: nothing listens there
            problem = transport_error(error)
        with batch.CURRENT:
            for wire in wires:
                attempt = self._waiting.get(int.from_bytes(wire[:2]))
                if attempt is not None:
                    self._received(attempt, wire)
        if problem:
            self._fail_all(problem)

    def _received(self, attempt: Attempt, wire: bytes) -> None:
        is_answer = attempt.request.is_answered_by(wire)
        if not (is_answer or is_bare_header(wire)):
            return
        if is_truncated(wire):
            self.release(attempt)
            attempt.fell_back = True
            self._over_tcp.send(attempt)
        elif is_answer or rejects_edns(attempt, wire):
            self.release(attempt)
            attempt.on_reply(attempt, wire)
        elif attempt.on_unverified_error:
            attempt.on_unverified_error(attempt, unverified_error_in(wire))

    def _fail_all(self, problem: TransportError) -> None:
        self.uses_left = 0
        while self._waiting:
            attempt = next(iter(self._waiting.values()))
            self.release(attempt)
            attempt.on_error(attempt, problem)

    def connectionLost(self, reason: Failure) -> None:
        if self._waiting:
            self.doRead()  # epoll reports an ICMP error as a lost connection, not as data to read
        self._fail_all(TransportError("the socket was closed", local=True))
