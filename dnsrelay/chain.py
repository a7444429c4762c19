"""The stages that a query passes through, in order."""

from collections.abc import Callable
from typing import Any

from dnsrelay.cache.store import CacheStore
from dnsrelay.config.settings import Settings
from dnsrelay.policy.policy import Policy
from dnsrelay.resolvers.base import Stage
from dnsrelay.resolvers.blacklist import BlacklistResolver
from dnsrelay.resolvers.cache import CacheResolver
from dnsrelay.resolvers.hosts import HostsResolver
from dnsrelay.resolvers.noaaaa import NoAAAA
from dnsrelay.resolvers.upstream import UpstreamResolver
from dnsrelay.upstream.forwarder import Forwarder


def stages(
    settings: Settings,
    policy: Callable[[], Policy],
    store: CacheStore,
    forwarder: Forwarder,
    reactor: Any,
) -> list[Stage]:
    routes = forwarder.routes
    may_be_private = routes.is_internal if settings.stop_rebinding else None
    chain: list[Stage] = [BlacklistResolver(policy, settings.block_mode, may_be_private)]
    if settings.no_aaaa:
        chain.append(NoAAAA())
    chain.append(HostsResolver(policy, blocks=False))
    if not settings.no_cache:
        chain.append(
            CacheResolver(
                size=settings.cache_size,
                min_ttl=settings.min_ttl,
                max_ttl=settings.max_ttl,
                max_stale=settings.max_stale,
                reactor=reactor,
                _store=store,
            )
        )
    servers = [upstream.name for upstream in routes.default.upstreams]
    chain.append(UpstreamResolver(servers=servers, reactor=reactor, _forwarder=forwarder))
    return chain
