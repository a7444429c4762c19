"""Binding the relay's ports, and saying what to do when that fails."""

import errno
import socket
from collections.abc import Sequence
from contextlib import suppress

from dnsrelay.addresses import endpoint_text, parse_address
from dnsrelay.errors import explain
from dnsrelay.platform import PORTABLE, system
from dnsrelay.platform.datagrams import KNOWS_DESTINATION

LOOPBACK = ("127.0.0.1", "::1")
_BUFFER_BYTES = 4 * 1024 * 1024
_NO_SUCH_ADDRESS = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT, errno.EPROTONOSUPPORT, errno.ENODEV)


def is_wildcard(host: str) -> bool:
    return parse_address(host).is_unspecified


def bind(
    host: str, port: int, kind: socket.SocketKind, share: bool = False, in_advance: bool = False
) -> socket.socket:
    """Return a bound socket.

    With `in_advance`, bind an address that the machine does not have yet, if the system allows
    that.
    """
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    sock = socket.socket(family, kind)
    try:
        sock.setblocking(False)
        system.prepare_listener(sock, share, is_wildcard(host))
        if in_advance and not PORTABLE:
            system.allow_missing_address(sock)
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if kind == socket.SOCK_DGRAM:
            for buffer in (socket.SO_RCVBUF, socket.SO_SNDBUF):
                with suppress(OSError):
                    sock.setsockopt(socket.SOL_SOCKET, buffer, _BUFFER_BYTES)
            if is_wildcard(host) and KNOWS_DESTINATION:
                system.report_destinations(sock)
        # getaddrinfo handles the zone of a link-local address.
        sock.bind(socket.getaddrinfo(host, port, family, kind, 0, socket.AI_NUMERICHOST)[0][4])
    except OSError:
        sock.close()
        raise
    return sock


def free_port() -> int:
    with socket.socket() as sock:
        sock.bind((LOOPBACK[0], 0))
        return int(sock.getsockname()[1])


def without_overlap(hosts: Sequence[str]) -> list[str]:
    covered = {":" in host for host in hosts if is_wildcard(host)}
    return [h for h in dict.fromkeys(hosts) if is_wildcard(h) or (":" in h) not in covered]


def lacks_address(error: OSError) -> bool:
    """Whether binding failed only because the machine has no such address, or link, for now."""
    return isinstance(error, socket.gaierror) or error.errno in _NO_SUCH_ADDRESS


def cannot_listen(host: str, port: int, error: OSError, flag: str) -> str:
    problem = f"cannot listen on {endpoint_text(host, port)}"
    if error.errno == errno.EADDRINUSE:
        if port == 53 and system.resolved_holds_port_53():
            return (
                f"{problem}: systemd-resolved holds port 53. Name this machine's own addresses "
                "with --interface, or set DNSStubListener=no in /etc/systemd/resolved.conf "
                "and run: systemctl restart systemd-resolved"
            )
        return (
            f"{problem}: the port is in use. Stop the program that has it, or change {flag}. "
            "`dnsrelay doctor` names the programs that hold the ports in your settings file."
        )
    if isinstance(error, PermissionError):
        return f"{problem}: permission denied; {system.NEEDS_PRIVILEGE.format(flag=flag)}."
    if lacks_address(error):
        return f"{problem}: this machine has no such address. Name one that it has, or 0.0.0.0."
    return f"{problem}: {explain(error)}. Check the address and {flag}."


def reachable_at(host: str, port: int) -> str:
    """Return the HOST:PORT at which this machine can reach a listener on `host`."""
    return endpoint_text(LOOPBACK[":" in host] if is_wildcard(host) else host, port)
