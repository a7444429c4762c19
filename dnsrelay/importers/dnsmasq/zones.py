"""dnsmasq's server=, local= and address= options. The option with the longest name wins."""

from collections.abc import Iterable

from dnsrelay.importers import upstreams
from dnsrelay.importers.dnsmasq.files import DnsmasqOption
from dnsrelay.importers.setup import ImportedSetup, ListSetup
from dnsrelay.upstream.routes import NEVER_FORWARDED_ZONES
from dnsrelay.wire import names

_NULL = ("#", "0.0.0.0", "::")
_CANARY = "use-application-dns.net"  # Firefox turns its own DoH off only if this name gets an error


class Zones:
    """Collects these options. `finish` writes the rules that depend on several of them."""

    def __init__(self, setup: ImportedSetup) -> None:
        self._setup = setup
        self._blocked: dict[str, bool] = {}  # True if blocked with a null address, not NXDOMAIN
        self._with_address: set[str] = set()
        self._served: dict[str, None] = {}  # zones that have an upstream or an address
        self._to_the_default: list[str] = []
        self._hosts: set[str] = set()

    def add(self, option: DnsmasqOption) -> None:
        """Raises ValueError if the option cannot be imported."""
        setup = self._setup
        if not option.value.startswith("/"):
            if option.key == "address":
                raise ValueError("it names no domain")
            setup.set("upstream", upstreams.with_hash_port(setup, option.value))
            return
        _, *zones, target = option.value.split("/")
        for zone in (zone.lower().strip(".") for zone in zones):
            if zone == "#" and option.key != "address" and target:
                setup.set("upstream", upstreams.with_hash_port(setup, target))
            elif zone in ("", "#"):
                raise ValueError(
                    "a rule must name a zone, and cannot cover all names or names with no dot"
                )
            elif option.key == "address" or (zone, target) == (_CANARY, ""):
                self._add_address(zone, target)
            elif target == "#":
                self._to_the_default.append(zone)
                self._served[zone] = None
            elif target:
                upstreams.forward(setup, zone, [upstreams.with_hash_port(setup, target)])
                self._served[zone] = None
            elif zone not in NEVER_FORWARDED_ZONES:
                upstreams.forward(setup, zone, [])

    def _add_address(self, zone: str, address: str) -> None:
        if not address or address in _NULL:
            self._blocked[zone] = bool(address)
            return
        self._served[zone] = None
        self._with_address.add(zone)
        for name in [zone] if zone.startswith("*") else [zone, f"*.{zone}"]:
            self._setup.add_record(name, "", address)

    def exclude(self, hosts: Iterable[str]) -> None:
        """Exclude these names from blocked zones. In dnsmasq, a hosts file overrides any zone."""
        self._hosts.update(map(str.lower, hosts))

    def finish(self) -> None:
        setup = self._setup
        for zone in self._to_the_default:
            upstreams.forward_back_to_the_default(setup, zone)
        for zone in self._served.keys() - self._with_address:
            if self._with_address.intersection(names.name_and_parents(zone)):
                setup.note(f"forwarding {zone}", "A wildcard in the table answers this zone first.")
        self._write_blocks()

    def _write_blocks(self) -> None:
        setup, file = self._setup, ListSetup("blocked.txt")
        # A zone with a real address is not blocked, even if its other family has :: or 0.0.0.0.
        blocked = {z: null for z, null in self._blocked.items() if z not in self._with_address}
        parents = {zone.removeprefix("*.") for zone in blocked}

        def is_blocked(name: str) -> bool:
            return not parents.isdisjoint(names.name_and_parents(name))

        for zone in blocked:
            setup.add_rule(setup.lists, file, f"address=/{zone}/")
        for zone in filter(is_blocked, self._served):
            if zone not in blocked:
                setup.add_rule(setup.lists, file, f"server=/{zone}/#")
        hosts = self._hosts.union(record.name for record in setup.records) - self._served.keys()
        for name in sorted(name for name in hosts if is_blocked(name) and "*" not in name):
            setup.add_rule(setup.lists, file, f"@@|{name}^")

        nulls = [null for zone, null in blocked.items() if zone != _CANARY]
        if "block-mode" not in setup.values and any(nulls):
            setup.set("block-mode", "null" if 2 * sum(nulls) >= len(nulls) else "nxdomain")
            if not all(nulls):
                advice = f"All blocks now follow block-mode, which is {setup.values['block-mode']}."
                setup.note("some blocks gave NXDOMAIN, and some 0.0.0.0", advice)
