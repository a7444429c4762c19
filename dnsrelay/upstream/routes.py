"""Which upstreams a name may be sent to."""

from collections.abc import Sequence
from typing import NamedTuple

from dnsrelay.upstream.health import Upstream
from dnsrelay.wire import names

# Their names mean something only inside a network (RFC 6303, 6761, 6762, 7793, 8375).
PRIVATE_ZONES = [
    *["local", "home.arpa", "internal", "test", "lan", "home", "localdomain"],
    *[f"{prefix}.in-addr.arpa" for prefix in ["0", "10", "127", "168.192", "254.169"]],
    *[f"{second}.172.in-addr.arpa" for second in range(16, 32)],
    *[f"{second}.100.in-addr.arpa" for second in range(64, 128)],
    *[f"{prefix}.in-addr.arpa" for prefix in ["2.0.192", "100.51.198", "113.0.203"]],
    "255.255.255.255.in-addr.arpa",
    *[f"{prefix}.ip6.arpa" for prefix in ["c.f", "d.f", "8.b.d.0.1.0.0.2"]],
    *[f"{nibble}.e.f.ip6.arpa" for nibble in "89ab"],
    *[f"{last}.{'0.' * 31}ip6.arpa" for last in "01"],
]

# No upstream can have an answer for these (RFC 6761, 7686, 9462).
UNASKED_ZONES = ["invalid", "localhost", "onion", "resolver.arpa"]


class Route(NamedTuple):
    zone: str
    upstreams: Sequence[Upstream]


class Routes:
    def __init__(self, default: Sequence[Upstream], forwards: dict[str, list[Upstream]]) -> None:
        self.default = Route("", default)
        self.forwards = forwards
        self._routes = {zone: Route(zone, upstreams) for zone, upstreams in forwards.items()}
        for zone in PRIVATE_ZONES:
            around = self._longest_match(zone)
            private = [upstream for upstream in around.upstreams if upstream.spec.is_private]
            self._routes.setdefault(zone, Route(around.zone, private))
        for zone in UNASKED_ZONES:
            self._routes.setdefault(zone, Route(zone, ()))
        self._top_labels = {zone.rpartition(".")[2] for zone in self._routes}

    def find(self, name: str) -> Route:
        if name.rpartition(".")[2] not in self._top_labels:
            return self.default
        return self._longest_match(name)

    def _longest_match(self, name: str) -> Route:
        for zone in names.name_and_parents(name):
            if zone in self._routes:
                return self._routes[zone]
        return self.default

    def is_internal(self, name: str) -> bool:
        """Whether the name is in a forwarded or private zone."""
        return self.find(name) is not self.default

    @property
    def upstreams(self) -> list[Upstream]:
        groups = [self.default.upstreams, *self.forwards.values()]
        return list(dict.fromkeys(upstream for group in groups for upstream in group))

    def describe(self) -> list[str]:
        groups = {"": self.default.upstreams, **self.forwards}
        return [
            (f"Upstream for {zone}: " if zone else "Upstream: ") + ", ".join(u.name for u in group)
            for zone, group in groups.items()
        ]
