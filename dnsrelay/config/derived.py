"""Deriving the settings of each part of the relay from the whole `Settings`."""

import hashlib
import time

from dnsrelay.cache.service import CacheSettings
from dnsrelay.config.network import NetworkState
from dnsrelay.config.settings import Settings
from dnsrelay.devices.leases import LeaseFiles
from dnsrelay.devices.service import DeviceSettings
from dnsrelay.net.tls import TrustRoots
from dnsrelay.server.ports import PortSettings
from dnsrelay.upstream.builder import RouteSettings
from dnsrelay.upstream.routes import UpstreamOrder
from dnsrelay.upstream.service import UpstreamSettings


def port_settings(settings: Settings) -> PortSettings:
    return PortSettings(
        settings.interface,
        settings.port,
        settings.tls_port,
        settings.https_port,
        settings.reuse_port,
    )


def upstream_settings(
    settings: Settings, network: NetworkState, roots: TrustRoots
) -> UpstreamSettings:
    listed = settings.upstream_order is UpstreamOrder.LISTED
    # The system lists a VPN's resolver first, because no other resolver knows the VPN's names.
    from_system = bool(network.system) and not settings.upstream
    routes = RouteSettings(
        tuple(network.upstreams),
        settings.forward,
        settings.fallback,
        settings.local_zone,
        default_in_order=listed or (from_system and settings.upstream_order is None),
        forwards_in_order=listed,
    )
    return UpstreamSettings(routes, network.bootstrap, roots)


def cache_settings(settings: Settings, network: NetworkState) -> CacheSettings:
    # A saved cache is used only if `origin` matches, so every release must compute it the same way.
    routes = [("", spec) for spec in network.upstreams] + [*settings.forward]
    facts = sorted({f"{zone}={spec}" for zone, spec in routes})
    facts += [str(settings.min_ttl), str(settings.max_ttl)]
    facts += sorted(settings.local_zone)
    if settings.upstream_order is UpstreamOrder.LISTED:
        facts += [str(spec) for _, spec in routes]
    if settings.dnssec:
        facts += sorted(settings.anchors) + sorted(f"skip={zone}" for zone in settings.dnssec_skip)
    origin = hashlib.sha256(" ".join(facts).encode()).hexdigest()
    return CacheSettings(origin, settings.max_stale, enabled=not settings.no_cache)


def device_settings(settings: Settings, old: LeaseFiles | None = None) -> DeviceSettings:
    """This reads the lease files and blocks, so call it from a thread."""
    files = LeaseFiles(settings.leases, old)
    return DeviceSettings(settings.devices, settings.domain, files, files.load(time.time()))


def describe_validation(settings: Settings) -> list[str]:
    if not settings.dnssec:
        return []
    zones = dict.fromkeys(anchor.split()[0][:-1] or "the root" for anchor in settings.anchors)
    skipped = f"; skipping {', '.join(settings.dnssec_skip)}" if settings.dnssec_skip else ""
    return [f"Validating DNSSEC from {', '.join(zones)}{skipped}"]
