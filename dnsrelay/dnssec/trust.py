"""The trust anchors, and a cache of what is known about the zones below them."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from enum import Enum, auto

import dns.name
from dns.name import Name

from dnsrelay.dnssec.anchors import parse_anchors
from dnsrelay.dnssec.rrsets import ancestor
from dnsrelay.dnssec.signatures import ZoneKeys
from dnsrelay.wire import names

_MAX_BYTES = 32 * 1024 * 1024
_OVERHEAD = 1000  # the bytes that Python uses for an entry
_LONGEST_SECONDS = 3600  # so that a zone that has been fixed is soon trusted again


class Keyless(Enum):
    """Why a name has no DNSSEC keys."""

    UNSIGNED_ZONE = auto()
    NO_ZONE = auto()  # the name belongs to the zone above it


Link = ZoneKeys | Keyless


class Trust:
    """The trust anchors, and an LRU cache of the validated links below them."""

    def __init__(
        self,
        anchors: Sequence[str],
        skipped: Sequence[str],
        internal_zone_of: Callable[[str], str],
        clock: Callable[[], float],
    ) -> None:
        """`internal_zone_of` returns the forwarded or private zone that a name is in, if any."""
        self.anchors = parse_anchors("\n".join(anchors))
        self._skipped = {dns.name.from_text(zone or ".") for zone in skipped}
        self._internal_zone_of = internal_zone_of
        self._clock = clock
        self._links: OrderedDict[Name, tuple[Link, float, int]] = OrderedDict()
        self._bytes = 0
        self.generation = 0  # how often `forget` has been called

    def anchor_of(self, name: Name) -> Name | None:
        """Return the anchor where the name's chain of trust starts, or None if it is insecure."""
        anchor = max(filter(name.is_subdomain, self.anchors), key=len, default=None)
        if anchor is None:
            return None
        exempt = list(filter(name.is_subdomain, self._skipped))
        if internal := self._internal_zone_of(names.to_text(name.to_wire() or b"")):
            zone = dns.name.from_text(internal)
            exempt += [zone] if zone != anchor else []
        return None if any(zone.is_subdomain(anchor) for zone in exempt) else anchor

    def link_at(self, name: Name) -> Link | None:
        link, until, _ = self._links.get(name, (None, 0, 0))
        if link is None or self._clock() >= until:
            return None
        self._links.move_to_end(name)
        return link

    def nearest_known_zone(self, name: Name, anchor: Name) -> Name:
        for length in range(len(name), len(anchor), -1):
            if self.link_at(zone := ancestor(name, length)) not in (None, Keyless.NO_ZONE):
                return zone
        return anchor

    def remember(self, name: Name, link: Link, seconds: int) -> None:
        size = _OVERHEAD + (link.size if isinstance(link, ZoneKeys) else 0)
        self._bytes += size - self._links.pop(name, (None, 0, 0))[2]
        self._links[name] = link, self._clock() + min(seconds, _LONGEST_SECONDS), size
        while self._bytes > _MAX_BYTES:
            self._bytes -= self._links.popitem(last=False)[1][2]

    def forget(self) -> None:
        self.generation += 1
        self._links.clear()
        self._bytes = 0
