"""Converting other products' upstream addresses and forwarded zones."""

import base64
import re
from collections.abc import Sequence

from dnsrelay.addresses import endpoint_text, parse_network
from dnsrelay.importers.setup import ImportedSetup

_OLD_QUIC_PORTS = re.compile(r":(784|8853)/?$")
_STAMP_PROPERTIES = 8  # the number of bytes after the stamp's protocol byte


def with_hash_port(setup: ImportedSetup, text: str) -> str:
    """Convert an upstream from the form ADDRESS#PORT@SOURCE, which dnsmasq and Pi-hole use."""
    server, at, source = text.partition("@")
    if at:
        setup.note(f"asking {server} from {source}", "The system's routes choose the source.")
    host, _, port = server.partition("#")
    return endpoint_text(host, int(port)) if port.isdecimal() and len(port) < 6 else server


def from_adguard(setup: ImportedSetup, text: str) -> str:
    """Convert an AdGuard Home upstream to a protocol that the relay supports.

    An encrypted upstream stays encrypted. If that is not possible, this returns "".
    """
    scheme, _, rest = text.partition("://")
    if scheme == "sdns":
        plain = _from_stamp(rest)
        if not plain:
            setup.note(f"the upstream {text}", "Give that server's tls:// or https:// address.")
        return plain and from_adguard(setup, plain)
    if scheme not in ("quic", "h3"):
        return text
    nearest = f"https://{rest}" if scheme == "h3" else f"tls://{_OLD_QUIC_PORTS.sub('', rest)}"
    setup.note(f"the upstream {text}", f"The relay does not support QUIC, so it uses {nearest}")
    return nearest


def _from_stamp(encoded: str) -> str:
    """Decode a DNS stamp (dnscrypt.info/stamps-specifications). Returns "" for DNSCrypt."""
    try:
        data = base64.urlsafe_b64decode(encoded + "===")
        kind, rest = data[0], data[1 + _STAMP_PROPERTIES :]
        fields, is_continued = [], False
        while rest:
            size = rest[0] & 0x7F
            if not is_continued:  # a field may be a set of hashes
                fields.append(rest[1 : 1 + size].decode("latin-1"))
            is_continued, rest = rest[0] > 0x7F, rest[1 + size :]
        match kind:
            case 0:
                return fields[0]
            case 2:
                return f"https://{fields[2]}{fields[3]}"
            case 3 | 4:
                return f"{'tls' if kind == 3 else 'quic'}://{fields[2]}"
    except (ValueError, IndexError):
        pass
    return ""


def reverse_zones(text: str) -> list[str]:
    """Return the reverse zones that cover exactly this network. Raises ValueError."""
    network = parse_network(text)
    bits = 8 if network.version == 4 else 4
    prefix = max(-(-network.prefixlen // bits), 1) * bits
    host_labels = (network.max_prefixlen - prefix) // bits
    pointers = (part[0].reverse_pointer for part in network.subnets(new_prefix=prefix))
    return [pointer.split(".", host_labels)[-1] for pointer in pointers]


def forward_network(setup: ImportedSetup, network: str, servers: Sequence[str]) -> None:
    """Forward the network's reverse zones. With no servers, they are answered locally."""
    try:
        zones = reverse_zones(network)
    except ValueError as error:
        return setup.note(
            f"the reverse names of {network}", f"Forward their zone by hand: {error}."
        )
    for zone in zones:
        forward(setup, zone, servers)


def forward(setup: ImportedSetup, zone: str, servers: Sequence[str]) -> None:
    """Forward a zone. With no usable server it becomes local, so that its names do not leak."""
    if zone.startswith("*"):
        setup.note(f"the zone {zone}", "It now covers the name itself as well as its subdomains.")
    zone = zone.lstrip("*.")
    if not sum(setup.set("forward", f"{zone}={server}") for server in servers):
        setup.set("local-zone", zone)


def forward_back_to_the_default(setup: ImportedSetup, zone: str) -> None:
    """Send a zone to the default upstreams, if it is inside a forwarded or local zone.

    Call this after all other zones and upstreams have been added.
    """
    others = [text.partition("=")[0] for text in setup.get("forward")] + setup.get("local-zone")
    if any(zone.endswith(f".{other}") for other in others):
        if servers := setup.get("upstream"):
            forward(setup, zone, servers)
        else:
            setup.note(f"sending {zone} to the usual servers", "Forward it to one by its address.")
