"""Which device has an address, and what it is called."""

import datetime
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from dnsrelay.addresses import address_text, is_address, parse_address
from dnsrelay.devices.leaseformats import host_label
from dnsrelay.devices.leases import Leases
from dnsrelay.devices.neighbours import NeighbourTable
from dnsrelay.devices.ptr_names import PtrNames
from dnsrelay.identity import Identity, normalize_mac
from dnsrelay.lists.tables.table import Table
from dnsrelay.wire import names

_THIS_MACHINE = ("127.0.0.1", "::1")  # hosts files have all sorts of names for these


class Device(NamedTuple):
    """A device that is named in the settings."""

    name: str
    ids: tuple[str, ...]  # MACs and addresses


class Directory:
    """Maps addresses and MACs to devices and their names.

    Any thread may read the directory. `known`, `find` and `client_for` may scan every device.
    """

    def __init__(
        self, neighbours: NeighbourTable, pointers: PtrNames, table: Callable[[], Table]
    ) -> None:
        self.leases = Leases()
        self.has_lease_files = False
        self._neighbours = neighbours
        self._ptr_names = pointers
        self._table = table
        # For each name from the table, the address that last had it.
        self._named_by_table: dict[str, str] = {}
        self.configure((), "")

    def configure(self, devices: Sequence[Device], domain: str) -> None:
        self.devices = {device.name.lower(): device for device in devices}
        self._names_by_id = {one: device.name for device in devices for one in device.ids}
        self.domain = domain

    def identify_sender(self, address: str) -> Identity | None:
        """Return the sender's identity, or None while its MAC is still being looked up."""
        if self._neighbours.must_wait_for(address):
            return None
        identity = self.identify(address)
        holder = address, identity.mac
        if address not in _THIS_MACHINE and identity.name == self._ptr_names.names.get(holder, ""):
            self._ptr_names.look_up(holder)
        return identity

    def identify(self, address: str) -> Identity:
        lease = self.leases.by_address.get(address)
        mac = self._neighbours.macs.get(address) or (lease.mac if lease else "")
        return self._named(address, mac)

    def _named(self, address: str, mac: str) -> Identity:
        addresses = [address] if address else []
        addresses += [one for one in self._neighbours.addresses_of(mac) if one != address]
        given = (self._names_by_id.get(one) for one in (mac, *addresses))
        # Ignore a discovered name that is also in the settings. Otherwise a device could get
        # another device's rules by taking its name.
        found = (name for name in self._found_names(addresses, mac) if name not in self.devices)
        return Identity(
            address, mac, next(filter(None, given), "") or next(filter(None, found), "")
        )

    def _found_names(self, addresses: Sequence[str], mac: str) -> Iterator[str]:
        for lease in [*map(self.leases.by_address.get, addresses), self.leases.by_mac.get(mac)]:
            # The MAC in an IPv6 lease may belong to another interface of the same device.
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
            yield self._ptr_names.names.get((address, mac), "")

    def renamed(self, past: Identity) -> Identity:
        """Return a client from the history under its current name.

        Its old address may belong to another device by now.
        """
        name = self._named("", past.mac).name if past.mac else self._names_by_id.get(past.address)
        return past._replace(name=name or past.name)

    def current_name(self, identities: Sequence[Identity]) -> str:
        """Return a device's current name, given its past identities with the latest first."""
        latest = identities[0]
        if latest.name.lower() in self.devices or not latest.address:
            return latest.name
        present = self.identify(latest.address)
        if self._named_by_table.get(latest.name) == latest.address and not present.name:
            return ""  # the name has been deleted from the table
        if present.mac != latest.mac:  # the device is away, so keep its last known name
            return next((one.name for one in identities if one.name), "")
        lease_has_ended = self.has_lease_files and latest.address not in self.leases.by_address
        return present.name or (latest.name if lease_has_ended else "")

    def router_may_still_name(self, past: Identity) -> bool:
        """Whether the router may still supply a name for this client.

        Names from the router are not stored. The relay asks again at the device's next query.
        """
        if not past.address or past.name in self._named_by_table:
            return False
        present = self.identify(past.address)
        return not present.name and self._ptr_names.may_yet_name((past.address, present.mac))

    def key_of(self, identity: Identity) -> str:
        """Return a key that all addresses of one device share, and no other device has."""
        name = identity.name.lower()
        return name if name in self.devices else identity.mac or identity.address

    def known(self) -> list[Identity]:
        """Return the devices in the settings and the leases, even if they have sent no query."""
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
        """Check quickly whether the name is in the leases, the table or the router's answers."""
        table, today = self._table(), datetime.date.today().toordinal()
        address = self._named_by_table.get(name)
        return (
            name in self.leases.by_name
            or any(table.find(one, today) for one in (name, f"{name}.{self.domain}"))
            or (address is not None and self.identify(address).name == name)
            or name in self._ptr_names.names.values()
        )

    def is_named_by_table(self, name: str) -> bool:
        """Whether a device gets this name from the table, with or without the local domain."""
        table, today = self._table(), datetime.date.today().toordinal()
        entries = [*table.find(name, today), *table.find(f"{name}.{self.domain}", today)]
        addresses = (address_text(entry.address) for entry in entries if any(entry.address))
        return any(self.identify(address).name == name for address in addresses)

    def _with_id(self, mac_or_address: str) -> Identity:
        if not normalize_mac(mac_or_address):
            return self.identify(mac_or_address)
        mac = mac_or_address
        leased = self.leases.addresses_by_mac.get(mac, [])
        addresses = sorted(self._neighbours.addresses_of(mac) or leased, key=lambda a: ":" in a)
        return self._named(addresses[0] if addresses else "", mac)

    def find(self, client: str) -> list[Identity]:
        """Return the identities that a name, a MAC or a normalized address refers to now."""
        if normalize_mac(client) or is_address(client):
            return [self._with_id(client)]
        if device := self.devices.get(client):
            return self._identities_of(device)
        addresses = [*self._neighbours.macs, *(holder[0] for holder in list(self._ptr_names.names))]
        today = datetime.date.today().toordinal()
        for name in (client, f"{client}.{self.domain}"):
            entries = self._table().find(name, today)
            addresses += [address_text(entry.address) for entry in entries if any(entry.address)]
        present = map(self.identify, dict.fromkeys([*self.leases.by_address, *addresses]))
        return list(dict.fromkeys(one for one in present if one.name.lower() == client))

    def client_for(self, identity: Identity) -> str:
        """Return the best name, MAC or address for a rule that is meant for this device alone.

        A name is used only if it is unique: several devices may call themselves "iphone".
        """
        name = identity.name.lower()
        if name in self.devices:
            return identity.name
        if name and len({one.mac or one.address for one in self.find(name)}) == 1:
            return identity.name
        return identity.mac or identity.address
