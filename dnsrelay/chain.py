"""The stages that a query passes through, in order."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from dnsrelay.cache.store import CacheStore
from dnsrelay.config.settings import Settings
from dnsrelay.devices.leases import Leases
from dnsrelay.policy.policy import Policy
from dnsrelay.resolvers.aliases import AliasResolver
from dnsrelay.resolvers.base import Stage, chain
from dnsrelay.resolvers.blacklist import BlacklistResolver, is_internal
from dnsrelay.resolvers.cache import CacheResolver
from dnsrelay.resolvers.hosts import HostsResolver
from dnsrelay.resolvers.leases import LeaseResolver
from dnsrelay.resolvers.noaaaa import NoAAAA
from dnsrelay.resolvers.safesearch import SafeSearch
from dnsrelay.resolvers.shortnames import ShortNames, no_such_name
from dnsrelay.resolvers.upstream import UpstreamResolver
from dnsrelay.upstream.forwarder import Forwarder


def stages(
    settings: Settings,
    policy: Callable[[], Policy],
    store: CacheStore,
    forwarder: Forwarder,
    leases: Callable[[], Leases],
    reactor: Any,
    own: Stage | None = None,
) -> list[Stage]:
    """`own` has the resolvers of a program that embeds the relay."""
    routes = forwarder.routes
    may_be_private = partial(is_internal, routes, policy) if settings.stop_rebinding else None
    blacklist = BlacklistResolver(policy, settings.block_mode, may_be_private)
    no_aaaa = NoAAAA() if settings.no_aaaa else None
    hosts = HostsResolver(policy, blocks=False, routes=routes)
    leased = LeaseResolver(leases, settings.domain, policy, routes) if settings.leases else None
    wants_safe_search = settings.safe_search or any(g.safe_search for g in settings.groups)
    safe_search = SafeSearch(policy) if wants_safe_search else None
    cache = None if settings.no_cache else _cache(settings, store, reactor)
    dnssec = _dnssec(settings, forwarder, reactor) if settings.dnssec else None
    servers = [str(upstream.spec) for upstream in routes.default.upstreams]
    upstream = UpstreamResolver(servers=servers, reactor=reactor, _forwarder=forwarder)
    aliases = AliasResolver(_present([hosts, own, upstream]))

    at_home = [hosts, own, leased, cache, dnssec, upstream]
    if not routes.is_internal(settings.domain):
        at_home = [hosts, own, LeaseResolver(leases, settings.domain, policy, routes=None)]
    short_names = ShortNames(settings.domain, routes, chain(_present(at_home), no_such_name))

    local = [hosts, own, short_names, leased, safe_search]
    return _present([blacklist, no_aaaa, aliases, *local, cache, dnssec, upstream])


def _present(stages: Sequence[Stage | None]) -> list[Stage]:
    return [stage for stage in stages if stage is not None]


def _cache(settings: Settings, store: CacheStore, reactor: Any) -> CacheResolver:
    return CacheResolver(
        size=settings.cache_size,
        min_ttl=settings.min_ttl,
        max_ttl=settings.max_ttl,
        max_stale=settings.max_stale,
        stale_wait=settings.stale_wait,
        reactor=reactor,
        _store=store,
    )


def _dnssec(settings: Settings, forwarder: Forwarder, reactor: Any) -> Stage:
    from dnsrelay.resolvers.validator import Validator  # its libraries take time and memory

    return Validator(settings.anchors, settings.dnssec_skip, forwarder, reactor)
