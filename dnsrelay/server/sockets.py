"""Binding the relay's ports, and saying what to do when that fails."""

import errno
import socket
from collections.abc import Sequence
from contextlib import suppress

from dnsrelay.errors import UserError, explain
from dnsrelay.platform import system
from dnsrelay.platform.addresses import own_interfaces
from dnsrelay.platform.datagrams import KNOWS_DESTINATION
from dnsrelay.wire.addresses import endpoint_text, parse_address

LOOPBACK = ("127.0.0.1", "::1")
_BUFFER_BYTES = 4 * 1024 * 1024
_NO_SUCH_ADDRESS = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT, errno.EPROTONOSUPPORT)


def is_wildcard(host: str) -> bool:
    return parse_address(host).is_unspecified


def bind(host: str, port: int, kind: socket.SocketKind, share: bool = False) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    sock = socket.socket(family, kind)
    try:
        sock.setblocking(False)
        system.prepare_listener(sock, share)
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        if kind == socket.SOCK_DGRAM:
            for buffer in (socket.SO_RCVBUF, socket.SO_SNDBUF):
                with suppress(OSError):
                    sock.setsockopt(socket.SOL_SOCKET, buffer, _BUFFER_BYTES)
            if is_wildcard(host) and KNOWS_DESTINATION:
                system.report_destinations(sock)
        # getaddrinfo, for the zone of a link-local address
        sock.bind(socket.getaddrinfo(host, port, family, kind, 0, socket.AI_NUMERICHOST)[0][4])
    except OSError:
        sock.close()
        raise
    return sock


def bind_all(
    hosts: Sequence[str], port: int, kind: socket.SocketKind, flag: str, share: bool = False
) -> list[socket.socket]:
    """With no hosts, loopback; its IPv6 half only if the machine has that."""
    sockets = []
    for host in _without_overlap(hosts or LOOPBACK):
        try:
            if kind == socket.SOCK_DGRAM and is_wildcard(host) and not KNOWS_DESTINATION:
                sockets += _bind_each_address(host, port, share)
            else:
                sockets.append(bind(host, port, kind, share))
        except OSError as error:
            if hosts or host != "::1" or error.errno not in _NO_SUCH_ADDRESS:
                raise UserError(cannot_listen(host, port, error, flag)) from None
    return sockets


def _without_overlap(hosts: Sequence[str]) -> list[str]:
    covered = {":" in host for host in hosts if is_wildcard(host)}
    return [h for h in dict.fromkeys(hosts) if is_wildcard(h) or (":" in h) not in covered]


def _bind_each_address(wildcard: str, port: int, share: bool) -> list[socket.socket]:
    """The portable way to reply from the address that was asked."""
    sockets = []
    for interface in own_interfaces():
        if interface.version == parse_address(wildcard).version:
            try:
                sockets.append(bind(str(interface.ip), port, socket.SOCK_DGRAM, share))
            except OSError as error:
                if error.errno not in (*_NO_SUCH_ADDRESS, errno.EINVAL):
                    raise
    return sockets or [bind(wildcard, port, socket.SOCK_DGRAM, share)]


def cannot_listen(host: str, port: int, error: OSError, flag: str) -> str:
    problem = f"cannot listen on {endpoint_text(host, port)}"
    if error.errno == errno.EADDRINUSE:
        if port == 53 and system.resolved_holds_port_53():
            return (
                f"{problem}: systemd-resolved holds port 53. Name this machine's own addresses "
                "with --interface, or set DNSStubListener=no in /etc/systemd/resolved.conf "
                "and run: systemctl restart systemd-resolved"
            )
        return f"{problem}: the port is in use. Stop the program that has it, or change {flag}."
    if isinstance(error, PermissionError):
        return f"{problem}: permission denied; {system.NEEDS_PRIVILEGE.format(flag=flag)}."
    if error.errno in _NO_SUCH_ADDRESS:
        return f"{problem}: this machine has no such address. Name one that it has, or 0.0.0.0."
    return f"{problem}: {explain(error)}. Check the address and {flag}."


def reachable_at(sock: socket.socket) -> str:
    """HOST:PORT by which this machine reaches the socket."""
    host, port = sock.getsockname()[:2]
    return endpoint_text(LOOPBACK[":" in host] if is_wildcard(host) else host, port)
