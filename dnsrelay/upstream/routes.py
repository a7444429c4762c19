"""Which upstreams a name may be sent to."""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from dnsrelay.addresses import PRIVATE, within
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.health import Upstream
from dnsrelay.wire import codes, names

# Names in these zones have meaning only inside a network (RFC 6303, 6761, 6762, 7793, 8375).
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
NEVER_FORWARDED_ZONES = ["invalid", "localhost", "onion", "resolver.arpa"]


class UpstreamOrder(StrEnum):
    FASTEST = "fastest"
    LISTED = "listed"


class Route(NamedTuple):
    """The upstreams that serve one zone."""

    zone: str  # empty for the default upstreams
    upstreams: Sequence[Upstream]
    in_order: bool = False  # ask in the listed order instead of the fastest first
    fallback: Sequence[Upstream] = ()  # used while all the default upstreams are down


class Routes:
    """Maps each name to the Route of its nearest zone, or to the default Route."""

    def __init__(
        self, default: Route, forwards: Sequence[Route] = (), local_zones: Iterable[str] = ()
    ) -> None:
        self.default = default
        self.forwards = forwards
        self.local_zones = dict.fromkeys(local_zones)
        self._routes = {zone: Route(zone, ()) for zone in self.local_zones}
        self._routes.update((route.zone, route) for route in forwards)
        for zone in PRIVATE_ZONES:
            around = self._longest_match(zone)
            upstreams, fallback = _private(around.upstreams), _private(around.fallback)
            self._routes.setdefault(zone, around._replace(upstreams=upstreams, fallback=fallback))
        for zone in NEVER_FORWARDED_ZONES:
            self._routes.setdefault(zone, Route(zone, ()))
        self._top_labels = {zone.rpartition(".")[2] for zone in self._routes}

    def find(self, name: str, rdtype: int = 0) -> Route:
        if name.rpartition(".")[2] not in self._top_labels:
            return self.default
        if rdtype == codes.DS and self.is_zone(name):  # RFC 4035, section 4.2
            name = name.partition(".")[2]
        return self._longest_match(name)

    def _longest_match(self, name: str) -> Route:
        return self._routes.get(self.zone_of(name), self.default)

    def zone_of(self, name: str) -> str:
        """Return the nearest forwarded, local or private zone that contains the name, or ""."""
        return next((zone for zone in names.name_and_parents(name) if zone in self._routes), "")

    def is_zone(self, name: str) -> bool:
        """Whether a forwarded, local or private zone begins at the name."""
        return name in self._routes and name not in NEVER_FORWARDED_ZONES

    def is_internal(self, name: str) -> bool:
        """Whether the name is in a forwarded, local or private zone."""
        return self.find(name) is not self.default

    def handles_alias_target(self, name: str, target: str) -> bool:
        """Whether an alias's target has its own upstreams, different from those of the name.

        For example, an office's server may have a better answer than the default upstreams, even
        for a public name.
        """
        theirs = self.find(target)
        if theirs is self.default:
            return False
        ours = self.find(name)
        return theirs.upstreams != ours.upstreams and (bool(theirs.zone) or ours is self.default)

    @property
    def upstreams(self) -> list[Upstream]:
        groups = [route.upstreams for route in (self.default, *self.forwards)]
        groups.append(self.default.fallback)
        return list(dict.fromkeys(upstream for group in groups for upstream in group))

    def describe(self) -> list[str]:
        lines = [f"Upstream: {_listing(self.default)}"]
        lines += [f"Upstream for {route.zone}: {_listing(route)}" for route in self.forwards]
        if self.default.fallback:
            lines.append(f"Fallback: {', '.join(u.name for u in self.default.fallback)}")
        if self.local_zones:
            lines.append(f"Answered from the table and leases alone: {', '.join(self.local_zones)}")
        return lines


def _listing(route: Route) -> str:
    return (", then " if route.in_order else ", ").join(u.name for u in route.upstreams)


def _private(upstreams: Sequence[Upstream]) -> list[Upstream]:
    return [upstream for upstream in upstreams if _is_private(upstream.spec)]


def _is_private(spec: UpstreamAddress) -> bool:
    """Whether the upstream has a private address, or a local name such as router.lan."""
    if spec.address is not None:
        return within(spec.address, PRIVATE)
    return "." not in spec.host or any(
        zone in PRIVATE_ZONES for zone in names.name_and_parents(spec.host)
    )
