"""AdGuard Home's upstreams, listening addresses and allowed clients."""

import re
from pathlib import Path

from dnsrelay.addresses import PRIVATE, Network, parse_network
from dnsrelay.errors import UserError
from dnsrelay.importers import upstreams
from dnsrelay.importers.node import Node
from dnsrelay.importers.setup import ImportedSetup, is_readable
from dnsrelay.lists.compiling.text import numbered_lines
from dnsrelay.server.certificate import Certificate
from dnsrelay.storage.userfiles import read_file

_FOR_ZONES = re.compile(r"\[/(.*)/\](.*)")
_ENCRYPTED = ("tls://", "https://", "quic://", "h3://", "sdns://")
_ENCRYPTED_DEFAULT = "tls://9.9.9.9#dns.quad9.net"
_HOME_NETWORKS = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fd00::/8"]


def add_upstreams(setup: ImportedSetup, dns: Node, folder: Path) -> None:
    lines = dns["upstream_dns"].texts
    if name := dns["upstream_dns_file"].text:
        if is_readable(folder / name):
            lines = [line for _, line in numbered_lines(read_file(folder / name))]
        else:
            setup.note(
                f"upstream_dns_file {name}", "It cannot be read here. Add its upstreams by hand."
            )
    to_the_default = []
    for line in (line for line in lines if not line.startswith("#")):
        if not (for_zones := _FOR_ZONES.fullmatch(line)):
            _add_servers(setup, "upstream", line)
            continue
        for zone in for_zones[1].split("/"):
            if not zone:
                setup.note(
                    line, "Names with no dot go to the usual upstreams. Forward each by name."
                )
            elif for_zones[2].strip() == "#":
                to_the_default.append(zone)
            else:
                upstreams.forward(setup, zone, _servers(setup, for_zones[2]))
    if not setup.get("upstream") and any(line.startswith(_ENCRYPTED) for line in lines):
        setup.set("upstream", _ENCRYPTED_DEFAULT)
        setup.warnings.append(
            "No upstream could be imported. Queries go to Quad9, so that they stay encrypted."
        )
    for line in dns["fallback_dns"].texts:
        if not line.startswith("#"):
            _add_servers(setup, "fallback", line)
    private = _servers(setup, " ".join(x for x in dns["local_ptr_upstreams"].texts if x[0] != "#"))
    if private and dns["use_private_ptr_resolvers"].flag(True):
        for network in dns["private_networks"].texts or _HOME_NETWORKS:
            upstreams.forward_network(setup, network, private)
    for zone in to_the_default:
        upstreams.forward_back_to_the_default(setup, zone)
    if (mode := dns["upstream_mode"].text) in ("parallel", "fastest_addr"):
        setup.note(
            f"upstream_mode {mode}", "The fastest upstream is asked, and the next if it is slow."
        )


def _servers(setup: ImportedSetup, line: str) -> list[str]:
    return [spec for text in line.split() if (spec := upstreams.from_adguard(setup, text))]


def _add_servers(setup: ImportedSetup, key: str, line: str) -> None:
    for server in _servers(setup, line):
        setup.set(key, server)


def add_listeners(setup: ImportedSetup, dns: Node, tls: Node) -> None:
    hosts = dns["bind_hosts"].texts or dns["bind_host"].texts
    if not hosts or {"0.0.0.0", "::"}.intersection(hosts):  # in AdGuard Home, either means both
        setup.serve_the_network()
    else:
        for host in hosts:
            setup.set("interface", host)
    if (port := dns["port"].number(53)) not in (0, 53):
        setup.set("port", port)
    if not tls["enabled"].flag():
        return
    cert, key = tls["certificate_path"].text, tls["private_key_path"].text
    try:
        if not (Path(cert).is_absolute() and Path(key).is_absolute() and is_readable(Path(cert))):
            raise UserError("no such files")
        Certificate().load(Path(cert), Path(key))
    except UserError:
        advice = (
            "Put the certificate and its key in files, and set cert, key, tls-port and https-port."
        )
        return setup.note("serving DNS over TLS and HTTPS", advice)
    setup.set("cert", cert)
    setup.set("key", key)
    taken = {0, port}
    for theirs, ours in [("port_dns_over_tls", "tls-port"), ("port_https", "https-port")]:
        if (number := tls[theirs].number()) not in taken:
            setup.set(ours, number)
            taken.add(number)
    if tls["port_dns_over_quic"].number() or tls["port_dnscrypt"].number():
        setup.note("serving DNS over QUIC or DNSCrypt", "Have those clients use TLS or HTTPS.")


def _networks(setup: ImportedSetup, texts: list[str]) -> list[Network]:
    found = []
    for text in texts:
        try:
            found.append(parse_network(text))
        except ValueError:
            setup.note(f"access for the client ID {text}", "Give its address in allow-client.")
    return found


def add_access(setup: ImportedSetup, dns: Node) -> None:
    """As in AdGuard Home, the disallowed clients are ignored if there are allowed clients."""
    if texts := dns["allowed_clients"].texts:
        allowed = _networks(setup, texts) or [parse_network("127.0.0.1")]
    else:
        allowed = list(PRIVATE)
        for denied in _networks(setup, dns["disallowed_clients"].texts):
            allowed = [part for network in allowed for part in _without(network, denied)]
        if allowed == list(PRIVATE):
            return
        advice = (
            "allow-client has the private networks minus these clients. "
            "Add your public IPv6 network."
        )
        setup.note("disallowed_clients", advice)
    for network in allowed:
        setup.set("allow-client", str(network))


def _without(network: Network, denied: Network) -> list[Network]:
    if network.version != denied.version or not network.overlaps(denied):
        return [network]
    if denied.prefixlen <= network.prefixlen:
        return []
    return [part for half in network.subnets() for part in _without(half, denied)]
