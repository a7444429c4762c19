"""The upstreams to use when none is named."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from dnsrelay.platform.addresses import system_resolvers
from dnsrelay.transports.spec import Spec

PUBLIC = ["9.9.9.9", "1.1.1.1"]


def system_upstreams(
    is_self: Callable[[Spec], bool] = lambda spec: False, resolvers: Iterable[str] | None = None
) -> tuple[list[Spec], str]:
    """The system's resolvers less the relay itself, or else public ones; and which it is."""
    specs = []
    for resolver in system_resolvers() if resolvers is None else resolvers:
        with suppress(ValueError):
            specs.append(Spec.parse(resolver))
    if others := [spec for spec in specs if not is_self(spec)]:
        return others, "the system's resolvers"
    return [Spec.parse(text) for text in PUBLIC], "public resolvers, as the system names no other"
