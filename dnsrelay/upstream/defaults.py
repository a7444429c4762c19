"""The upstreams to use when the user names none."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from dnsrelay.platform.addresses import system_resolvers
from dnsrelay.platform.offered import offered_resolvers
from dnsrelay.upstream.address import UpstreamAddress

PUBLIC = (UpstreamAddress.parse("9.9.9.9"), UpstreamAddress.parse("1.1.1.1"))


def system_upstreams(
    is_self: Callable[[UpstreamAddress], bool] = lambda spec: False,
    resolvers: Iterable[str] | None = None,
) -> list[UpstreamAddress]:
    """Return the system's resolvers, except the relay itself."""
    specs = []
    for resolver in system_resolvers() if resolvers is None else resolvers:
        with suppress(ValueError):
            specs.append(UpstreamAddress.parse(resolver))
    return [spec for spec in specs if not is_self(spec)]


def offered_upstreams(sources: Iterable[Iterable[str]] | None = None) -> list[UpstreamAddress]:
    """Return the resolvers that the network offers, from the first source that has any."""
    for servers in offered_resolvers() if sources is None else sources:
        if specs := [spec for spec in system_upstreams(resolvers=servers) if _is_remote(spec)]:
            return list(dict.fromkeys(specs))
    return []


def _is_remote(spec: UpstreamAddress) -> bool:
    """Whether the resolver is a usable address on another machine.

    A resolver on loopback is either the relay or a stub that may forward to the relay.
    """
    address = spec.address
    if address is None or address.is_loopback or address.is_unspecified:
        return False
    return address.version == 4 or not address.is_link_local or "%" in spec.host
