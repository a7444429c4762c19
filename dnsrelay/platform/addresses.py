"""The addresses of this machine and of the resolvers that it is set to use."""

import ipaddress
from contextlib import suppress
from pathlib import Path

import ifaddr

from dnsrelay.platform.resolvconf import BEHIND_STUB, RESOLV_CONF, STUBS, nameservers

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


def system_resolvers(conf: Path = RESOLV_CONF, behind_stub: Path = BEHIND_STUB) -> list[str]:
    """Return the resolvers from resolv.conf, or from the registry on Windows."""
    servers = nameservers(conf)
    # systemd-resolved may forward to this relay, so use its upstream servers instead.
    if set(STUBS).intersection(servers) and behind_stub.exists():
        servers = [s for s in servers if s not in STUBS] + nameservers(behind_stub)
    return servers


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
