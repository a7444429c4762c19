"""Building a Forwarder, with a transport for each upstream address."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IStreamClientEndpoint

from dnsrelay.net.endpoint import FindAddresses, HostEndpoint, quiet_factory
from dnsrelay.net.finder import AddressFinder, KnownAddresses
from dnsrelay.net.tls import TLSEndpoint, TrustRoots
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.upstream.health import Upstream
from dnsrelay.upstream.routes import Route, Routes
from dnsrelay.upstream.transports.base import Transport
from dnsrelay.upstream.transports.connection import ConnectedTransport, Dial
from dnsrelay.upstream.transports.http1 import HTTP1Transport
from dnsrelay.upstream.transports.http2 import HTTPSTransport
from dnsrelay.upstream.transports.tcp import StreamConnection
from dnsrelay.upstream.transports.udp import UDPTransport
from dnsrelay.upstream.transports.udpname import NamedUDPTransport
from dnsrelay.wire import codes
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request


class RouteSettings(NamedTuple):
    default: Sequence[UpstreamAddress]
    forwards: Sequence[tuple[str, UpstreamAddress]] = ()
    fallback: Sequence[UpstreamAddress] = ()
    local_zones: Sequence[str] = ()
    default_in_order: bool = False
    forwards_in_order: bool = False


class ForwarderBuilder:
    def __init__(self, reactor: Any, roots: TrustRoots, local_addresses_of: KnownAddresses) -> None:
        self._reactor = reactor
        self._roots = roots
        self._local_addresses_of = local_addresses_of

    def build(
        self,
        settings: RouteSettings,
        bootstrap: Callable[[], Sequence[UpstreamAddress]],
    ) -> Forwarder:
        """Build a Forwarder for the settings.

        The host names of upstreams are resolved through the upstreams that are given by IP address.
        If no default upstream is given that way, the servers from `bootstrap()` take their place.
        """

        @cache
        def forwarder_to(*servers: UpstreamAddress) -> Forwarder:
            zones = [(zone, spec) for zone, spec in settings.forwards if spec.address]
            by_address = settings._replace(default=servers, forwards=zones, fallback=())
            helper = Forwarder(self._reactor, self._routes(by_address, find), quiet=True)
            forwarder.helpers.append(helper)
            return helper

        def ask(request: Request) -> Deferred[Reply]:
            if forwarder.closed:
                return succeed(Reply.failure(request, "the relay is stopping", codes.EDE_OTHER))
            servers = [spec for spec in settings.default if spec.address] or bootstrap()
            return forwarder_to(*servers).ask(request)

        find = AddressFinder(self._reactor, ask, self._local_addresses_of)
        forwarder = Forwarder(self._reactor, self._routes(settings, find))
        return forwarder

    def _routes(self, settings: RouteSettings, find: FindAddresses) -> Routes:
        label_counts: Counter[str] = Counter()

        @cache
        def upstream(spec: UpstreamAddress) -> Upstream:
            label_counts[spec.server_label] += 1
            return Upstream(spec, self._transport(spec, find), label_counts[spec.server_label])

        def upstreams(specs: Sequence[UpstreamAddress]) -> list[Upstream]:
            return [upstream(spec) for spec in dict.fromkeys(specs)]

        zones: dict[str, list[UpstreamAddress]] = {}
        for zone, spec in settings.forwards:
            zones.setdefault(zone, []).append(spec)
        default = upstreams(settings.default)  # first, so that they get the lowest numbers
        fallback = upstreams([spec for spec in settings.fallback if spec not in settings.default])
        return Routes(
            Route("", default, settings.default_in_order, fallback),
            [Route(zone, upstreams(zones[zone]), settings.forwards_in_order) for zone in zones],
            settings.local_zones,
        )

    def _transport(self, spec: UpstreamAddress, find: FindAddresses) -> Transport:
        reactor = self._reactor

        def secure(*alpn: bytes) -> HostEndpoint:
            tls = partial(TLSEndpoint, roots=self._roots, identity=spec.identity, alpn=alpn)
            return HostEndpoint(reactor, spec.host, spec.port, find, tls)

        if spec.scheme == "https":
            http1 = HTTP1Transport(reactor, spec, secure(b"http/1.1"))
            return HTTPSTransport(reactor, spec, _dial(secure(b"h2", b"http/1.1")), http1)
        if spec.scheme == "tls":
            padded = partial(StreamConnection, padded=True)
            return ConnectedTransport(reactor, _dial(secure()), padded)
        plain = HostEndpoint(reactor, spec.host, spec.port, find)
        over_tcp = ConnectedTransport(reactor, _dial(plain), StreamConnection)
        if spec.scheme == "tcp":
            return over_tcp
        if spec.address is None:
            return NamedUDPTransport(reactor, spec, find, over_tcp)
        return UDPTransport(reactor, spec.host, spec.port, over_tcp)


def _dial(endpoint: IStreamClientEndpoint) -> Dial:
    return lambda protocol: endpoint.connect(quiet_factory(lambda: protocol))
