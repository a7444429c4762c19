"""The addresses of this machine and of the resolvers that it is set to use."""

import ipaddress
from contextlib import suppress
from pathlib import Path

import dns.exception
import dns.resolver
import ifaddr

_SYSTEMD_STUBS = {"127.0.0.53", "127.0.0.54"}
_BEHIND_SYSTEMD_STUB = Path("/run/systemd/resolve/resolv.conf")


Interface = ipaddress.IPv4Interface | ipaddress.IPv6Interface


def addresses_by_adapter() -> list[tuple[str, Interface]]:
    try:
        adapters = ifaddr.get_adapters()
    except OSError:
        return []
    found = []
    for adapter in adapters:
        for ip in adapter.ips:
            address = ip.ip if isinstance(ip.ip, str) else ip.ip[0]
            found.append((ip.nice_name, ipaddress.ip_interface((address, ip.network_prefix))))
    return found


def own_interfaces() -> list[Interface]:
    return [interface for _, interface in addresses_by_adapter()]


def link_of(interface: Interface) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    if interface.version == 4:
        return interface.network
    # DHCPv6 assigns a single address, but the neighbours are in the same /64.
    prefix = min(interface.network.prefixlen or 64, 64)
    return ipaddress.IPv6Interface((int(interface.ip), prefix)).network


def system_resolvers(
    conf: Path = Path("/etc/resolv.conf"), behind_stub: Path = _BEHIND_SYSTEMD_STUB
) -> list[str]:
    """Return the resolvers from resolv.conf, or from the registry on Windows."""
    servers = _read_resolvers(conf)
    # systemd-resolved may forward to this relay, so use its upstream servers instead.
    if _SYSTEMD_STUBS.intersection(servers) and behind_stub.exists():
        servers = [s for s in servers if s not in _SYSTEMD_STUBS] + _read_resolvers(behind_stub)
    return servers


def _read_resolvers(conf: Path) -> list[str]:
    try:
        return [str(server) for server in dns.resolver.Resolver(str(conf)).nameservers]
    except (dns.exception.DNSException, OSError, ValueError):
        return []


def addresses_in_hosts_file(path: Path, host: str) -> list[str]:
    """Return a host's addresses, except for those such as 0.0.0.0 that block the name.

    This blocks, so call it from a thread.
    """
    try:
        lines = path.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines()
    except OSError:
        return []
    wanted, found = host.lower().encode(), []
    for line in lines:
        if wanted in line.lower():  # the file may hold a whole block list: parse only what matters
            fields = line.partition(b"#")[0].split()
            if wanted in (name.lower().rstrip(b".") for name in fields[1:]):
                with suppress(ValueError):
                    found.append(ipaddress.ip_address(fields[0].decode()))
    return [str(address) for address in dict.fromkeys(found) if not address.is_unspecified]
