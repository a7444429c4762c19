"""TLS connections that check the server's certificate chain and name before sending any data."""

import ssl
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import certifi
from OpenSSL import SSL
from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import (
    IHandshakeListener,
    IOpenSSLClientConnectionCreator,
    IProtocol,
    IProtocolFactory,
    IStreamClientEndpoint,
)
from twisted.internet.protocol import Protocol, connectionDone
from twisted.internet.threads import deferToThread
from twisted.protocols.tls import TLSMemoryBIOFactory
from twisted.python.failure import Failure
from zope.interface import implementer

from dnsrelay.addresses import is_address
from dnsrelay.errors import UserError
from dnsrelay.net.certificates import chain_problem, is_for
from dnsrelay.net.endpoint import quiet_factory


class TrustRoots:
    """The trusted root certificates: those in `ca_file`, the system's, or both."""

    def __init__(self, ca_file: Path | None = None, with_system: bool = False) -> None:
        self.ca_file = ca_file
        self._with_system = with_system or ca_file is None
        self._context: SSL.Context | None = None
        self._loading = threading.Lock()
        if ca_file is not None:
            self.context()  # load now, so that a bad file is reported immediately

    def loaded(self) -> Deferred[SSL.Context]:
        """Return the TLS context.

        Loading the system's roots takes time and memory, so a thread does it on first use.
        """
        return deferToThread(self.context) if self._context is None else succeed(self._context)

    def context(self) -> SSL.Context:
        """Return the TLS context. The first call blocks while it reads the certificates."""
        with self._loading:
            return self._load()

    def _load(self) -> SSL.Context:
        if self._context is None:
            context = SSL.Context(SSL.TLS_CLIENT_METHOD)
            context.set_min_proto_version(SSL.TLS1_2_VERSION)
            context.set_verify(SSL.VERIFY_PEER)
            if self.ca_file is not None:
                try:
                    context.load_verify_locations(str(self.ca_file))
                except SSL.Error:
                    raise UserError(
                        f"found no certificate in {self.ca_file}. "
                        "--ca-file takes a readable file in PEM format."
                    ) from None
            if self._with_system:
                context.load_verify_locations(ssl.get_default_verify_paths().cafile or _BUNDLED)
            self._context = context
        return self._context


_BUNDLED = certifi.where()


@implementer(IStreamClientEndpoint)
class TLSEndpoint:
    def __init__(
        self,
        plain: IStreamClientEndpoint,
        roots: TrustRoots,
        identity: str,
        alpn: Sequence[bytes] = (),
    ) -> None:
        self._plain = plain
        self._roots = roots
        self._identity = identity.partition("%")[0]  # certificates never contain an IPv6 zone
        self._alpn = list(alpn)

    def connect(self, protocolFactory: IProtocolFactory) -> Deferred[IProtocol]:
        return self._roots.loaded().addCallback(self._connect, protocolFactory)

    def _connect(self, context: SSL.Context, inner: IProtocolFactory) -> Deferred[IProtocol]:
        handshake = _Handshake(inner, context, self._identity, self._alpn)
        factory = TLSMemoryBIOFactory(handshake, True, quiet_factory(lambda: handshake))
        factory.noisy = False
        return self._plain.connect(factory).addCallback(lambda _: handshake.opened)


@implementer(IHandshakeListener, IOpenSSLClientConnectionCreator)
class _Handshake(Protocol):
    """Connects the real protocol only after the server has proved its identity."""

    transport: Any

    def __init__(
        self, factory: IProtocolFactory, context: SSL.Context, identity: str, alpn: list[bytes]
    ) -> None:
        self.opened: Deferred[IProtocol] = Deferred(lambda _: self.transport.abortConnection())
        self._factory = factory
        self._context = context
        self._identity = identity
        self._alpn = alpn
        self._inner: Any = None
        self._problem = "the TLS handshake failed"

    def clientConnectionForTLS(self, tlsProtocol: Any) -> SSL.Connection:
        connection = SSL.Connection(self._context, None)
        connection.set_verify(SSL.VERIFY_PEER, self._note_problem)
        if not is_address(self._identity):
            connection.set_tlsext_host_name(self._identity.encode())
        if self._alpn:
            connection.set_alpn_protos(self._alpn)
        return connection

    def _note_problem(self, tls: object, cert: object, code: int, depth: int, ok: int) -> bool:
        if not ok:
            self._problem = chain_problem(code)
        return bool(ok)

    def handshakeCompleted(self) -> None:
        if self.opened.called:
            return
        certificate = self.transport.getHandle().get_peer_certificate(as_cryptography=True)
        if certificate is None or not is_for(certificate, self._identity):
            self.transport.abortConnection()
            self.opened.errback(ConnectionError(f"its certificate is not for {self._identity}"))
            return
        self._inner = self._factory.buildProtocol(self.transport.getPeer())
        self._inner.makeConnection(self.transport)
        if not self.opened.called:
            self.opened.callback(self._inner)

    def dataReceived(self, data: bytes) -> None:
        if self._inner is not None:
            self._inner.dataReceived(data)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if self._inner is not None:
            self._inner.connectionLost(reason)
        elif not self.opened.called:
            self.opened.errback(ConnectionError(self._problem))
