"""Making a Forwarder, with the transports that its Specs name."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IStreamClientEndpoint

from dnsrelay.net.endpoint import FindAddresses, HostEndpoint, quiet_factory
from dnsrelay.net.finder import AddressFinder, KnownAddresses
from dnsrelay.net.tls import TLSEndpoint, TrustRoots
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.routes import Routes
from dnsrelay.upstream.spec import Spec
from dnsrelay.upstream.transports.base import Transport
from dnsrelay.upstream.transports.connection import ConnectedTransport, Dial
from dnsrelay.upstream.transports.http1 import HTTP1Transport
from dnsrelay.upstream.transports.http2 import HTTPSTransport
from dnsrelay.upstream.transports.tcp import StreamConnection
from dnsrelay.upstream.transports.udp import UDPTransport
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

Forwards = Sequence[tuple[str, Spec]]


class ForwarderBuilder:
    def __init__(self, reactor: Any, roots: TrustRoots, known_locally: KnownAddresses) -> None:
        self._reactor = reactor
        self._roots = roots
        self._known_locally = known_locally

    def build(
        self, default: Sequence[Spec], forwards: Forwards, bootstrap: Callable[[], Sequence[Spec]]
    ) -> Forwarder:
        """Upstreams' own names are asked of those given by address, or else of `bootstrap()`."""

        @lru_cache(maxsize=1)
        def forwarder_to(*servers: Spec) -> Forwarder:
            zones = [(zone, spec) for zone, spec in forwards if spec.address]
            return Forwarder(self._reactor, self._routes(servers, zones, find))

        def ask(request: Request) -> Deferred[Reply]:
            servers = [spec for spec in default if spec.address] or bootstrap()
            return forwarder_to(*servers).ask(request)

        find = AddressFinder(self._reactor, ask, self._known_locally)
        return Forwarder(self._reactor, self._routes(default, forwards, find))

    def _routes(self, default: Sequence[Spec], forwards: Forwards, find: FindAddresses) -> Routes:
        upstreams: dict[Spec, Upstream] = {}
        zones: dict[str, list[Upstream]] = {}
        for zone, spec in dict.fromkeys([*(("", spec) for spec in default), *forwards]):
            if spec not in upstreams:
                upstreams[spec] = Upstream(spec, self.transport(spec, find))
            zones.setdefault(zone, []).append(upstreams[spec])
        return Routes(zones.pop("", []), zones)

    def transport(self, spec: Spec, find: FindAddresses) -> Transport:
        reactor = self._reactor
        plain = HostEndpoint(reactor, spec.host, spec.port, find)
        secure = partial(TLSEndpoint, plain, self._roots, spec.identity)
        if spec.scheme == "https":
            http1 = HTTP1Transport(reactor, spec, secure([b"http/1.1"]))
            return HTTPSTransport(reactor, spec, _dial(secure([b"h2", b"http/1.1"])), http1)
        if spec.scheme == "tls":
            padded = partial(StreamConnection, padded=True)
            return ConnectedTransport(reactor, _dial(secure()), padded)
        over_tcp = ConnectedTransport(reactor, _dial(plain), StreamConnection)
        return over_tcp if spec.scheme == "tcp" else UDPTransport(reactor, spec, over_tcp)


def _dial(endpoint: IStreamClientEndpoint) -> Dial:
    return lambda protocol: endpoint.connect(quiet_factory(lambda: protocol))
