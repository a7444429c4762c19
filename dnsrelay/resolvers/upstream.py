"""The stage that relays."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred
from twisted.names import client

from dnsrelay.lists.hostsfile import local_addresses
from dnsrelay.lists.table import Table
from dnsrelay.net.tls import TrustRoots
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.upstream.builder import ForwarderBuilder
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
            builder = ForwarderBuilder(
                self._reactor, TrustRoots(), partial(local_addresses, Table())
            )
            _forwarder = builder.build(specs, (), lambda: system_upstreams() or PUBLIC)
        self._forwarder = _forwarder

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        return self._forwarder.ask(request)

    def close(self) -> None:
        """Fail the queries in flight and drop the connections that were kept open."""
        self._forwarder.close()
