"""What a zone's verified NSEC (RFC 4035) or NSEC3 (RFC 5155) records prove about a name."""

import base64
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, Protocol

from dns.name import Name

from dnsrelay.dnssec import library
from dnsrelay.dnssec.budget import Budget
from dnsrelay.dnssec.rrsets import RRset, ancestor
from dnsrelay.wire import codes

MAX_ITERATIONS = 150  # with more, a zone's proofs count as insecure (RFC 9276, section 3.2)
_SHA1 = 1
_OPT_OUT = 1


class Gap(Enum):
    """The kind of gap between two records of the chain."""

    EMPTY = auto()
    OPT_OUT = auto()  # an unsigned zone may begin in this gap


class DenialChain(Protocol):
    """The interface that NSEC and NSEC3 chains share."""

    def types_at(self, name: Name) -> set[int] | None:
        """Return the name's record types, or None if the chain does not show that it exists."""

    def gap_at(self, name: Name) -> Gap | None:
        """Return the gap that covers the name, if the chain has no name at or below it."""

    def closest_encloser(self, name: Name) -> Name | None:
        """Return the longest existing ancestor, if the next longer name is proved not to exist."""


def is_delegation(types: set[int]) -> bool:
    return codes.NS in types and codes.SOA not in types


def hides_names_below(types: set[int]) -> bool:
    """Whether a record with these types says nothing about lower names (RFC 6840, section 4.1)."""
    return is_delegation(types) or codes.DNAME in types


class NsecChain:
    def __init__(self, zone: Name, rrsets: Sequence[RRset]) -> None:
        self._links = [
            (rrset.name, nsec.next, _types(nsec))
            for rrset in rrsets
            for nsec in rrset.rdatas
            if nsec.next.is_subdomain(zone)
        ]

    def _around(self, name: Name) -> tuple[Name, Name] | None:
        for owner, following, types in self._links:
            is_above = name.is_subdomain(owner) and hides_names_below(types)
            if _is_between(owner, name, following) and name > owner and not is_above:
                return owner, following
        return None

    def types_at(self, name: Name) -> set[int] | None:
        for owner, _, types in self._links:
            if owner == name:
                return types
        around = self._around(name)
        is_empty_non_terminal = around and around[1].is_subdomain(name)
        return set() if is_empty_non_terminal else None

    def gap_at(self, name: Name) -> Gap | None:
        around = self._around(name)
        return Gap.EMPTY if around and not around[1].is_subdomain(name) else None

    def closest_encloser(self, name: Name) -> Name | None:
        around = self._around(name)
        if around is None or around[1].is_subdomain(name):
            return None
        return ancestor(name, max(name.fullcompare(end)[2] for end in around))


class Nsec3Chain:
    def __init__(self, zone: Name, rrsets: Sequence[RRset], budget: Budget) -> None:
        links = [
            (rrset.name[0].upper(), nsec3)
            for rrset in rrsets
            for nsec3 in rrset.rdatas
            if rrset.name != zone and rrset.name.parent() == zone
            if nsec3.algorithm == _SHA1 and nsec3.flags <= _OPT_OUT
        ]
        # A proof uses one set of parameters (RFC 5155, section 8.2), so each name has one hash.
        self._parameters = min((_parameters(nsec3) for _, nsec3 in links), default=(0, b""))
        self._links = {owner: n for owner, n in links if _parameters(n) == self._parameters}
        self._zone = zone
        self._budget = budget
        self._hashes: dict[Name, bytes] = {}

    @property
    def is_too_costly(self) -> bool:
        return self._parameters[0] > MAX_ITERATIONS

    def _hash(self, name: Name) -> bytes:
        if name not in self._hashes:
            self._budget.spend_hash(self._zone)
            iterations, salt = self._parameters
            self._hashes[name] = library.nsec3_hash(name, salt, iterations, _SHA1).encode()
        return self._hashes[name]

    def types_at(self, name: Name) -> set[int] | None:
        nsec3 = self._links.get(self._hash(name))
        return None if nsec3 is None else _types(nsec3)

    def gap_at(self, name: Name) -> Gap | None:
        hashed = self._hash(name)
        for owner, nsec3 in self._links.items():
            if _is_between(owner, hashed, base64.b32hexencode(nsec3.next)):
                return Gap.OPT_OUT if nsec3.flags & _OPT_OUT else Gap.EMPTY
        return None

    def closest_encloser(self, name: Name) -> Name | None:
        # Search from the top, so that a long invented name costs no more than a short one.
        for length in range(len(self._zone), len(name)):
            encloser = ancestor(name, length)
            types = self.types_at(encloser)
            if types is not None and hides_names_below(types):
                return None
            if types is not None and self.gap_at(ancestor(name, length + 1)):
                return encloser
        return None


def _parameters(nsec3: Any) -> tuple[int, bytes]:
    return nsec3.iterations, nsec3.salt


def _is_between(start: Any, middle: Any, end: Any) -> bool:
    """Whether `middle` is between the other two. The last record of a chain wraps to the first."""
    return bool(start < middle < end if start < end else middle > start or middle < end)


def _types(record: Any) -> set[int]:
    return {
        window * 256 + index * 8 + bit
        for window, bitmap in record.windows
        for index, byte in enumerate(bitmap)
        if byte
        for bit in range(8)
        if byte & 0x80 >> bit
    }
