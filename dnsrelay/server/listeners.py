"""The service that reads from the relay's ports."""

import socket
from collections.abc import Sequence
from functools import partial
from typing import Any

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred
from twisted.internet.error import ConnectionDone
from twisted.internet.task import deferLater
from twisted.python.failure import Failure

from dnsrelay import log
from dnsrelay.daemon.periodic import PeriodicTask
from dnsrelay.net.descriptor import SocketReader
from dnsrelay.net.outbox import Outbox
from dnsrelay.platform.datagrams import BATCH, KNOWS_DESTINATION, Send
from dnsrelay.platform.multimessage import fastest_datagrams
from dnsrelay.server.acceptor import Acceptor
from dnsrelay.server.connections import Connections
from dnsrelay.server.dispatcher import Dispatcher
from dnsrelay.server.sockets import is_wildcard
from dnsrelay.wire.fit import Channel

_BATCHES_AT_ONCE = 4  # then the reactor gets to look at the other sockets
_SECONDS_TO_FINISH = 5
_IDLE_CHECK_SECONDS = 0.5
_SWEEP_SECONDS = 60


class DatagramListener(SocketReader):
    def __init__(self, sock: socket.socket, dispatcher: Dispatcher, outbox: Outbox) -> None:
        super().__init__(sock)
        self._dispatcher = dispatcher
        self._outbox = outbox
        wildcard = KNOWS_DESTINATION and is_wildcard(sock.getsockname()[0])
        self.datagrams = fastest_datagrams(sock, wildcard)

    def doRead(self) -> None:
        datagrams = self.datagrams
        # Were an exception to escape, the reactor would close the port for good.
        with log.logger.failuresHandled("Cannot serve a datagram"):
            for _ in range(_BATCHES_AT_ONCE):
                packets, hosts = datagrams.receive()
                datagrams.send(
                    self._dispatcher.serve(packets, hosts, self._sender, Channel.DATAGRAM)
                )
                if len(packets) < BATCH:
                    break

    def _sender(self, index: int) -> Send:
        return partial(self._outbox.add, self.datagrams.sender(index))


class Listeners(MultiService):
    def __init__(
        self,
        reactor: Any,
        dispatcher: Dispatcher,
        connections: Connections,
        datagram_sockets: Sequence[socket.socket],
        stream_sockets: Sequence[tuple[socket.socket, Any]],
    ) -> None:
        super().__init__()
        self._reactor = reactor
        self._dispatcher = dispatcher
        self._readers = [
            DatagramListener(sock, dispatcher, Outbox(reactor)) for sock in datagram_sockets
        ]
        self._acceptors = [Acceptor(reactor, *pair) for pair in stream_sockets]
        self.addService(PeriodicTask(reactor, _IDLE_CHECK_SECONDS, connections.close_idle))
        self.addService(PeriodicTask(reactor, _SWEEP_SECONDS, dispatcher.sweep))

    def startService(self) -> None:
        super().startService()
        for reader in self._readers:
            self._reactor.addReader(reader)
        for acceptor in self._acceptors:
            acceptor.start()
        log.info(f"UDP is served with {self._readers[0].datagrams.name}")

    def stopService(self) -> Deferred[None]:
        super().stopService()
        for reader in self._readers:
            self._reactor.removeReader(reader)
        for acceptor in self._acceptors:
            acceptor.stop()
        return Deferred.fromCoroutine(self._finish_queries())

    async def _finish_queries(self) -> None:
        deadline = self._reactor.seconds() + _SECONDS_TO_FINISH
        while self._dispatcher.in_flight and self._reactor.seconds() < deadline:
            await deferLater(self._reactor, 0.02)
        await deferLater(self._reactor, 0.02)  # for the last replies to be written
        for reader in self._readers:
            reader.connectionLost(Failure(ConnectionDone()))
