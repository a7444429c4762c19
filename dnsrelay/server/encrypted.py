"""Listening with TLS: for DNS over TLS (RFC 7858), and under DNS over HTTPS."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from OpenSSL import SSL
from twisted.internet.interfaces import IOpenSSLServerConnectionCreator
from twisted.internet.protocol import connectionDone
from twisted.protocols.tls import BufferingTLSTransport, TLSMemoryBIOFactory
from twisted.python.failure import Failure
from zope.interface import implementer

from dnsrelay.errors import UserError
from dnsrelay.net.endpoint import quiet_factory
from dnsrelay.server.connections import Connections
from dnsrelay.storage.userfiles import read_file

# Makes the protocol for one client, which calls the function at each whole query.
Inner = Callable[[Any, Callable[[], None]], Any]


@implementer(IOpenSSLServerConnectionCreator)
class Certificate:
    """Connections that are open keep the one that they began with."""

    def __init__(self, protocols: Sequence[bytes]) -> None:
        self._protocols = protocols
        self._context: SSL.Context | None = None

    def load(self, cert: Path, key: Path) -> None:
        """Raises UserError, and then the old one stays."""
        for path in (cert, key):
            if b"ENCRYPTED" in read_file(path):
                raise UserError(f"the key in {path} has a passphrase. Remove it: openssl pkey")
        context = SSL.Context(SSL.TLS_SERVER_METHOD)
        context.set_min_proto_version(SSL.TLS1_2_VERSION)
        context.set_cipher_list(b"ECDHE+AESGCM:ECDHE+CHACHA20")
        context.set_alpn_select_callback(self._choose)
        try:
            context.use_certificate_chain_file(str(cert))
            context.use_privatekey_file(str(key))
            context.check_privatekey()
        except SSL.Error:
            raise UserError(
                f"{cert} and {key} are not a certificate and its key. "
                "--cert and --key take files in PEM format."
            ) from None
        self._context = context

    def _choose(self, connection: SSL.Connection, offered: list[bytes]) -> Any:
        shared = (protocol for protocol in self._protocols if protocol in offered)
        return next(shared, SSL.NO_OVERLAPPING_PROTOCOLS)

    def serverConnectionForTLS(self, tlsProtocol: Any) -> SSL.Connection:
        assert self._context is not None
        return SSL.Connection(self._context, None)


class _LimitedTLS(BufferingTLSTransport):
    """Under the limits from its first byte, so that a handshake cannot be dragged out."""

    factory: Any

    def makeConnection(self, transport: Any) -> None:
        super().makeConnection(transport)
        self.factory.connections.admit(self, transport.getPeer().host)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.factory.connections.leave(self)
        super().connectionLost(reason)


class EncryptedFactory(TLSMemoryBIOFactory):
    def __init__(self, certificate: Certificate, connections: Connections, inner: Inner) -> None:
        super().__init__(certificate, False, quiet_factory(lambda: None))
        self.connections = connections
        self._inner = inner

    def buildProtocol(self, addr: Any) -> Any:
        protocol: Any = _LimitedTLS(
            self, self._inner(addr, lambda: self.connections.touch(protocol))
        )
        return protocol
