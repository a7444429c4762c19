"""Serving DNS on a stream: pipelined, and answered out of order (RFC 7766)."""

from collections.abc import Callable
from typing import Any

from twisted.internet.interfaces import IHalfCloseableProtocol, IPushProducer
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

from dnsrelay import limits
from dnsrelay.platform.datagrams import Send
from dnsrelay.server import proxy
from dnsrelay.server.bridge import StreamBridge
from dnsrelay.server.connections import Connections
from dnsrelay.server.dispatcher import Dispatcher
from dnsrelay.wire.framing import frame, take_frame
from dnsrelay.wire.render import Channel

_QUERIES_PER_BATCH = 16  # queries served between checks that the client is reading its replies


@implementer(IPushProducer)
class QueryStream(Protocol):
    """Serves one connection.

    It stops reading while the client is not reading its replies, or has too many unanswered
    queries.
    """

    transport: Any

    def __init__(
        self, dispatcher: Dispatcher, channel: Channel, on_query: Callable[[], None]
    ) -> None:
        self._dispatcher = dispatcher
        self._channel = channel
        self._on_query = on_query
        self._buffer = bytearray()
        self._host = ""
        self._unanswered = 0
        self._congested = False
        self._reading = True
        self._serving = False
        self._ended = False
        self._header_may_come = False  # a PROXY protocol header, which names the real client
        self._bridge: StreamBridge | None = None

    def connectionMade(self) -> None:
        self._host = self.transport.getPeer().host
        self.transport.registerProducer(self, True)
        if not self._header_may_come:
            self._open_bridge()

    def _open_bridge(self) -> None:
        if factory := self._dispatcher.hooks:
            self._bridge = StreamBridge(self.transport, self._host, self._send)
            if not self._bridge.open(factory):
                self.connected = False
                self.transport.abortConnection()

    def dataReceived(self, data: bytes) -> None:
        self._buffer += data
        self._serve()

    def _serve(self) -> None:
        if self._serving or not self.connected:
            return
        self._serving = True
        while self._has_room() and (packets := self._take_packets()):
            self._on_query()
            hosts = [self._host] * len(packets)
            replies = self._dispatcher.serve(packets, hosts, self._sender, self._channel)
            self.transport.write(b"".join([frame(reply) for reply in replies if reply]))
        self._serving = False

        if self._ended:
            if not self._unanswered and self._has_room():
                self.transport.unregisterProducer()
                self.transport.loseConnection()
        elif self._reading != self._has_room():
            self._reading = not self._reading
            if self._reading:
                self.transport.resumeProducing()
            else:
                self.transport.pauseProducing()

    def _has_room(self) -> bool:
        return not self._congested and self._unanswered < limits.QUERIES_PER_CONNECTION

    def _take_packets(self) -> list[bytes]:
        packets: list[bytes] = []
        while (
            len(packets) < _QUERIES_PER_BATCH and (packet := take_frame(self._buffer)) is not None
        ):
            packets.append(packet)
        return packets

    def _sender(self, index: int) -> Send:
        self._unanswered += 1
        return self._send if self._bridge is None else self._bridge

    def _send(self, reply: bytes) -> None:
        self._unanswered -= 1
        if self.connected:
            self.transport.write(frame(reply))
            if self._ended or not self._reading:
                self._serve()

    def pauseProducing(self) -> None:
        self._congested = True

    def resumeProducing(self) -> None:
        self._congested = False
        self._serve()

    def stopProducing(self) -> None:
        self.connected = False

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.connected = False
        if self._bridge is not None:
            self._bridge.close(reason)


@implementer(IHalfCloseableProtocol)
class PlainStream(QueryStream):
    """DNS over plain TCP, with support for the PROXY protocol and half-closed connections."""

    def __init__(self, dispatcher: Dispatcher, connections: Connections) -> None:
        super().__init__(dispatcher, Channel.STREAM, lambda: connections.touch(self.transport))
        self._connections = connections

    def connectionMade(self) -> None:
        host = self.transport.getPeer().host
        self._header_may_come = self._dispatcher.trusts(host)
        if self._connections.admit(self.transport, host, unlimited=self._header_may_come):
            super().connectionMade()

    def _take_packets(self) -> list[bytes]:
        if self._header_may_come and not self._take_header():
            return []
        return super()._take_packets()

    def _take_header(self) -> bool:
        """Consume the PROXY header, if there is one. Return whether the queries can be read now."""
        buffer = self._buffer
        if proxy.SIGNATURE.startswith(buffer[: len(proxy.SIGNATURE)]):
            size = proxy.header_size(buffer)
            if len(buffer) < size:
                return False
            try:
                client = proxy.source_of(bytes(buffer[:size]))
            except ValueError:
                self.transport.abortConnection()
                return False
            del buffer[:size]
            if client:
                self._host = client
                self._connections.leave(self.transport)
                if not self._connections.admit(self.transport, client):
                    return False
        self._header_may_come = False
        self._open_bridge()
        return bool(self.connected)

    def readConnectionLost(self) -> None:
        """A client that has closed its sending side still gets its answers."""
        self._ended = True
        self._serve()

    def writeConnectionLost(self) -> None:
        self.transport.abortConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        super().connectionLost(reason)
        self._connections.leave(self.transport)
