"""The upstreams to use when none is named."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from dnsrelay.platform.addresses import system_resolvers
from dnsrelay.upstream.spec import Spec

PUBLIC = (Spec.parse("9.9.9.9"), Spec.parse("1.1.1.1"))


def system_upstreams(
    is_self: Callable[[Spec], bool] = lambda spec: False, resolvers: Iterable[str] | None = None
) -> list[Spec]:
    """The system's resolvers, less the relay itself."""
    specs = []
    for resolver in system_resolvers() if resolvers is None else resolvers:
        with suppress(ValueError):
            specs.append(Spec.parse(resolver))
    return [spec for spec in specs if not is_self(spec)]
