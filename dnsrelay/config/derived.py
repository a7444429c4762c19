"""From the settings, what each part of the relay is to be set up with."""

import hashlib

from dnsrelay.cache.service import CacheSettings
from dnsrelay.config.network import NetworkState
from dnsrelay.config.settings import Settings
from dnsrelay.net.tls import TrustRoots
from dnsrelay.server.ports import PortSettings
from dnsrelay.upstream.service import UpstreamSettings


def port_settings(settings: Settings) -> PortSettings:
    return PortSettings(
        settings.interface,
        settings.port,
        settings.tls_port,
        settings.https_port,
        settings.reuse_port,
    )


def upstream_settings(settings: Settings, network: NetworkState) -> UpstreamSettings:
    """Reads the file of roots, and may raise UserError."""
    roots = TrustRoots(settings.ca_file)
    return UpstreamSettings(tuple(network.upstreams), settings.forward, network.bootstrap, roots)


def cache_settings(settings: Settings, network: NetworkState) -> CacheSettings:
    # A saved cache is used only if this comes out as it did in the release that saved it.
    routes = [("", spec) for spec in network.upstreams] + [*settings.forward]
    facts = sorted({f"{zone}={spec}" for zone, spec in routes})
    facts += [str(settings.min_ttl), str(settings.max_ttl)]
    origin = hashlib.sha256(" ".join(facts).encode()).hexdigest()
    return CacheSettings(origin, settings.max_stale, enabled=not settings.no_cache)
