"""Following the chain of trust from an anchor to some records, or to a proof of their absence.

A record's `home` is the lowest name at which its zone can begin. That is usually the record's owner
name. For a record that the parent zone publishes about a delegation, it is the parent of the owner
name. Each link of the chain depends only on the links above it.
"""

from collections.abc import Awaitable, Callable, Iterable
from typing import Any, NamedTuple

from dns.name import Name, root

from dnsrelay.dnssec import failures
from dnsrelay.dnssec.budget import Budget
from dnsrelay.dnssec.failures import BogusError, UnansweredError, shown
from dnsrelay.dnssec.nsec import DenialChain, Gap, Nsec3Chain, NsecChain
from dnsrelay.dnssec.proofs import Proof, prove_denial, prove_wildcard
from dnsrelay.dnssec.rrsets import RRset, Section, ancestor, group
from dnsrelay.dnssec.signatures import ZoneKeys, usable_ds
from dnsrelay.dnssec.trust import Keyless, Link, Trust
from dnsrelay.wire import codes
from dnsrelay.wire.reply import FOREVER, Outcome, Reply

Fetch = Callable[[Name, int], Awaitable[Reply]]
_PROOF_TYPES = (codes.NSEC, codes.NSEC3)


class Evidence:
    """A reply's records, and the proofs among them that validation has accepted."""

    def __init__(self, reply: Reply) -> None:
        answers, authorities, _ = reply.sections()
        self.rcode = reply.rcode
        self.answers: Section = group(answers)
        self.authorities: Section = group(authorities)
        self.proofs: dict[RRset, None] = {}  # from the authority section
        self.signed_for = FOREVER  # seconds until the first of the signatures used expires

    def soa_for(self, home: Name) -> RRset | None:
        soas = [rrset for rrset in self.authorities.values() if rrset.type == codes.SOA]
        above = [soa for soa in soas if home.is_subdomain(soa.name)]
        return max(above, key=lambda soa: len(soa.name), default=None)

    def nsec_sets(self) -> list[RRset]:
        return [rrset for rrset in self.authorities.values() if rrset.type in _PROOF_TYPES]


class _Delegation(NamedTuple):
    """A name's DS records, or why it has none, and how long that may be cached."""

    ds: list[Any] | Keyless
    seconds: int


def home_of(name: Name, rdtype: int) -> Name:
    return name.parent() if rdtype == codes.DS and name != root else name


