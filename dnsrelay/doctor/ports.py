"""Checking whether a relay could bind its ports, and which programs are using them.

These functions block, so call them from a thread.
"""

import errno
import socket
from collections.abc import Iterator, Sequence

from dnsrelay.addresses import parse_address
from dnsrelay.config.settings import Settings
from dnsrelay.doctor.checks import Check, CheckState
from dnsrelay.errors import explain
from dnsrelay.platform import system
from dnsrelay.platform.sockettable import ListeningSocket, listeners_on
from dnsrelay.problems import Problem, ProblemKind
from dnsrelay.server import sockets

_PROTOCOLS = {"UDP": socket.SOCK_DGRAM, "TCP": socket.SOCK_STREAM}
_OWN_ADDRESSES = "or name only this machine's own addresses with --interface"
# The keys are prefixes of program names, because Linux keeps only 15 characters of a name.
_CURES = {
    "systemd-resolve": (
        "Set DNSStubListener=no in /etc/systemd/resolved.conf and restart systemd-resolved, "
        f"{_OWN_ADDRESSES}."
    ),
    "dnsmasq": (
        "Set port=0 in dnsmasq's settings and restart it, which keeps its DHCP. If NetworkManager "
        f"or libvirt started it, switch their DNS off, {_OWN_ADDRESSES}."
    ),
    "pihole-FTL": "Stop Pi-hole: systemctl disable --now pihole-FTL",
    "AdGuardHome": "Stop AdGuard Home: AdGuardHome -s stop",
    "unbound": "Stop Unbound, or move it to another port and name it as the upstream.",
    "named": "Stop BIND, or move it to another port and name it as the upstream.",
    "docker-proxy": "Stop the container that publishes this port. `docker ps` shows which it is.",
    "mDNSResponder": f"Switch off Internet Sharing and virtual machines, {_OWN_ADDRESSES}.",
    "svchost": f"Stop Internet Connection Sharing or the mobile hotspot, {_OWN_ADDRESSES}.",
    "dnsrelay": "That is another relay. Stop it, or give doctor its folder with --state-dir.",
}


def overlaps(one: str, other: str) -> bool:
    """Whether a socket on one address may get the packets for the other."""
    first, second = parse_address(one), parse_address(other)
    is_wild = first.is_unspecified or second.is_unspecified
    # A socket on :: takes IPv4 as well, unless its program says otherwise.
    return first == second or (is_wild and first.version == second.version) or other == "::"


def check_ports(settings: Settings) -> list[Check]:
    return list(_checks(settings))


def _checks(settings: Settings) -> Iterator[Check]:
    hosts = sockets.without_overlap(settings.interface or sockets.LOOPBACK)
    yield _check(settings.port, "--port", hosts, ["UDP", "TCP"], settings.reuse_port)
    for port, flag in [(settings.tls_port, "--tls-port"), (settings.https_port, "--https-port")]:
        if port:
            yield _check(port, flag, hosts, ["TCP"], settings.reuse_port)
    if isinstance(settings.web, tuple) and settings.web[1]:
        yield _check(settings.web[1], "--web", [settings.web[0]], ["TCP"], share=False)
    if settings.port != 53 and (holders := listeners_on(53)):
        yield Check("port", "53", CheckState.NOTE, f"it is held by {_listing(holders)}")


def _check(
    port: int, flag: str, hosts: Sequence[str], protocols: Sequence[str], share: bool
) -> Check:
    holders = [holder for holder in listeners_on(port) if holder.protocol in protocols]
    conflicting = [
        holder for holder in holders if any(overlaps(host, holder.host) for host in hosts)
    ]
    errors = [e for host in hosts for p in protocols if (e := _bind_error(host, port, p, share))]
    # A user who may not bind the port can still see that it is taken.
    if any(error.errno == errno.EADDRINUSE for error in errors) or (errors and conflicting):
        detail = f"held by {_listing(conflicting)}"
        problem = Problem(
            ProblemKind.LISTENER,
            str(port),
            f"Port {port} is {detail}.",
            "The relay cannot start while the port is taken.",
            _cure(conflicting, flag),
        )
        return Check.failed("port", str(port), f"it is {detail}", problem)
    if errors:
        detail = f"this user cannot take it: {explain(errors[0])}"
        return Check("port", str(port), CheckState.UNTESTED, detail)
    beside = f"; {_listing(holders)} is not in the way" if holders else ""
    return Check("port", str(port), CheckState.OK, f"it is free{beside}")


def _bind_error(host: str, port: int, protocol: str, share: bool) -> OSError | None:
    try:
        sockets.bind(host, port, _PROTOCOLS[protocol], share).close()
    except OSError as error:
        # A missing address is not an error, because the relay would wait for it to appear.
        return None if sockets.lacks_address(error) else error
    return None


def _listing(holders: Sequence[ListeningSocket]) -> str:
    places: dict[str, set[str]] = {}
    for holder in holders:
        places.setdefault(str(holder), set()).add(holder.host)
    found = [f"{who} on {' and '.join(sorted(hosts))}" for who, hosts in places.items()]
    return ", ".join(found) or "another program"


def _cure(holders: Sequence[ListeningSocket], flag: str) -> str:
    for holder in holders:
        is_stub = holder.host == "127.0.0.53" and not holder.program
        program = "systemd-resolved" if is_stub else holder.program
        if cure := next((_CURES[name] for name in _CURES if program.startswith(name)), None):
            return cure
    cure = f"Stop that program, or change {flag}."
    is_known = any(holder.pid for holder in holders) or system.is_administrator()
    return cure if is_known else f"{cure} To see which it is, {system.AS_ADMINISTRATOR}."
