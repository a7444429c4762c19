"""Presenting the relay's listeners to a subclass of RelayFactory as Twisted's own protocols.

Each bridge is the transport of such a protocol. The dispatcher receives the bridge as the `Send`
function of its queries. Bridges are created only if the subclass overrides a method.
"""

import socket
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

from twisted.internet.address import IPv4Address, IPv6Address
from twisted.names import dns

from dnsrelay import log
from dnsrelay.platform.datagrams import Send
from dnsrelay.server.factory import Address, RelayFactory
from dnsrelay.wire.framing import frame


def _address(kind: Any, host: str, port: int) -> IPv4Address | IPv6Address:
    return IPv6Address(kind, host, port) if ":" in host else IPv4Address(kind, host, port)


class Bridge:
    """The base of both bridges. It matches each response to a waiting query by its ID."""

    protocol: Any

    def __init__(self, send: Send, send_more: Send) -> None:
        """`send` takes one response for each query, and `send_more` any further ones."""
        self._send = send
        self._send_more = send_more
        self._waiting: defaultdict[bytes, deque[Send]] = defaultdict(deque)  # by the query's ID

    def __call__(self, response: bytes) -> None:
        self._send(response)

    def address_of(self, client: str) -> Address:
        """The `address` argument of the factory's methods."""
        return None

    def expect(self, query: bytes, on_response: Send) -> None:
        self._waiting[query[:2]].append(on_response)

    def respond(self, response: bytes) -> None:
        waiting = self._waiting.get(response[:2])
        if not waiting:
            return self._send_more(response)
        if len(waiting) == 1:
            del self._waiting[response[:2]]
        waiting.popleft()(response)

    def is_waiting(self, query: bytes, on_response: Send) -> bool:
        return on_response in self._waiting.get(query[:2], ())


class DatagramBridge(Bridge):
    """The bridge for one UDP query."""

    def __init__(self, factory: RelayFactory, send: Send, sock: socket.socket, port: int) -> None:
        super().__init__(send, send)
        self.protocol = dns.DNSDatagramProtocol(factory)
        self.protocol.transport = self
        self.socket = sock  # subclasses check this socket's type to tell UDP from TCP
        self._peer = "", port

    def address_of(self, client: str) -> Address:
        self._peer = client, self._peer[1]
        return self._peer

    def getHost(self) -> IPv4Address | IPv6Address:
        return _address("UDP", *self.socket.getsockname()[:2])

    def getHandle(self) -> Any:
        return self.socket

    def write(self, data: bytes, address: Address = None) -> None:
        if address not in (None, self._peer):
            raise ValueError("the relay's listeners send only to the client that asked")
        self.respond(data)


class StreamBridge(Bridge):
    """The bridge for one TCP or TLS connection, or for one HTTPS request."""

    def __init__(
        self, transport: Any, client: str, send: Send, send_more: Send | None = None
    ) -> None:
        super().__init__(send, send_more or (lambda response: transport.write(frame(response))))
        self.protocol = None
        self._is_closed = False
        self._transport = transport
        self._peer = _address("TCP", client, transport.getPeer().port)

    def open(self, factory: RelayFactory) -> bool:
        """Connect the factory's protocol. Return False if the factory refuses the connection."""
        with log.logger.failuresHandled("Cannot accept a connection"):
            build: Callable[[Any], Any] = factory.buildProtocol
            if (protocol := build(self._peer)) is not None:
                protocol.makeConnection(self)
                self.protocol = protocol
        return self.protocol is not None

    def close(self, reason: Any) -> None:
        if self.protocol is not None and not self._is_closed:
            self._is_closed = True
            with log.logger.failuresHandled("Cannot close a connection"):
                self.protocol.connectionLost(reason)

    def getPeer(self) -> IPv4Address | IPv6Address:
        return self._peer  # behind a proxy, this differs from the transport's peer

    def write(self, data: bytes) -> None:
        self.respond(data[2:])  # a DNSProtocol writes one whole frame at a time

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)
