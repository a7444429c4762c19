"""Identifying the network that the machine is on, and detecting a move to another network."""

import ipaddress
import re
import socket
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from dnsrelay.platform.addresses import Interface, addresses_by_adapter

# Interfaces for containers and virtual machines. They come and go without a change of network.
_GUEST_LINK = re.compile(r"docker|br-|veth|virbr|vmnet|vboxnet|cni|flannel|lx[cd]br|podman", re.I)
_FAR_AWAY = {socket.AF_INET: "192.0.2.1", socket.AF_INET6: "2001:db8::1"}


class CurrentNetwork(NamedTuple):
    """A network, identified by this machine's addresses on it and by its router.

    An IPv6 address is stored as its /64 prefix, because the rest of the address changes.
    """

    addresses: frozenset[str] = frozenset()
    routed: frozenset[str] = frozenset()  # the source addresses of the default routes
    router: str = ""  # the router's MAC address, if the system reports it

    @classmethod
    def from_json(cls, fields: object) -> Self:
        match fields:
            case [list(addresses), list(routed), str(router)]:
                return cls(frozenset(addresses), frozenset(routed), router)
        return cls()

    @classmethod
    def of(cls, interfaces: Iterable[Interface]) -> Self:
        """Identify the network from addresses alone, without routes or a router."""
        ips = [one.ip for one in interfaces if not (one.ip.is_loopback or one.ip.is_link_local)]
        return cls(frozenset(map(_label, ips)))

    def to_json(self) -> list[object]:
        return [sorted(self.addresses), sorted(self.routed), self.router]

    def after(self, seen: "CurrentNetwork") -> tuple["CurrentNetwork", bool]:
        """Return the network that the machine is now on, and whether it has moved.

        Going offline for a while, or gaining another link, does not count as a move.
        """
        main = self.routed or self.addresses
        if not seen.routed and (main & seen.addresses or seen.addresses <= self.addresses):
            return self, False
        if self.router and seen.router:  # many networks hand out the same addresses
            return seen, seen.router != self.router
        if main and not main & (seen.routed or seen.addresses):
            return seen, True
        return seen._replace(router=seen.router or self.router), False

    def is_still_attached(self, seen: "CurrentNetwork") -> bool:
        """Whether the machine is still on this network, though a VPN may have the default route."""
        same_router = not (self.router and seen.router) or self.router == seen.router
        return same_router and bool((self.routed or self.addresses) & seen.addresses)


def detect_current_network() -> CurrentNetwork:
    links = CurrentNetwork.of(
        interface
        for adapter, interface in addresses_by_adapter()
        if adapter not in ("lo", "lo0") and not _GUEST_LINK.match(adapter)
    )
    return CurrentNetwork(links.addresses, frozenset(_default_sources()), router_mac())


def reachable_addresses(hosts: Sequence[str]) -> list[str]:
    """Return the addresses at which other devices can reach a listener on `hosts`, best first."""
    routed = set(_default_sources())
    own = [
        interface.ip
        for adapter, interface in addresses_by_adapter()
        if not _GUEST_LINK.match(adapter) or _label(interface.ip) in routed
    ]
    # A private IPv6 address stays the same when the provider's prefix changes.
    own.sort(
        key=lambda ip: (ip.version, ip.version == 6 and ip.is_global, _label(ip) not in routed)
    )
    return [
        str(ip)
        for ip in own
        if not (ip.is_loopback or ip.is_link_local)
        if str(ip) in hosts or ("0.0.0.0" if ip.version == 4 else "::") in hosts
    ]


def _label(address: ipaddress.IPv4Address | ipaddress.IPv6Address) -> str:
    if address.version == 4:
        return str(address)
    return str(ipaddress.IPv6Network((int(address), 64), strict=False))


def _default_sources() -> Iterator[str]:
    for family, far_away in _FAR_AWAY.items():
        with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as sock:
            sock.connect((far_away, 9))  # this only looks up the route, and sends nothing
            source = ipaddress.ip_address(sock.getsockname()[0].partition("%")[0])
            if not (source.is_loopback or source.is_link_local):
                yield _label(source)


def router_mac(tables: Path = Path("/proc/net")) -> str:
    """Return the MAC address of the default IPv4 gateway. This works only on Linux."""
    try:
        routes, neighbours = (
            [line.split() for line in (tables / name).read_text().splitlines()[1:]]
            for name in ("route", "arp")
        )
        defaults = [row for row in routes if row[1] == row[7] == "00000000"]
        link, _, gateway, *_ = min(defaults, key=lambda row: int(row[6]))  # by metric
        address = socket.inet_ntoa(int(gateway, 16).to_bytes(4, sys.byteorder))
        known = (row for row in neighbours if row[2] != "0x0")
        return next((row[3] for row in known if (row[0], row[5]) == (address, link)), "")
    except (OSError, ValueError, IndexError):
        return ""
