"""Accepting connections on a socket that is bound already."""

import itertools
import socket
from contextlib import suppress
from typing import Any

from twisted.internet import address, tcp

from dnsrelay import log
from dnsrelay.net.descriptor import SocketReader

_BACKLOG = 1024
_ACCEPTS_PER_TURN = 64
_PAUSE_SECONDS = 0.2


class Acceptor(SocketReader):
    """Accepts TCP connections in place of Twisted's Port.

    Port cannot adopt a socket on Windows, and it busy-loops when file descriptors run out.
    """

    def __init__(self, reactor: Any, sock: socket.socket, factory: Any) -> None:
        self._reactor = reactor
        super().__init__(sock)
        self._factory = factory
        self._address = (
            address.IPv4Address if sock.family == socket.AF_INET else address.IPv6Address
        )
        self._pause: Any = None
        self._sessions = itertools.count()
        self._realPortNumber = sock.getsockname()[1]  # a tcp.Server asks its Port for this

    def start(self) -> None:
        self._socket.listen(_BACKLOG)
        self._factory.doStart()
        self._reactor.addReader(self)

    def stop(self) -> None:
        if self._pause is not None and self._pause.active():
            self._pause.cancel()
        self._reactor.removeReader(self)
        self._socket.close()
        self._factory.doStop()

    def doRead(self) -> None:
        for _ in range(_ACCEPTS_PER_TURN):
            try:
                sock, peer = self._socket.accept()
            except BlockingIOError:
                return
            except ConnectionError:
                continue
            except OSError:
                self._reactor.removeReader(self)
                self._pause = self._reactor.callLater(_PAUSE_SECONDS, self._reactor.addReader, self)
                return
            with log.logger.failuresHandled("Cannot serve a connection"):
                self._connect(sock, peer)

    def _connect(self, sock: socket.socket, peer: Any) -> None:
        protocol = self._factory.buildProtocol(self._address("TCP", *peer))
        if protocol is None:
            return sock.close()
        with suppress(OSError):  # the peer may be gone already
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port: Any = self
        session = next(self._sessions)
        protocol.makeConnection(tcp.Server(sock, protocol, peer, port, session, self._reactor))
