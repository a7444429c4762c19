"""The stages that a query passes through, in order, with the reason for each one's place."""

import time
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
    now: Callable[[], float] = time.time,
) -> list[Stage]:
    """Build the chain for these settings. `own` holds the resolvers of an embedding program."""
    routes = forwarder.routes
    may_be_private = partial(is_internal, routes, policy) if settings.stop_rebinding else None
    hosts = HostsResolver(policy, blocks=False, routes=routes)
    leased = LeaseResolver(leases, settings.domain, policy, routes) if settings.leases else None
    wants_safe_search = settings.safe_search or any(g.safe_search for g in settings.groups)
    cache = None if settings.no_cache else _cache(settings, store, reactor)
    validator = _validator(settings, forwarder, reactor, now) if settings.dnssec else None
    servers = [str(upstream.spec) for upstream in routes.default.upstreams]
    upstream = UpstreamResolver(servers=servers, reactor=reactor, _forwarder=forwarder)

    # A name with no dot is looked up under the local domain, and must not reach a public upstream.
    local_domain = [hosts, own, leased, cache, validator, upstream]
    if not routes.is_internal(settings.domain):
        local_domain = [hosts, own, LeaseResolver(leases, settings.domain, policy, routes=None)]

    return _present(
        [
            # First, so that a blocked name is never sent upstream, and so that it sees each final
            # answer. It comes before the cache because its verdict depends on the client.
            BlacklistResolver(policy, settings.block_mode, may_be_private, now),
            # Before every stage that can answer, so that it also hides the table's IPv6 addresses.
            NoAAAA() if settings.no_aaaa else None,
            # Before every stage that can return an alias, so that it can follow each of them. The
            # cache then keeps each part of a chain of aliases under its own name.
            AliasResolver(_present([hosts, own, upstream])),
            # What the user wrote beats every other source. An edit needs no flush of the cache.
            hosts,
            # Before the next stage, so that a program's resolver may answer for names with no dot.
            own,
            # After the table, which may have the bare name itself.
            ShortNames(settings.domain, routes, chain(_present(local_domain), no_such_name)),
            # After the table, because a device chooses its own name and must not replace a record.
            leased,
            # After the table, so that a record can override it. It comes before the cache because
            # it applies only to some clients.
            SafeSearch(policy) if wants_safe_search else None,
            # From here on, an answer is the same for every client.
            cache,
            # After the cache, so that an answer is validated once and a forged one is never kept.
            validator,
            upstream,
        ]
    )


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


def _validator(
    settings: Settings, forwarder: Forwarder, reactor: Any, now: Callable[[], float]
) -> Stage:
    # Imported only when it is needed, because the cryptography libraries take time and memory.
    from dnsrelay.resolvers.validator import Validator

    return Validator(settings.anchors, settings.dnssec_skip, forwarder, reactor, now)
