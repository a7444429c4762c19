"""Listening with TLS: for DNS over TLS (RFC 7858), and under DNS over HTTPS."""

from collections.abc import Callable, Sequence
from typing import Any

from OpenSSL import SSL
from twisted.internet.interfaces import IOpenSSLServerConnectionCreator
from twisted.internet.protocol import connectionDone
from twisted.protocols.tls import BufferingTLSTransport, TLSMemoryBIOFactory
from twisted.python.failure import Failure
from zope.interface import implementer

from dnsrelay.net.endpoint import quiet_factory
from dnsrelay.server.certificate import Certificate
from dnsrelay.server.connections import Connections

# Makes the protocol for one client, which calls the function at each whole query.
Inner = Callable[[Any, Callable[[], None]], Any]


class _LimitedTLS(BufferingTLSTransport):
    """Under the limits from its first byte, so that a handshake cannot be dragged out."""

    factory: Any

    def makeConnection(self, transport: Any) -> None:
        super().makeConnection(transport)
        self.factory.connections.admit(self, transport.getPeer().host)

    def loseConnection(self) -> None:
        """Twisted would hold back close_notify for the producer, then wait for the peer's own."""
        if self.disconnecting or not self.connected:
            return
        if goodbye := getattr(self.wrappedProtocol, "before_closing", None):
            goodbye()
        self.unregisterProducer()
        super().loseConnection()
        plain: Any = self.transport
        plain.loseConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.factory.connections.leave(self)
        super().connectionLost(reason)


@implementer(IOpenSSLServerConnectionCreator)
class EncryptedFactory(TLSMemoryBIOFactory):
    def __init__(
        self,
        certificate: Certificate,
        protocols: Sequence[bytes],
        connections: Connections,
        inner: Inner,
    ) -> None:
        super().__init__(self, False, quiet_factory(lambda: None))
        self.connections = connections
        self._certificate = certificate
        self._protocols = protocols
        self._inner = inner

    def serverConnectionForTLS(self, tlsProtocol: Any) -> SSL.Connection:
        return self._certificate.connection(self._protocols)

    def buildProtocol(self, addr: Any) -> Any:
        protocol: Any = _LimitedTLS(
            self, self._inner(addr, lambda: self.connections.touch(protocol))
        )
        return protocol