class ChainOfTrust:
    """Checks the chain of trust for one answer. Its methods raise BogusError if a check fails."""

    def __init__(self, trust: Trust, fetch: Fetch, budget: Budget, now: float | None) -> None:
        self._trust = trust
        self._fetch = fetch
        self._budget = budget
        self._now = now
        self._generation = trust.generation
        # These apply for this whole answer, even with a TTL of 0.
        self._links: dict[Name, Link] = {}

    def dname_for(self, name: Name, rdtype: int, evidence: Evidence) -> RRset | None:
        """Return the DNAME that redirects a question. A DNAME above the trust anchor is ignored."""
        top = self._trust.anchor_of(home_of(name, rdtype)) or root
        dnames = [rrset for rrset in evidence.answers.values() if rrset.type == codes.DNAME]
        above = [dname for dname in dnames if name != dname.name and name.is_subdomain(dname.name)]
        trusted = [dname for dname in above if dname.name.is_subdomain(top)]
        return min(trusted, key=lambda dname: len(dname.name), default=None)

    async def check_records(self, rrset: RRset, home: Name, evidence: Evidence) -> bool:
        """Validate an RRset. Return True if it is secure, or False if it is provably insecure."""
        keys = await self._keys_for(home, rrset.signers, str(rrset))
        if keys is None:
            return False
        wildcard_parent = await self._verify(keys, rrset, evidence)
        if wildcard_parent is None:
            return True
        chain = await self._nsec_chain(keys, evidence)
        if chain is None:
            return False
        gap = prove_wildcard(chain, rrset.name, wildcard_parent)
        if gap is None or rrset.type == codes.DNAME:
            reason = f"{rrset} is from a wildcard, with no proof that it applies"
            raise BogusError(failures.NSEC_MISSING, keys.zone, reason)
        return gap is Gap.EMPTY

    async def check_denial(self, name: Name, rdtype: int, evidence: Evidence) -> Proof:
        home = home_of(name, rdtype)
        what = f"the denial of {shown(name)} {codes.type_name(rdtype)}"
        soa = evidence.soa_for(home)
        signed = [soa] if soa else evidence.nsec_sets()
        signers = {signer for rrset in signed for signer in rrset.signers}
        if await self._parent_denies_anchor(home, signers, evidence):
            return Proof.NO_NAME
        keys = await self._keys_for(home, signers, what)
        if soa:
            if keys:
                await self._verify_exactly(keys, soa, evidence)
            evidence.proofs[soa] = None
        if keys is None:
            unchecked = (rrset for rrset in evidence.nsec_sets() if self._is_insecure(rrset.name))
            evidence.proofs.update(dict.fromkeys(unchecked))
            return Proof.INSECURE
        chain = await self._nsec_chain(keys, evidence)
        if chain is None:
            return Proof.INSECURE
        proof = prove_denial(chain, name, rdtype, evidence.rcode == codes.NXDOMAIN)
        if proof is None:
            raise BogusError(failures.NSEC_MISSING, keys.zone, f"{what} has no proof")
        return proof

    async def _parent_denies_anchor(
        self, home: Name, signers: set[Name], evidence: Evidence
    ) -> bool:
        """Whether a zone above the anchor proves that the anchor's own name does not exist.

        This happens when a private zone is queried from outside its network. An insecure denial is
        not enough, because then anyone could deny the names that the anchor protects.
        """
        anchor = self._trust.anchor_of(home)
        if anchor is None or evidence.rcode != codes.NXDOMAIN or not signers:
            return False
        if not all(signer != anchor and anchor.is_subdomain(signer) for signer in signers):
            return False
        return await self.check_denial(anchor, codes.DS, evidence) is Proof.NO_NAME

    async def _verify(self, keys: ZoneKeys, rrset: RRset, evidence: Evidence) -> Name | None:
        verified = await keys.verify(rrset, self._now, self._budget)
        evidence.signed_for = min(evidence.signed_for, verified.seconds)
        return verified.wildcard_parent

    async def _verify_exactly(self, keys: ZoneKeys, rrset: RRset, evidence: Evidence) -> None:
        if await self._verify(keys, rrset, evidence) is not None:
            raise BogusError(failures.BOGUS, keys.zone, f"{rrset} is from a wildcard")

    async def _nsec_chain(self, keys: ZoneKeys, evidence: Evidence) -> DenialChain | None:
        """Verify and return the zone's NSEC or NSEC3 records. Return None if too costly to use."""
        rrsets = [rrset for rrset in evidence.nsec_sets() if keys.zone in rrset.signers]
        for rrset in rrsets:
            await self._verify_exactly(keys, rrset, evidence)
            evidence.proofs[rrset] = None
        plain = [rrset for rrset in rrsets if rrset.type == codes.NSEC]
        if plain or not rrsets:
            return NsecChain(keys.zone, plain)
        hashed = Nsec3Chain(keys.zone, rrsets, self._budget)
        return None if hashed.is_too_costly else hashed

    def _is_insecure(self, name: Name) -> bool:
        """Whether the name is already known to be insecure. This sends no query."""
        anchor = self._trust.anchor_of(name)
        if anchor is None:
            return True
        zone = self._trust.nearest_known_zone(name, anchor)
        return self._trust.link_at(zone) is Keyless.UNSIGNED_ZONE

    async def _keys_for(self, home: Name, signers: Iterable[Name], what: str) -> ZoneKeys | None:
        """Return the keys that must have signed the records, or None if provably insecure."""
        anchor = self._trust.anchor_of(home)
        if anchor is None:
            return None
        possible = [s for s in signers if home.is_subdomain(s) and s.is_subdomain(anchor)]
        for signer in sorted(possible, key=len, reverse=True):
            link = await self._link_at_signer(signer, anchor)
            if link is not Keyless.NO_ZONE:
                return link if isinstance(link, ZoneKeys) else None
        zone = await self._signed_zone_of(home, anchor)
        if zone is None:
            return None
        reason = f"{what} has no signature, though {shown(zone)} is a signed zone"
        # In the root or a top-level domain, it is more likely that a router invented the name.
        if len(zone) <= 2:
            zone = ancestor(home, len(zone) + 1)
        raise BogusError(failures.RRSIGS_MISSING, zone, reason)

    async def _link_at_signer(self, signer: Name, anchor: Name) -> Link:
        """Return the link at a signer's name, which is unsigned if a zone above it is unsigned.

        Below an unsigned zone, DS records mean nothing, and many servers fail to answer DS queries.
        """
        if self._is_insecure(signer):
            return Keyless.UNSIGNED_ZONE
        try:
            return await self._link_at(signer)
        except UnansweredError:
            if signer == anchor or await self._signed_zone_of(signer.parent(), anchor):
                raise
        return Keyless.UNSIGNED_ZONE

    async def _signed_zone_of(self, name: Name, anchor: Name) -> Name | None:
        """Return the signed zone that contains the name, or None if a zone above is unsigned."""
        zone = self._trust.nearest_known_zone(name, anchor)
        for length in range(len(zone), len(name) + 1):
            link = await self._link_at(ancestor(name, length))
            if link is Keyless.UNSIGNED_ZONE:
                return None
            if isinstance(link, ZoneKeys):
                zone = link.zone
        return zone

    async def _link_at(self, name: Name) -> Link:
        link = self._links.get(name) or self._trust.link_at(name)
        if link is None:
            link, seconds = await self._learn(name)
            if self._trust.generation == self._generation:  # otherwise a flush happened meanwhile
                self._trust.remember(name, link, seconds)
        self._links[name] = link
        return link

    async def _learn(self, name: Name) -> tuple[Link, int]:
        if name in self._trust.anchors:
            return await self._fetch_keys(name, self._trust.anchors[name])
        delegation = await self._fetch_delegation(name)
        if isinstance(delegation.ds, Keyless):
            return delegation.ds, delegation.seconds
        keys, seconds = await self._fetch_keys(name, delegation.ds)
        return keys, min(seconds, delegation.seconds)

    async def _fetch_delegation(self, name: Name) -> _Delegation:
        evidence = await self._ask(name, codes.DS)
        try:
            return await self._check_delegation(name, evidence)
        except BogusError as error:
            if error.code in (failures.RRSIGS_MISSING, failures.NSEC_MISSING):
                # It is more likely that this name is filtered than that its whole parent is broken.
                error.zone = name
            raise

    async def _check_delegation(self, name: Name, evidence: Evidence) -> _Delegation:
        answers = evidence.answers
        found = (
            self.dname_for(name, codes.DS, evidence)
            or answers.get((name, codes.DS))
            or answers.get((name, codes.CNAME))
        )
        if found is None:
            proof = await self.check_denial(name, codes.DS, evidence)
            is_zone = proof in (Proof.UNSIGNED_ZONE, Proof.INSECURE)
            seconds = min((rrset.ttl for rrset in evidence.proofs), default=0)
            return _Delegation(Keyless.UNSIGNED_ZONE if is_zone else Keyless.NO_ZONE, seconds)
        home = found.name if found.type == codes.DNAME else name.parent()
        if not await self.check_records(found, home, evidence):
            return _Delegation(Keyless.UNSIGNED_ZONE, found.ttl)
        if found.type != codes.DS:  # no zone begins at an alias
            return _Delegation(Keyless.NO_ZONE, found.ttl)
        return _Delegation(usable_ds(found.rdatas) or Keyless.UNSIGNED_ZONE, found.ttl)

    async def _fetch_keys(self, zone: Name, ds_records: list[Any]) -> tuple[ZoneKeys, int]:
        evidence = await self._ask(zone, codes.DNSKEY)
        rrset = evidence.answers.get((zone, codes.DNSKEY))
        if rrset is None:
            raise BogusError(failures.DNSKEY_MISSING, zone, f"{shown(zone)} has no keys")
        keys = ZoneKeys(zone, rrset.rdatas)
        await self._verify_exactly(keys.named_by(ds_records, self._budget), rrset, evidence)
        return keys, rrset.ttl

    async def _ask(self, name: Name, rdtype: int) -> Evidence:
        self._budget.spend_query(name)
        reply = await self._fetch(name, rdtype)
        if reply.outcome is Outcome.FAILED:
            code = failures.DNSKEY_MISSING if rdtype == codes.DNSKEY else failures.INDETERMINATE
            reason = f"cannot get {shown(name)} {codes.type_name(rdtype)} ({reply.reason})"
            raise UnansweredError(code, name, reason)
        return Evidence(reply)
