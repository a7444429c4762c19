"""Chains of CNAME records: where one leads, and making one reply of its parts."""

from collections.abc import Sequence

from dnsrelay.wire import codes, names
from dnsrelay.wire.records import Record, covered_type
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

# For these, an alias is the answer.
UNFOLLOWED_TYPES = (codes.CNAME, codes.ANY, codes.RRSIG, codes.NSEC)
_DISTANCES = {Outcome.CACHED: 1, Outcome.RELAYED: 2}
_PROOFS = (codes.NSEC, codes.NSEC3)


def path_of(name: bytes, answers: Sequence[Record]) -> list[bytes] | None:
    """The name and each that its CNAMEs lead to, in lower case. None if they go in a circle."""
    aliases = {
        r.name.lower(): r.rdata.lower() for r in answers if r.type == codes.CNAME and r.rdata
    }
    path = [name.lower()]
    while path[-1] in aliases:
        if len(path) > len(aliases):
            return None
        path.append(aliases[path[-1]])
    return path


def is_from_resolver(reply: Reply) -> bool:
    """Then aliases alone say that their target has no such records (RFC 2308, section 2.2)."""
    return reply.flags & (codes.RA | codes.AA) == codes.RA


def is_open_ended(reply: Reply, request: Request, end: bytes) -> bool:
    """Whether the reply neither answers nor denies the name that its aliases lead to."""
    answers, authorities, _ = reply.sections()
    if any(r.type == request.type and r.name.lower() == end for r in answers):
        return False
    zones = [record.name.lower() for record in authorities if record.type == codes.SOA]
    if reply.flags & codes.RA:  # a resolver has been to the end, if it says anything at all
        return reply.rcode == codes.NOERROR and not zones
    return not any(names.is_within(end, zone) for zone in zones)


def leading_to(reply: Reply, path: Sequence[bytes]) -> Reply:
    """Only what leads from the first name of the path to its last, with its proofs."""
    owners = path[:-1]

    def leads(record: Record) -> bool:
        rdtype, name = covered_type(record) or record.type, record.name.lower()
        if rdtype == codes.DNAME:
            return any(names.is_within(owner, name) for owner in owners)
        return rdtype == codes.CNAME and name in owners

    answers, authorities, _ = reply.sections()
    wanted = [leads(record) for record in answers]
    wanted += [(covered_type(record) or record.type) in _PROOFS for record in authorities]
    return reply.keeping(lambda index: index < len(wanted) and wanted[index])


def joined(request: Request, first: Reply, second: Reply) -> Reply:
    """One reply from the aliases in the first and the answer for their target."""
    parts = first, second
    sections = [ours + theirs for ours, theirs in zip(*map(_sections_now, parts), strict=True)]
    flags = codes.RA | first.flags & codes.AA | first.flags & second.flags & codes.AD
    # The part that came from farthest away says what kind of answer it is.
    main = max(parts, key=lambda part: _DISTANCES.get(part.outcome, 0))
    reply = Reply.build(request, main.outcome, main.reason, second.rcode, sections, flags)
    reply.error = second.error or first.error
    reply.good_for = min(map(_unchanged_for, parts))
    return reply


def _sections_now(reply: Reply) -> list[list[Record]]:
    age = int(reply.age or 0)
    return [[r._replace(ttl=max(r.ttl - age, 0)) for r in part] for part in reply.sections()]


def _unchanged_for(reply: Reply) -> float:
    """Each part's TTLs count down at their own moments, which one memo cannot follow."""
    return reply.good_for if reply.age is None else min(reply.good_for, 1 - reply.age % 1)
