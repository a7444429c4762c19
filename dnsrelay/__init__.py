"""A DNS relay on Twisted. The names in `__all__` are its whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dnsrelay.resolvers.blacklist import BlacklistResolver
    from dnsrelay.resolvers.cache import CacheResolver
    from dnsrelay.resolvers.dnssec import DnssecResolver
    from dnsrelay.resolvers.hosts import HostsResolver
    from dnsrelay.resolvers.resolverchain import ResolverChain
    from dnsrelay.resolvers.upstream import UpstreamResolver
    from dnsrelay.server.factory import RelayFactory
    from dnsrelay.service import RelayService

__all__ = [
    "BlacklistResolver",
    "CacheResolver",
    "DnssecResolver",
    "HostsResolver",
    "RelayFactory",
    "RelayService",
    "ResolverChain",
    "UpstreamResolver",
]

_MODULES = {
    "BlacklistResolver": "resolvers.blacklist",
    "CacheResolver": "resolvers.cache",
    "DnssecResolver": "resolvers.dnssec",
    "HostsResolver": "resolvers.hosts",
    "RelayFactory": "server.factory",
    "RelayService": "service",
    "ResolverChain": "resolvers.resolverchain",
    "UpstreamResolver": "resolvers.upstream",
}

if not TYPE_CHECKING:  # otherwise a type checker would accept any name

    def __getattr__(name: str) -> object:
        # Import on first use, so that commands and the list compiler start without Twisted.
        if name not in _MODULES:
            raise AttributeError(f"module 'dnsrelay' has no attribute {name!r}")
        return getattr(import_module(f"dnsrelay.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
