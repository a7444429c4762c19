"""Chains of CNAME records: where one leads, and making one reply of its parts."""

from collections.abc import Sequence

from dnsrelay.wire import cachekey, codes, names
from dnsrelay.wire.answer import SimpleAnswer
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


def destination(reply: Reply, request: Request) -> tuple[list[bytes] | None, bool]:
    """The path from the name asked for, and whether the records asked for are at its end."""
    name = request.key[cachekey.NAME]
    is_followed = request.type not in UNFOLLOWED_TYPES
    answer = reply.answer()
    if is_followed and isinstance(answer, SimpleAnswer):
        simple = [name, *answer.targets]
        if len(set(simple)) == len(simple):
            return simple, answer.type == request.type
    answers = reply.sections()[0]
    path = path_of(name, answers) if is_followed else [name]
    found = (r.type for r in answers if path and r.name.lower() == path[-1])
    return path, any(request.type in (rdtype, codes.ANY) for rdtype in found)


def is_from_resolver(reply: Reply) -> bool:
    """Then aliases alone say that their target has no such records (RFC 2308, section 2.2)."""
    return reply.flags & (codes.RA | codes.AA) == codes.RA


def is_denied(reply: Reply, end: bytes) -> bool:
    """Whether a reply that has no answer at the end of its aliases says that there is none."""
    denials = reply.soa_positions()
    if reply.flags & codes.RA:  # a resolver has been to the end, if it says anything at all
        return reply.rcode != codes.NOERROR or bool(denials)
    return any(names.is_within(end, reply.owner_at(index).lower()) for index in denials)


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
    reply.reusable_seconds = min(map(_unchanged_for, parts))
    return reply


def _sections_now(reply: Reply) -> list[list[Record]]:
    age = int(reply.age or 0)
    return [[r._replace(ttl=max(r.ttl - age, 0)) for r in part] for part in reply.sections()]


def _unchanged_for(reply: Reply) -> float:
    """Each part's TTLs count down at their own moments, which one memo cannot follow."""
    return (
        reply.reusable_seconds
        if reply.age is None
        else min(reply.reusable_seconds, 1 - reply.age % 1)
    )
