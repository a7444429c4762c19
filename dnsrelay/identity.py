"""Who sent a query, and the ways in which rules name clients."""

import ipaddress
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from dnsrelay.addresses import Network, parse_address, parse_network

ONE_DEVICE = 129  # more specific than any network prefix
LONGEST_NAME = 63

_MAC = re.compile(r"[\da-f]{1,2}([:-])[\da-f]{1,2}(\1[\da-f]{1,2}){4}")
_DOTTED_MAC = re.compile(r"[\da-f]{4}(\.[\da-f]{4}){2}")
# A name may not contain these, so that a mistyped address is never read as a name.
_NOT_IN_A_NAME = re.compile(r"[:/\\]|\.\S")


class Identity(NamedTuple):
    """The address, MAC and name of a client. A field is empty if it is not known."""

    address: str = ""
    mac: str = ""
    name: str = ""

    def __str__(self) -> str:
        place = self.address or self.mac
        return f"{self.name} ({place})" if self.name and place else self.name or place


NOBODY = Identity()


def normalize_mac(text: str) -> str:
    """Return the MAC address in normalized form, or "" if the text is not a MAC address."""
    text = text.strip().lower()
    if match := _MAC.fullmatch(text):
        return ":".join(part.zfill(2) for part in text.split(match[1]))
    if _DOTTED_MAC.fullmatch(text):
        return bytes.fromhex(text.replace(".", "")).hex(":")
    return ""


def is_device_name(text: str) -> bool:
    return (
        0 < len(text) <= LONGEST_NAME
        and text.isprintable()
        and text == text.strip()
        and (text[0].isalnum() or text[0] == "_")
        and any(char.isalpha() for char in text)
        and not _NOT_IN_A_NAME.search(text)
        and not normalize_mac(text)
    )


def parse_client(text: str) -> str:
    """Return the normalized form of a device's name, a MAC, an address or a network."""
    text = text.strip()
    if mac := normalize_mac(text):
        return mac
    if is_device_name(text):
        return text.lower()
    try:
        network = parse_network(text)
    except ValueError:
        raise ValueError(
            f"{text[:80]!r} is not a device's name, a MAC, an address or a network, "
            "such as tablet, 02:00:00:00:00:21, 192.168.1.20 or 192.168.1.0/24"
        ) from None
    if network.num_addresses == 1:
        return str(parse_address(str(network.network_address)))
    return str(network)


@lru_cache(maxsize=4096)
def network_of(client: str) -> Network | None:
    """Return the client's network, or None if the client is a name or a MAC."""
    return None if is_device_name(client) or normalize_mac(client) else parse_network(client)


def specificity(client: str) -> int:
    network = network_of(client)
    return ONE_DEVICE if network is None or network.num_addresses == 1 else network.prefixlen


def includes(client: str, identity: Identity) -> bool:
    network = network_of(client)
    if network is None:
        return client in (identity.mac, identity.name.lower())
    if network.num_addresses == 1:
        return client == identity.address
    return bool(identity.address) and parse_address(identity.address) in network


class ClientSet:
    """A set of clients, in the form that `parse_client` returns.

    The cost of a search does not grow with the number of clients.
    """

    def __init__(self, clients: Iterable[str]) -> None:
        self._single: set[str] = set()
        self._networks: dict[Network, str] = {}
        for client in clients:
            if "/" in client and (network := network_of(client)) and network.num_addresses > 1:
                self._networks[network] = client
            else:
                self._single.add(client)
        self._prefixes = {(network.version, network.prefixlen) for network in self._networks}

    def including(self, identity: Identity) -> list[str]:
        found = [one for one in (identity.mac, identity.address) if one in self._single]
        if (name := identity.name.lower()) in self._single and is_device_name(name):
            found.append(name)
        if self._networks and identity.address:
            address = parse_address(identity.address)
            for version, length in self._prefixes:
                if version == address.version:
                    network = ipaddress.ip_network((address.packed, length), strict=False)
                    found += [self._networks[network]] if network in self._networks else []
        return found
