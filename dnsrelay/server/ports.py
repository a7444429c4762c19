"""The DNS ports that the settings ask for."""

import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dnsrelay.net.endpoint import quiet_factory
from dnsrelay.platform import monotonic_for
from dnsrelay.server.certificate import DNS_OVER_HTTPS, DNS_OVER_TLS, Certificate
from dnsrelay.server.connections import Connections
from dnsrelay.server.dispatcher import Dispatcher
from dnsrelay.server.encrypted import EncryptedFactory
from dnsrelay.server.https import DoHSite
from dnsrelay.server.listeners import Listeners
from dnsrelay.server.sockets import bind_all, reachable_at
from dnsrelay.server.stream import PlainStream, QueryStream
from dnsrelay.wire.addresses import endpoint_text
from dnsrelay.wire.fit import Channel


class PortSettings(NamedTuple):
    interfaces: Sequence[str]
    port: int
    tls_port: int | None
    https_port: int | None
    reuse_port: bool


class Ports:
    """Making it binds them all, or raises UserError. Do that before privileges are dropped."""

    def __init__(self, settings: PortSettings) -> None:
        def bind(
            port: int | None, flag: str, kind: Any = socket.SOCK_STREAM
        ) -> list[socket.socket]:
            return (
                bind_all(settings.interfaces, port, kind, flag, settings.reuse_port) if port else []
            )

        self._udp = bind(settings.port, "--port", socket.SOCK_DGRAM)
        self._tcp = bind(settings.port, "--port")
        self._tls = bind(settings.tls_port, "--tls-port")
        self._https = bind(settings.https_port, "--https-port")
        self._certificate = Certificate()
        self.address = reachable_at(self._tcp[0])
        kinds = {"UDP and TCP": self._tcp, "TLS": self._tls, "HTTPS": self._https}
        self.listening = [
            ", ".join(endpoint_text(*sock.getsockname()[:2]) for sock in sockets) + f" ({kind})"
            for kind, sockets in kinds.items()
            if sockets
        ]

    def load_certificate(self, cert: Path | None, key: Path | None) -> None:
        if cert and (self._tls or self._https):
            self._certificate.load(cert, key or cert)

    def listeners(self, reactor: Any, dispatcher: Dispatcher) -> Listeners:
        connections = Connections(monotonic_for(reactor))
        plain = quiet_factory(lambda: PlainStream(dispatcher, connections))
        tls = EncryptedFactory(
            self._certificate,
            DNS_OVER_TLS,
            connections,
            lambda address, on_query: QueryStream(dispatcher, Channel.ENCRYPTED, on_query),
        )
        site = DoHSite(dispatcher, reactor)
        https = EncryptedFactory(self._certificate, DNS_OVER_HTTPS, connections, site.protocol_for)
        pairs = [(self._tcp, plain), (self._tls, tls), (self._https, https)]
        streams = [(sock, factory) for sockets, factory in pairs for sock in sockets]
        return Listeners(reactor, dispatcher, connections, self._udp, streams)
