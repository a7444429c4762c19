"""Validating a whole reply: first each alias, then the final records or their denial."""

from dns.name import Name, NameTooLong

from dnsrelay.dnssec import failures
from dnsrelay.dnssec.budget import MAX_ALIASES, too_many
from dnsrelay.dnssec.chain import ChainOfTrust, Evidence, home_of
from dnsrelay.dnssec.failures import BogusError
from dnsrelay.dnssec.proofs import Proof
from dnsrelay.dnssec.rrsets import RRset, name_of
from dnsrelay.wire import aliases, codes
from dnsrelay.wire.records import Record
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request


class Validation:
    """The validation of one reply.

    Only the records that lead from the question to its answer are checked and passed on.
    """

    def __init__(self, chain: ChainOfTrust, request: Request, reply: Reply) -> None:
        self._chain = chain
        self._request = request
        self._reply = reply
        self._evidence = Evidence(reply)
        self._answers: dict[RRset, None] = {}
        self._rcode = reply.rcode
        self._secure = True

    async def run(self, may_set_ad: bool) -> Reply:
        """Return the validated reply for the client, or raise BogusError."""
        name: Name | None = name_of(self._request.owner)
        seen: set[Name] = set()
        while name is not None and name not in seen:
            if len(seen) > MAX_ALIASES:
                raise too_many("aliases", name)
            seen.add(name)
            name = await self._step_or_omit(name)
        if name is not None:  # the aliases form a loop
            self._rcode = codes.NOERROR
        return self._result(self._secure and may_set_ad)

    async def _step_or_omit(self, name: Name) -> Name | None:
        """Run `_step`, but omit an alias target that fails. The caller looks it up separately."""
        answers, proofs = dict(self._answers), dict(self._evidence.proofs)
        try:
            return await self._step(name)
        except BogusError:
            if not (answers and self._request.follows_aliases):
                raise
        self._answers, self._evidence.proofs, self._rcode = answers, proofs, codes.NOERROR
        return None

    async def _step(self, name: Name) -> Name | None:
        """Check what the reply says about a name. If the name is an alias, return its target."""
        rdtype, answers = self._request.type, self._evidence.answers
        if dname := self._chain.dname_for(name, rdtype, self._evidence):
            return await self._follow_dname(name, dname)
        if rdtype == codes.ANY:
            found = [rrset for rrset in answers.values() if rrset.name == name]
        else:
            found = [answers[name, rdtype]] if (name, rdtype) in answers else []
        if found:
            await self._end_with(found)
        elif cname := answers.get((name, codes.CNAME)):
            await self._accept(cname)
            return self._onward(cname.target)
        else:
            await self._end_with_denial(name)
        return None

    def _onward(self, target: Name) -> Name | None:
        if self._request.type not in aliases.UNFOLLOWED_TYPES:
            return target
        self._rcode = codes.NOERROR
        return None

    async def _accept(self, rrset: RRset) -> bool:
        if rrset in self._answers:
            return self._secure
        home = home_of(rrset.name, rrset.type)
        secure = await self._chain.check_records(rrset, home, self._evidence)
        self._answers[rrset] = None
        self._secure &= secure
        return secure

    async def _follow_dname(self, name: Name, dname: RRset) -> Name | None:
        """Follow a DNAME.

        Its CNAME is unsigned, so it must match what the DNAME implies (RFC 6672).
        """
        await self._accept(dname)
        try:
            target = name.relativize(dname.name) + dname.target
        except NameTooLong:
            self._rcode = codes.YXDOMAIN
            return None
        given = self._evidence.answers.get((name, codes.CNAME))
        if given and given.target != target:
            raise BogusError(failures.BOGUS, dname.name, f"{given} does not follow from {dname}")
        owner, rdata = name.to_digestable(), target.to_digestable()
        cname = Record(owner, codes.CNAME, codes.IN, dname.ttl, rdata)
        self._answers[RRset(name, codes.CNAME, [cname])] = None
        return self._onward(target)

    async def _end_with(self, rrsets: list[RRset]) -> None:
        for rrset in rrsets:
            if await self._accept(rrset) and self._rcode != codes.NOERROR:
                reason = f"{rrset} comes with {codes.rcode_name(self._rcode)}"
                raise BogusError(failures.BOGUS, rrset.name, reason)

    async def _end_with_denial(self, name: Name) -> None:
        rdtype = self._request.type
        is_open_ended = self._answers and not self._evidence.soa_for(home_of(name, rdtype))
        if is_open_ended and self._rcode == codes.NOERROR and self._request.follows_aliases:
            return  # the target will be looked up and validated separately
        proof = await self._chain.check_denial(name, rdtype, self._evidence)
        if proof is Proof.INSECURE:
            self._secure = False
        else:
            self._rcode = codes.NXDOMAIN if proof is Proof.NO_NAME else codes.NOERROR

    def _result(self, secure: bool) -> Reply:
        request, given = self._request, self._reply
        answers, authorities = list(self._answers), list(self._evidence.proofs)
        if not request.dnssec_ok:
            authorities = [rrset for rrset in authorities if rrset.type == codes.SOA]
            if request.type == codes.ANY:
                answers = [rrset for rrset in answers if rrset.type != codes.NSEC]
        sections = [self._records(answers), self._records(authorities), []]
        # Clear RA if there are answers. A reply with only aliases then does not count as a denial,
        # and the relay looks up their target.
        kept_flags = codes.TC if answers else codes.TC | codes.RA
        flags = given.flags & kept_flags | (codes.AD if secure else 0)
        reply = Reply.build(request, given.outcome, given.reason, self._rcode, sections, flags)
        reply.error, reply.keep = given.error, given.keep
        reply.signed_for = self._evidence.signed_for
        return reply

    def _records(self, rrsets: list[RRset]) -> list[Record]:
        signed = self._request.dnssec_ok
        return [r for rrset in rrsets for r in rrset.records + (rrset.signatures if signed else [])]
