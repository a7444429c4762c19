"""The stage that relays."""

from collections.abc import Iterable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.names import client

from dnsrelay.net.tls import Trust
from dnsrelay.resolvers.base import Resolve, Stage
from dnsrelay.upstream.builder import Connector
from dnsrelay.upstream.defaults import PUBLIC, system_upstreams
from dnsrelay.upstream.forwarder import Exchange
from dnsrelay.upstream.spec import Spec, endpoint_text
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request


class UpstreamResolver(Stage, client.Resolver):
    """Asks other servers, each given as `(host, port)` or as for `--upstream`."""

    def __init__(
        self,
        *,
        servers: Iterable[tuple[str, int] | str],
        reactor: Any = None,
        _exchange: Exchange | None = None,
    ) -> None:
        specs = [Spec.parse(s if isinstance(s, str) else endpoint_text(*s)) for s in servers]
        super().__init__(servers=[(spec.host, spec.port) for spec in specs], reactor=reactor)
        if _exchange is None:
            connector = Connector(self._reactor, Trust())
            _exchange = connector.exchange(specs, (), lambda: system_upstreams() or PUBLIC)
        self._exchange = _exchange

    def resolve(self, request: Request, rest: Resolve) -> Deferred[Reply]:
        return self._exchange.ask(request)

    def close(self) -> None:
        """Fail the queries in flight and drop the connections that were kept open."""
        self._exchange.close()
