"""The stage that relays queries to upstream servers."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred, fail
from twisted.names import client, dns, error

from dnsrelay import limits
from dnsrelay.addresses import endpoint_text
from dnsrelay.errors import UserError
from dnsrelay.lists.tables.addresses import local_addresses
from dnsrelay.lists.tables.table import Table
from dnsrelay.net.tls import TrustRoots
from dnsrelay.resolvers import convert
from dnsrelay.resolvers.arguments import domain_name, is_host_and_port, one_or_many
from dnsrelay.resolvers.base import Resolve, Stage, Timeout
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.builder import ForwarderBuilder, RouteSettings
from dnsrelay.upstream.defaults import PUBLIC, system_upstreams
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

Server = tuple[str, int] | str


class UpstreamResolver(Stage, client.Resolver):
    """Asks other servers, over UDP, TCP, TLS or HTTPS, and fails over between them.

    Each server is `(host, port)`, or a string as for `--upstream`, such as "tls://9.9.9.9".

    Args:
        servers: The servers for most names. The default is the system's resolvers as they are
            now, or public ones if it has none.
        forward: For each zone that has servers of its own, those servers.
        fallback: Servers to ask only while all of `servers` are down.
        ca_file: A PEM file of the roots to trust for TLS and HTTPS. The default is the system's.
        reactor: The default is the installed reactor.

    Raises:
        TypeError: If a server is neither a string nor `(host, port)`.
        ValueError: If a server or a zone is malformed, or a list of servers is empty.
        OSError: If `ca_file` cannot be used.
    """

    def __init__(
        self,
        servers: Iterable[Server] | None = None,
        *,
        forward: Mapping[str, Iterable[Server]] | None = None,
        fallback: Iterable[Server] = (),
        ca_file: str | PathLike[str] | None = None,
        reactor: Any = None,
        _forwarder: Forwarder | None = None,
    ) -> None:
        system = system_upstreams() if servers is None else []
        specs = (system or PUBLIC) if servers is None else _specs(servers, "servers")
        super().__init__(servers=[(spec.host, spec.port) for spec in specs], reactor=reactor)
        if _forwarder is None:
            fallbacks = list(map(_spec, one_or_many(fallback)))
            # Keep the system's order: it lists a VPN's resolver first, because only that resolver
            # knows the VPN's names.
            routes = RouteSettings(specs, _zones(forward), fallbacks, default_in_order=bool(system))
            _forwarder = _build(self._reactor, routes, ca_file)
        self._forwarder = _forwarder

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        return self._forwarder.ask(request)

    def handles_alias_target(self, name: str, target: str) -> bool:
        return self._forwarder.routes.handles_alias_target(name, target)

    def is_internal(self, name: str) -> bool:
        return self._forwarder.routes.is_internal(name)

    # The inherited versions of these methods would use Twisted's own sockets, unencrypted and
    # without our checks.

    def queryUDP(self, queries: Sequence[dns.Query], timeout: Timeout = None) -> Deferred[Any]:
        """Ask one question over the server's configured transport, which need not be UDP.

        Args:
            queries: A sequence of exactly one question.
            timeout: As for `query`.

        Returns:
            The reply as a `dns.Message`. With several questions, it fails with `DNSFormatError`.
        """
        if len(queries) != 1:
            return fail(error.DNSFormatError("a message must have one question"))
        (query,) = queries
        asking = self._reply_for(query.name.name, query.cls, query.type, timeout)
        return asking.addCallback(convert.to_message)

    def queryTCP(self, queries: Sequence[dns.Query], timeout: Timeout = 10) -> Deferred[Any]:
        """The same as `queryUDP`."""
        return self.queryUDP(queries, timeout)

    def lookupZone(self, name: str, timeout: Timeout = 10) -> Deferred[Any]:
        """Always fails with `DNSQueryRefusedError`: dnsrelay makes no zone transfers."""
        return self._lookup(dns.domainString(name), dns.IN, dns.AXFR, timeout)

    def parseConfig(self, resolvConf: object) -> None:
        """Always raises `NotImplementedError`."""
        raise NotImplementedError("an UpstreamResolver asks only the servers that it was made with")

    def close(self) -> None:
        """Fail the queries in flight and drop the connections. Do not use it afterwards."""
        self._forwarder.close()


def _build(reactor: Any, routes: RouteSettings, ca_file: str | PathLike[str] | None) -> Forwarder:
    try:
        roots = TrustRoots(None if ca_file is None else Path(ca_file))
    except UserError as error:
        raise OSError(str(error).replace("--ca-file", "ca_file")) from None
    limits.adapt_to_reactor(reactor)
    builder = ForwarderBuilder(reactor, roots, partial(local_addresses, Table()))
    return builder.build(routes, cache(lambda: system_upstreams() or PUBLIC))


def _spec(server: Any) -> UpstreamAddress:
    if is_host_and_port(server):
        return UpstreamAddress.parse(endpoint_text(*server))
    if not isinstance(server, str):
        raise TypeError(f"a server must be a string or (host, port), not {server!r:.80}")
    return UpstreamAddress.parse(server)


def _specs(servers: Iterable[Server], argument: str) -> list[UpstreamAddress]:
    if specs := list(map(_spec, one_or_many(servers))):
        return specs
    raise ValueError(f"{argument} is empty. Name at least one server.")


def _zones(forward: Mapping[str, Iterable[Server]] | None) -> list[tuple[str, UpstreamAddress]]:
    if not isinstance(forward, Mapping | None):
        raise TypeError('forward must be a dict, such as {"corp.example": ["10.0.0.53"]}')
    return [
        (domain_name(zone, may_be_wildcard=True).removeprefix("*."), spec)
        for zone, servers in (forward or {}).items()
        for spec in _specs(servers, f"forward[{zone!r}]")
    ]
