"""Checking whether this machine's resolver points at the relay.

These functions block, so call them from a thread. They send no packets.
"""

from collections.abc import Callable
from typing import NamedTuple

from dnsrelay.addresses import is_address, parse_address
from dnsrelay.config.network import is_self
from dnsrelay.config.settings import Settings
from dnsrelay.doctor.checks import Check, CheckState
from dnsrelay.doctor.ports import overlaps
from dnsrelay.platform import resolvconf
from dnsrelay.platform.addresses import own_interfaces
from dnsrelay.platform.sockettable import listeners_on
from dnsrelay.problems import Problem, ProblemKind
from dnsrelay.upstream.address import UpstreamAddress

TOPIC = "this machine"


class _Resolvers(NamedTuple):
    """The DNS servers that this machine uses, directly or through systemd-resolved's stub."""

    addresses: list[str]
    through_stub: bool

    def __str__(self) -> str:
        return ", ".join(self.addresses) + " through systemd-resolved" * self.through_stub

    def how_to_change(self, address: str) -> str:
        behind, direct = resolvconf.HOW_TO_CHANGE_BEHIND_STUB, resolvconf.HOW_TO_CHANGE
        return (behind if self.through_stub else direct).format(address)


def _resolvers(is_relay: Callable[[str], bool]) -> _Resolvers:
    listed = resolvconf.nameservers(resolvconf.RESOLV_CONF)
    # If the relay listens on all addresses, the stub is off and its address belongs to the relay.
    stubs = [address for address in listed if address in resolvconf.STUBS and not is_relay(address)]
    behind = resolvconf.nameservers(resolvconf.BEHIND_STUB) if stubs else []
    if behind:
        listed = [*behind, *(address for address in listed if address not in stubs)]
    return _Resolvers([address for address in listed if is_address(address)], bool(behind))


def unreadable() -> Check:
    return Check(TOPIC, "", CheckState.UNTESTED, "reading its configuration took too long")


def _unknown() -> Check:
    return Check(TOPIC, "", CheckState.UNTESTED, "its configuration names no DNS server")


def check_resolver(settings: Settings) -> Check:
    """Check the machine's resolver while a relay is running."""
    own = own_interfaces()

    def is_relay(address: str) -> bool:
        return settings.port == 53 and is_self(UpstreamAddress.parse(address), settings, own)

    resolvers = _resolvers(is_relay)
    if not resolvers.addresses:
        return _unknown()
    others = [address for address in resolvers.addresses if not is_relay(address)]
    if not others:
        return Check(TOPIC, "", CheckState.OK, f"it asks the relay, at {resolvers}")
    is_mixed = others != resolvers.addresses
    fact = f"asks {resolvers}, and {'not only' if is_mixed else 'not'} the relay"
    if settings.port != 53:
        return Check(TOPIC, "", CheckState.NOTE, f"it {fact}, which is on port {settings.port}")
    is_private = all(parse_address(host).is_loopback for host in settings.interface)
    if not is_private or settings.trust_proxy:
        return Check(TOPIC, "", CheckState.NOTE, f"it {fact}; that is fine on a server for others")
    if not is_mixed and all(parse_address(address).is_loopback for address in others):
        detail = f"it asks {resolvers}, a local program that may pass queries on to the relay"
        return Check(TOPIC, "", CheckState.UNTESTED, detail)
    how = resolvers.how_to_change([*settings.interface, "127.0.0.1"][0])
    problem = Problem(
        ProblemKind.SYSTEM,
        "resolver",
        f"This machine {fact}.",
        f"{'Some of its' if is_mixed else 'Its'} queries bypass the relay, and are not filtered.",
        f"Make the relay its only DNS server: use {how}.",
    )
    return Check.failed(TOPIC, "", f"it {fact}", problem)


def check_resolver_without_relay() -> Check:
    resolvers = _resolvers(lambda address: False)
    if not resolvers.addresses:
        return _unknown()
    own = {interface.ip for interface in own_interfaces()}
    listening = [holder.host for holder in listeners_on(53) if holder.protocol == "UDP"]
    dead = [
        address
        for address in resolvers.addresses
        if (parse_address(address).is_loopback or parse_address(address) in own)
        and not any(overlaps(address, host) for host in listening)
    ]
    if not dead:
        return Check(
            TOPIC, "", CheckState.OK, f"it asks {resolvers}, so it does not need the relay"
        )
    detail = f"asks {resolvers}, but nothing listens on port 53 of {', '.join(dead)}"
    effect = "Its programs cannot look up any name."
    if dead != resolvers.addresses:
        effect = "Its programs depend on its other DNS servers, and lookups may be slow."
    cure = f"Start the relay, or name another server: use {resolvers.how_to_change('9.9.9.9')}."
    problem = Problem(ProblemKind.SYSTEM, "resolver", f"This machine {detail}.", effect, cure)
    return Check.failed(TOPIC, "", f"it {detail}", problem)
