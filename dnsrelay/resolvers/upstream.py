"""The stage that relays."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, fail
from twisted.names import client, dns, error

from dnsrelay import limits
from dnsrelay.lists.hostsfile import local_addresses
from dnsrelay.lists.table import Table
from dnsrelay.net.tls import TrustRoots
from dnsrelay.resolvers import convert
from dnsrelay.resolvers.base import Resolve, Stage, Timeout
from dnsrelay.upstream.builder import ForwarderBuilder, RouteSettings
from dnsrelay.upstream.defaults import PUBLIC, system_upstreams
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.upstream.spec import Spec
from dnsrelay.wire.addresses import endpoint_text
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request


class UpstreamResolver(Stage, client.Resolver):
    """Asks other servers, each given as `(host, port)` or as for `--upstream`."""

    def __init__(
        self,
        *,
        servers: Iterable[tuple[str, int] | str],
        reactor: Any = None,
        _forwarder: Forwarder | None = None,
    ) -> None:
        specs = [Spec.parse(s if isinstance(s, str) else endpoint_text(*s)) for s in servers]
        super().__init__(servers=[(spec.host, spec.port) for spec in specs], reactor=reactor)
        if _forwarder is None:
            limits.fit_to(self._reactor)
            builder = ForwarderBuilder(
                self._reactor, TrustRoots(), partial(local_addresses, Table())
            )
            _forwarder = builder.build(RouteSettings(specs), lambda: system_upstreams() or PUBLIC)
        self._forwarder = _forwarder

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        return self._forwarder.ask(request)

    def takes_over(self, name: str, target: str) -> bool:
        return self._forwarder.routes.takes_over(name, target)

    def is_internal(self, name: str) -> bool:
        return self._forwarder.routes.is_internal(name)

    # What follows would otherwise use Twisted's own sockets, in plain text and with no checks.

    def queryUDP(self, queries: Sequence[dns.Query], timeout: Timeout = None) -> Deferred[Any]:
        """By the server's own transport, whatever the method's name says."""
        if len(queries) != 1:
            return fail(error.DNSFormatError("a message must have one question"))
        (query,) = queries
        asking = self._reply_for(query.name.name, query.cls, query.type, timeout)
        return asking.addCallback(convert.to_message)

    def queryTCP(self, queries: Sequence[dns.Query], timeout: Timeout = 10) -> Deferred[Any]:
        return self.queryUDP(queries, timeout)

    def lookupZone(self, name: str, timeout: Timeout = 10) -> Deferred[Any]:
        return self._lookup(dns.domainString(name), dns.IN, dns.AXFR, timeout)

    def parseConfig(self, resolvConf: object) -> None:
        raise NotImplementedError("an UpstreamResolver asks only the servers that it was made with")

    def close(self) -> None:
        """Fail the queries in flight and drop the connections that were kept open."""
        self._forwarder.close()
