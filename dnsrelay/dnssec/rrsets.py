"""The records of a section, grouped into RRsets, which are the units that are signed."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import dns.exception
import dns.name
import dns.rdata
from dns.name import Name
from dns.rdataclass import IN
from dns.rdatatype import RdataType

from dnsrelay.dnssec.budget import MAX_RRSETS, too_many
from dnsrelay.dnssec.failures import shown
from dnsrelay.wire import codes
from dnsrelay.wire.records import Record, covered_type


@dataclass(eq=False)
class RRset:
    name: Name
    type: int
    records: list[Record] = field(default_factory=list)
    signatures: list[Record] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{shown(self.name)} {codes.type_name(self.type)}"

    @cached_property
    def rdatas(self) -> list[Any]:
        return list(_readable(self.records))

    @cached_property
    def rrsigs(self) -> list[Any]:
        return list(_readable(self.signatures))

    @property
    def signers(self) -> set[Name]:
        return {rrsig.signer for rrsig in self.rrsigs}

    @property
    def target(self) -> Name:
        """The target of a CNAME or DNAME."""
        return name_of(self.records[0].rdata)

    @property
    def ttl(self) -> int:
        return min(record.ttl for record in self.records)

    def limit_ttl(self, seconds: int) -> None:
        ttl = min(self.ttl, seconds)
        self.records = [record._replace(ttl=ttl) for record in self.records]
        self.signatures = [record._replace(ttl=ttl) for record in self.signatures]


Section = dict[tuple[Name, int], RRset]


def group(records: Iterable[Record]) -> Section:
    """Group records into RRsets. Skip classes other than IN, and signatures without records."""
    found: dict[tuple[bytes, int], RRset] = {}
    for record in records:
        if record.cls != codes.IN:
            continue
        covered = covered_type(record)
        key = record.name.lower(), covered or record.type
        if key not in found:
            if len(found) >= MAX_RRSETS:
                raise too_many("sets of records", name_of(record.name))
            found[key] = RRset(name_of(record.name), key[1])
        (found[key].records if covered is None else found[key].signatures).append(record)
    return {(rrset.name, rrset.type): rrset for rrset in found.values() if rrset.records}


def name_of(wire: bytes) -> Name:
    return dns.name.from_wire(wire, 0)[0]


def ancestor(name: Name, length: int) -> Name:
    """Return the last `length` labels of a name. The root counts as a label."""
    return Name(name.labels[-length:])


def wildcard_under(name: Name) -> Name:
    return Name((b"*", *name.labels))


def _readable(records: Iterable[Record]) -> Iterator[Any]:
    for record in records:
        with suppress(dns.exception.DNSException, ValueError):
            rdtype = RdataType.make(record.type)
            yield dns.rdata.from_wire(IN, rdtype, record.rdata, 0, len(record.rdata))
