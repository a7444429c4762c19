"""Checking an RRset against a zone's keys, and keys against DS records (RFC 4035, section 5)."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import dns.exception
import dns.rdata
import dns.rdataset
from cryptography.exceptions import UnsupportedAlgorithm
from dns.name import Name
from dns.rdataclass import IN
from dns.rdatatype import RdataType

from dnsrelay.dnssec import failures, library
from dnsrelay.dnssec.budget import MAX_TRIES_PER_RRSET, Budget
from dnsrelay.dnssec.dates import Validity
from dnsrelay.dnssec.failures import BogusError, shown
from dnsrelay.dnssec.rrsets import RRset, ancestor, wildcard_under
from dnsrelay.wire.records import canonical_rdata

ALGORITHMS = {5, 7, 8, 10, 13, 14, 15, 16}  # RSA, ECDSA, Ed25519, Ed448 (RFC 8624)
_SHA1 = 1
_DIGESTS = {_SHA1, 2, 4}
_ZONE_KEY, _REVOKED = 0x100, 0x80
_PROTOCOL = 3
_NO_LIMIT = 2**31 - 1
_KEY_OVERHEAD = 400


class Verified(NamedTuple):
    """The signature that verified an RRset."""

    rrsig: Any
    seconds: int  # how long the signature may be relied on
    wildcard_parent: Name | None  # if the records were made from a wildcard


def usable_ds(records: Iterable[Any]) -> list[Any]:
    """Return the DS records that the relay can use.

    If there are none, the zone is insecure. A SHA-1 digest is ignored if the same key has a
    stronger one (RFC 4509).
    """
    known = [ds for ds in records if ds.algorithm in ALGORITHMS and ds.digest_type in _DIGESTS]
    better = {ds.key_tag for ds in known if ds.digest_type != _SHA1}
    return [ds for ds in known if ds.digest_type != _SHA1 or ds.key_tag not in better]


class ZoneKeys:
    """The usable DNSKEY records of one zone."""

    def __init__(self, zone: Name, dnskeys: Iterable[Any]) -> None:
        self.zone = zone
        self.size = 0  # the approximate memory use, in bytes
        self._keys: dict[tuple[int, int], list[Any]] = {}
        for key in dnskeys:
            if is_zone_key(key) and key.algorithm in ALGORITHMS:
                self._keys.setdefault((library.key_id(key), key.algorithm), []).append(key)
                self.size += _KEY_OVERHEAD + len(key.key)

    def named_by(self, ds_records: Sequence[Any], budget: Budget) -> "ZoneKeys":
        """Return the keys that match the DS records from the parent zone or a trust anchor."""
        found = []
        for ds in ds_records:
            for key in self._keys.get((ds.key_tag, ds.algorithm), [])[:MAX_TRIES_PER_RRSET]:
                budget.spend_hash(self.zone)
                if ds == make_ds(self.zone, key, ds.digest_type):
                    found.append(key)
        if not found:
            reason = f"no key of {shown(self.zone)} matches its DS record or trust anchor"
            raise BogusError(failures.DNSKEY_MISSING, self.zone, reason)
        return ZoneKeys(self.zone, dict.fromkeys(found))

    async def verify(self, rrset: RRset, now: float | None, budget: Budget) -> Verified:
        """Find one valid signature and limit the RRset's TTLs to it, or raise BogusError.

        If `now` is None, the dates are not checked.
        """
        rrsigs = [rrsig for rrsig in rrset.rrsigs if self._may_have_made(rrsig, rrset.name)]
        if not rrsigs:
            raise BogusError(failures.RRSIGS_MISSING, self.zone, f"{rrset} has no signature")
        keyed = [rrsig for rrsig in rrsigs if (rrsig.key_tag, rrsig.algorithm) in self._keys]
        if not keyed:
            reason = f"{rrset} is signed by no trusted key of {shown(self.zone)}"
            raise BogusError(failures.DNSKEY_MISSING, self.zone, reason)
        pairs = (
            (rrsig, key)
            for rrsig in self._current(keyed, rrset, now)
            for key in self._keys[rrsig.key_tag, rrsig.algorithm]
        )
        for rrsig, key in itertools.islice(pairs, MAX_TRIES_PER_RRSET):
            await budget.spend_signature(self.zone)
            parent = _wildcard_parent(rrset.name, rrsig)
            if _signs(rrsig, key, wildcard_under(parent) if parent else rrset.name, rrset):
                seconds = _NO_LIMIT if now is None else Validity.of(rrsig, now).max_ttl
                rrset.limit_ttl(min(seconds, rrsig.original_ttl))
                return Verified(rrsig, seconds, parent)
        raise BogusError(failures.BOGUS, self.zone, f"the signature of {rrset} is invalid")

    def _may_have_made(self, rrsig: Any, owner: Name) -> bool:
        # An RRSIG's count of labels leaves out the root.
        has_place = len(self.zone) <= rrsig.labels + 1 <= len(owner)
        return has_place and rrsig.signer == self.zone and owner.is_subdomain(self.zone)

    def _current(self, rrsigs: list[Any], rrset: RRset, now: float | None) -> list[Any]:
        if now is None:
            return rrsigs
        dated = [(Validity.of(rrsig, now), rrsig) for rrsig in rrsigs]
        # Try signatures that need no skew first.
        dated.sort(key=lambda pair: abs(pair[0].clock_error))
        if acceptable := [rrsig for validity, rrsig in dated if validity.is_acceptable]:
            return acceptable
        if all(validity.ends < 0 for validity, _ in dated):
            reason = f"the signature of {rrset} has expired"
            raise BogusError(failures.SIGNATURE_EXPIRED, self.zone, reason)
        reason = f"the signature of {rrset} is not yet valid"
        raise BogusError(failures.SIGNATURE_NOT_YET_VALID, self.zone, reason)


def is_zone_key(key: Any) -> bool:
    return bool(key.flags & (_ZONE_KEY | _REVOKED) == _ZONE_KEY and key.protocol == _PROTOCOL)


def make_ds(zone: Name, key: Any, digest_type: Any) -> Any:
    return library.make_ds(zone, key, digest_type, policy=library.allow_all_policy, validating=True)


def _wildcard_parent(owner: Name, rrsig: Any) -> Name | None:
    parent = ancestor(owner, rrsig.labels + 1)
    return None if owner == parent or owner == wildcard_under(parent) else parent


def _signs(rrsig: Any, key: Any, owner: Name, rrset: RRset) -> bool:
    # Pass the data as plain bytes, so that dnspython does not need to know the type.
    contents = {canonical_rdata(record) for record in rrset.records}
    rdtype = RdataType.make(rrset.type)
    rdatas = [dns.rdata.GenericRdata(IN, rdtype, data) for data in contents]
    rdataset = dns.rdataset.from_rdata_list(0, rdatas)
    if len(rdataset) != len(contents):  # dnspython keeps only one of two CNAMEs or SOAs
        return False
    keys: Any = {rrsig.signer: dns.rdataset.from_rdata(0, key)}
    try:
        library.validate_rrsig(
            (owner, rdataset), rrsig, keys, now=rrsig.inception, policy=library.allow_all_policy
        )
    except (dns.exception.DNSException, ValueError, UnsupportedAlgorithm):
        return False
    return True
