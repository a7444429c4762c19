"""The resolvers that the current network offers, whatever the system is set to use.

Once the system points at the relay, only the program that set up the network knows these resolvers.
"""

import re
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from dnsrelay.platform.addresses import addresses_by_adapter

# Files in the format of resolv.conf, which their programs keep up to date.
_RESOLV_CONFS = [
    "run/systemd/resolve/resolv.conf",
    "run/NetworkManager/no-stub-resolv.conf",
    "run/NetworkManager/resolv.conf",
    "run/resolvconf/interface*/*",  # Debian's resolvconf, and openresolv
    "run/dhcpcd/hook-state/resolv.conf/*",
]
# DHCP leases, which may be left over from another network.
_LEASES = [
    "run/NetworkManager/devices/*",
    "run/systemd/netif/leases/*",
    "var/lib/dhcp/dhclient*.leases",
    "var/lib/dhclient/*.lease*",
]
_NAMESERVER = re.compile(r"^nameserver[ \t]+(\S+)", re.M)
_LEASED_ADDRESS = re.compile(
    r"^\s*(?:dhcp4\.ip_address=|ADDRESS=|fixed-address |yiaddr = )([\d.]+)", re.M
)
_LEASED_SERVERS = re.compile(
    r"^\s*(?:dhcp4\.domain_name_servers=|dhcp6\.dhcp6_name_servers=|DNS="
    r"|option domain-name-servers |domain_name_server \(\w+\): )(.*)",
    re.M,
)
_SEPARATORS = re.compile(r"[\s,;{}]+")


def offered_resolvers() -> Iterator[list[str]]:
    """Yield the resolvers from each source, the most reliable source first.

    This blocks, so call it from a thread.
    """
    adapters = {str(interface.ip): name for name, interface in addresses_by_adapter()}
    if sys.platform == "win32":
        yield _from_registry(adapters)
    elif sys.platform == "darwin":
        links = {name for name in adapters.values() if re.fullmatch(r"en\d+", name)}
        yield [one for link in sorted(links) for one in in_lease(_dhcp_packet(link), adapters)]
    else:
        yield from in_files(Path("/"), adapters)


def in_files(root: Path, own: Collection[str]) -> Iterator[list[str]]:
    """Yield the resolvers from resolv.conf files and leases. `own` has this machine's addresses."""
    for pattern in _RESOLV_CONFS:
        yield [server for text in _texts(root, pattern) for server in _NAMESERVER.findall(text)]
    for pattern in _LEASES:
        # dhclient adds each new lease to the end of its file.
        leases = [text.rpartition("lease {")[2] for text in _texts(root, pattern)]
        yield [server for lease in leases for server in in_lease(lease, own)]


def in_lease(lease: str, own: Collection[str]) -> list[str]:
    """The lease's resolvers, if this machine still has the leased address."""
    if not any(address in own for address in _LEASED_ADDRESS.findall(lease)):
        return []
    return _split(" ".join(_LEASED_SERVERS.findall(lease)))


def _split(servers: str) -> list[str]:
    return [server for server in _SEPARATORS.split(servers) if server]


def _texts(root: Path, pattern: str) -> list[str]:
    texts = []
    with suppress(OSError):
        for path in sorted(root.glob(pattern)):
            with suppress(OSError):
                texts.append(path.read_text(errors="replace"))
    return texts


def _dhcp_packet(link: str) -> str:
    line = ["/usr/sbin/ipconfig", "getpacket", link]
    try:
        return subprocess.run(line, capture_output=True, timeout=2).stdout.decode(errors="replace")
    except (OSError, subprocess.TimeoutExpired):
        return ""


if sys.platform == "win32":
    import winreg

    _INTERFACES = r"SYSTEM\CurrentControlSet\Services\Tcpip\Parameters\Interfaces"

    def _from_registry(own: Collection[str]) -> list[str]:
        """Windows keeps DHCP's servers beside those that the user has set."""
        servers = []
        with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, _INTERFACES) as parent:
            for index in range(winreg.QueryInfoKey(parent)[0]):
                with (
                    suppress(OSError),
                    winreg.OpenKey(parent, winreg.EnumKey(parent, index)) as key,
                ):
                    if winreg.QueryValueEx(key, "DhcpIPAddress")[0] in own:
                        servers += _split(str(winreg.QueryValueEx(key, "DhcpNameServer")[0]))
        return servers
