"""Which device has an address, and what it is called."""

import datetime
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from dnsrelay.addresses import address_text, is_address, parse_address
from dnsrelay.devices.leaseformats import host_label
from dnsrelay.devices.leases import Leases
from dnsrelay.devices.neighbours import NeighbourTable
from dnsrelay.devices.ptr_names import PtrNames
from dnsrelay.identity import Identity, mac_in
from dnsrelay.lists.tables.table import Table
from dnsrelay.wire import names

_THIS_MACHINE = ("127.0.0.1", "::1")  # to which hosts files give all sorts of names


class Device(NamedTuple):
    """One that the settings name."""

    name: str
    ids: tuple[str, ...]  # MACs and addresses


class Directory:
    """Any thread may read it. `known`, `find` and `client_for` may go through every device."""

    def __init__(
        self, neighbours: NeighbourTable, pointers: PtrNames, table: Callable[[], Table]
    ) -> None:
        self.leases = Leases()
        self.has_lease_files = False
        self._neighbours = neighbours
        self._pointers = pointers
        self._table = table
        self._named_by_table: dict[str, str] = {}  # the address that last got each name from it
        self.configure((), "")

    def configure(self, devices: Sequence[Device], domain: str) -> None:
        self.devices = {device.name.lower(): device for device in devices}
        self._names_by_id = {one: device.name for device in devices for one in device.ids}
        self.domain = domain

    def identify_sender(self, address: str) -> Identity | None:
        """None while its MAC is being found out."""
        if self._neighbours.must_wait_for(address):
            return None
        identity = self.identify(address)
        holder = address, identity.mac
        if address not in _THIS_MACHINE and identity.name == self._pointers.names.get(holder, ""):
            self._pointers.look_up(holder)
        return identity

    def identify(self, address: str) -> Identity:
        lease = self.leases.by_address.get(address)
        mac = self._neighbours.macs.get(address) or (lease.mac if lease else "")
        return self._named(address, mac)

    def _named(self, address: str, mac: str) -> Identity:
        addresses = [address] if address else []
        addresses += [one for one in self._neighbours.addresses_of(mac) if one != address]
        given = (self._names_by_id.get(one) for one in (mac, *addresses))
        # Or a device could take on another's rules by calling itself after it.
        found = (name for name in self._found_names(addresses, mac) if name not in self.devices)
        return Identity(
            address, mac, next(filter(None, given), "") or next(filter(None, found), "")
        )

    def _found_names(self, addresses: Sequence[str], mac: str) -> Iterator[str]:
        for lease in [*map(self.leases.by_address.get, addresses), self.leases.by_mac.get(mac)]:
            # An IPv6 lease's MAC, if any, may be that of another of the device's links.
            if lease and (lease.mac in ("", mac) or ":" in lease.address):
                yield lease.name
        table, today = self._table(), datetime.date.today().toordinal()
        for address in addresses:
            if table.has_records and address not in _THIS_MACHINE:
                if entry := table.find_reverse(parse_address(address).reverse_pointer, today):
                    label = host_label(names.to_text(entry.rdata))
                    self._named_by_table[label] = address
                    yield label
        for address in addresses:
            yield self._pointers.names.get((address, mac), "")

    def renamed(self, past: Identity) -> Identity:
        """A client in the history, by its name of today. Its address may be another's by now."""
        name = self._named("", past.mac).name if past.mac else self._names_by_id.get(past.address)
        return past._replace(name=name or past.name)

    def present_name(self, identities: Sequence[Identity]) -> str:
        """What a device is called now, from its past identities, the latest first."""
        latest = identities[0]
        if latest.name.lower() in self.devices or not latest.address:
            return latest.name
        present = self.identify(latest.address)
        if self._named_by_table.get(latest.name) == latest.address and not present.name:
            return ""  # the name has been deleted from the table
        if present.mac != latest.mac:  # it is away, so nothing can say that it has another name
            return next((one.name for one in identities if one.name), "")
        lease_has_ended = self.has_lease_files and latest.address not in self.leases.by_address
        return present.name or (latest.name if lease_has_ended else "")

    def router_may_still_name(self, past: Identity) -> bool:
        """The router's names are not stored. It is asked again when the device next asks."""
        if not past.address or past.name in self._named_by_table:
            return False
        present = self.identify(past.address)
        return not present.name and self._pointers.may_yet_name((past.address, present.mac))

    def key_of(self, identity: Identity) -> str:
        """The same for all the addresses of one device, and for no other device."""
        name = identity.name.lower()
        return name if name in self.devices else identity.mac or identity.address

    def known(self) -> list[Identity]:
        """The devices in the settings and the leases, whether or not they have asked."""
        found = [self.identify(address) for address in self.leases.by_address]
        for device in self.devices.values():
            found += [self._with_id(one)._replace(name=device.name) for one in device.ids]
        return found

    def _identities_of(self, device: Device) -> list[Identity]:
        named = [self._with_id(one)._replace(name=device.name) for one in device.ids]
        macs = [one.mac for one in named if one.mac]
        addresses = [one for mac in macs for one in self.leases.addresses_by_mac.get(mac, ())]
        addresses += [one for mac in macs for one in self._neighbours.addresses_of(mac)]
        others = [one for one in map(self.identify, addresses) if one.name == device.name]
        return list(dict.fromkeys([*named, *others]))

    def may_know(self, name: str) -> bool:
        """A quick look for the name in the leases, the table and the router's answers."""
        table, today = self._table(), datetime.date.today().toordinal()
        address = self._named_by_table.get(name)
        return (
            name in self.leases.by_name
            or any(table.find(one, today) for one in (name, f"{name}.{self.domain}"))
            or (address is not None and self.identify(address).name == name)
            or name in self._pointers.names.values()
        )

    def is_named_by_table(self, name: str) -> bool:
        """Whether the table has the name, alone or under the domain, and a device goes by it."""
        table, today = self._table(), datetime.date.today().toordinal()
        entries = [*table.find(name, today), *table.find(f"{name}.{self.domain}", today)]
        addresses = (address_text(entry.address) for entry in entries if any(entry.address))
        return any(self.identify(address).name == name for address in addresses)

    def _with_id(self, mac_or_address: str) -> Identity:
        if not mac_in(mac_or_address):
            return self.identify(mac_or_address)
        mac = mac_or_address
        leased = self.leases.addresses_by_mac.get(mac, [])
        addresses = sorted(self._neighbours.addresses_of(mac) or leased, key=lambda a: ":" in a)
        return self._named(addresses[0] if addresses else "", mac)

    def find(self, client: str) -> list[Identity]:
        """Whom a name, a MAC or an address in its usual form stands for at present."""
        if mac_in(client) or is_address(client):
            return [self._with_id(client)]
        if device := self.devices.get(client):
            return self._identities_of(device)
        addresses = [*self._neighbours.macs, *(holder[0] for holder in list(self._pointers.names))]
        today = datetime.date.today().toordinal()
        for name in (client, f"{client}.{self.domain}"):
            entries = self._table().find(name, today)
            addresses += [address_text(entry.address) for entry in entries if any(entry.address)]
        present = map(self.identify, dict.fromkeys([*self.leases.by_address, *addresses]))
        return list(dict.fromkeys(one for one in present if one.name.lower() == client))

    def client_for(self, identity: Identity) -> str:
        """How a rule is best given for this one device: several may call themselves iphone."""
        name = identity.name.lower()
        if name in self.devices:
            return identity.name
        if name and len({one.mac or one.address for one in self.find(name)}) == 1:
            return identity.name
        return identity.mac or identity.address
