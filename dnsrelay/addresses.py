"""Addresses and networks, as bytes and as text."""

import ipaddress
import socket
from collections.abc import Iterable

Address = ipaddress.IPv4Address | ipaddress.IPv6Address
Network = ipaddress.IPv4Network | ipaddress.IPv6Network

# Python's `is_private` does not fit here: it includes the ranges for documentation and tests, and
# it omits 100.64/10.
PRIVATE: tuple[Network, ...] = tuple(
    ipaddress.ip_network(text)
    for text in [
        "127.0.0.0/8",
        "10.0.0.0/8",
        "172.16.0.0/12",
        "192.168.0.0/16",
        "169.254.0.0/16",
        "100.64.0.0/10",
        "::1/128",
        "fc00::/7",
        "fe80::/10",
    ]
)


def parse_address(host: str | bytes) -> Address:
    """Parse text or packed bytes. An IPv4-mapped IPv6 address is returned as IPv4."""
    try:
        address = ipaddress.ip_address(host.partition("%")[0] if isinstance(host, str) else host)
    except ValueError:
        raise ValueError(f"{host!r} is not an IP address") from None
    return getattr(address, "ipv4_mapped", None) or address


def parse_network(text: str) -> Network:
    try:
        return ipaddress.ip_network(text.strip(), strict=False)
    except ValueError:
        raise ValueError(
            f"{text!r} is not an address or network, such as 192.168.1.20 or 192.168.1.0/24"
        ) from None


def within(address: Address, networks: Iterable[Network]) -> bool:
    return any(address in network for network in networks)


def is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True


def address_text(packed: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(packed) == 4 else socket.AF_INET6, packed)


def endpoint_text(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_null(text: str) -> bool:
    """Whether the text is an address that block lists use to block a name, such as 0.0.0.0."""
    try:
        address = parse_address(text)
    except ValueError:
        return False
    return address.is_unspecified or str(address) in ("127.0.0.1", "::1")
