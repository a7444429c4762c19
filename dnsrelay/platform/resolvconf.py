"""Where this machine's own programs send their DNS queries."""

import sys
from pathlib import Path

import dns.exception
import dns.resolver

RESOLV_CONF = Path("/etc/resolv.conf")
BEHIND_STUB = Path("/run/systemd/resolve/resolv.conf")  # the servers that systemd-resolved asks
STUBS = ("127.0.0.53", "127.0.0.54")

if sys.platform == "win32":
    HOW_TO_CHANGE = 'netsh interface ip set dns "Wi-Fi" static {}, with the name of your connection'
elif sys.platform == "darwin":
    HOW_TO_CHANGE = "networksetup -setdnsservers Wi-Fi {}, with the name of your connection"
else:
    HOW_TO_CHANGE = "the line `nameserver {}` in /etc/resolv.conf"
HOW_TO_CHANGE_BEHIND_STUB = "resolvectl dns eth0 {}, with the name of your network interface"


def nameservers(path: Path) -> list[str]:
    """Return the servers in a resolv.conf file, or in the registry on Windows.

    This blocks, so call it from a thread. It sends no packets.
    """
    try:
        return [str(server) for server in dns.resolver.Resolver(str(path)).nameservers]
    except (dns.exception.DNSException, OSError, ValueError):
        return []
