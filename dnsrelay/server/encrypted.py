"""The TLS listener for DNS over TLS (RFC 7858) and DNS over HTTPS."""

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

# Builds the protocol for one client. That protocol calls the given function after each complete
# query.
Inner = Callable[[Any, Callable[[], None]], Any]


class _LimitedTLS(BufferingTLSTransport):
    """A TLS connection that is subject to the connection limits from its first byte.

    A client therefore cannot keep a connection open with a slow handshake.
    """

    factory: Any

    def makeConnection(self, transport: Any) -> None:
        super().makeConnection(transport)
        self.factory.connections.admit(self, transport.getPeer().host)

    def loseConnection(self) -> None:
        """Close promptly.

        Twisted would delay close_notify until the producer is unregistered, and then wait for the
        peer's close_notify.
        """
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
    """Wraps each connection's protocol in TLS, with the current certificate."""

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
