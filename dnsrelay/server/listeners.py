"""The service that reads from the relay's ports."""

import socket
from collections.abc import Sequence
from functools import partial
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.internet.error import ConnectionDone
from twisted.internet.interfaces import IReadDescriptor
from twisted.internet.task import LoopingCall, deferLater
from twisted.python.failure import Failure
from zope.interface import implementer

from dnsrelay import log
from dnsrelay.net.outbox import Outbox
from dnsrelay.platform.datagrams import BATCH, KNOWS_DESTINATION, Send
from dnsrelay.platform.multimessage import fastest_datagrams
from dnsrelay.server.acceptor import Acceptor
from dnsrelay.server.connections import Connections
from dnsrelay.server.dispatcher import Desk
from dnsrelay.server.sockets import is_wildcard
from dnsrelay.wire.fit import Channel

_BATCHES_AT_ONCE = 4  # then the reactor gets to look at the other sockets
_SECONDS_TO_FINISH = 5


@implementer(IReadDescriptor)
class DatagramListener:
    def __init__(self, sock: socket.socket, desk: Desk, outbox: Outbox) -> None:
        self._socket = sock
        self._desk = desk
        self._outbox = outbox
        wildcard = KNOWS_DESTINATION and is_wildcard(sock.getsockname()[0])
        self.datagrams = fastest_datagrams(sock, wildcard)

    def doRead(self) -> None:
        datagrams = self.datagrams
        # Were an exception to escape, the reactor would close the port for good.
        with log.logger.failuresHandled("Cannot serve a datagram"):
            for _ in range(_BATCHES_AT_ONCE):
                packets, hosts = datagrams.receive()
                datagrams.send(self._desk.serve(packets, hosts, self._sender, Channel.DATAGRAM))
                if len(packets) < BATCH:
                    break

    def _sender(self, index: int) -> Send:
        return partial(self._outbox.add, self.datagrams.sender(index))

    def fileno(self) -> int:
        return self._socket.fileno()

    def connectionLost(self, reason: Failure) -> None:
        self._socket.close()

    def logPrefix(self) -> str:
        return "dnsrelay"


class Listeners(Service):
    def __init__(
        self,
        reactor: Any,
        desk: Desk,
        connections: Connections,
        datagram_sockets: Sequence[socket.socket],
        stream_sockets: Sequence[tuple[socket.socket, Any]],
    ) -> None:
        self._reactor = reactor
        self._desk = desk
        self._readers = [DatagramListener(sock, desk, Outbox(reactor)) for sock in datagram_sockets]
        self._acceptors = [Acceptor(reactor, *pair) for pair in stream_sockets]
        self._idle_watch = LoopingCall(connections.close_idle)
        self._idle_watch.clock = reactor

    def startService(self) -> None:
        super().startService()
        for reader in self._readers:
            self._reactor.addReader(reader)
        for acceptor in self._acceptors:
            acceptor.start()
        self._idle_watch.start(0.5)
        log.info(f"UDP is served with {self._readers[0].datagrams.name}")

    def stopService(self) -> Deferred[None]:
        super().stopService()
        self._idle_watch.stop()
        for reader in self._readers:
            self._reactor.removeReader(reader)
        for acceptor in self._acceptors:
            acceptor.stop()
        return Deferred.fromCoroutine(self._finish_queries())

    async def _finish_queries(self) -> None:
        deadline = self._reactor.seconds() + _SECONDS_TO_FINISH
        while self._desk.in_flight and self._reactor.seconds() < deadline:
            await deferLater(self._reactor, 0.02)
        await deferLater(self._reactor, 0.02)  # for the last replies to be written
        for reader in self._readers:
            reader.connectionLost(Failure(ConnectionDone()))
