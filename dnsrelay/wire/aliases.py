"""Following a chain of CNAME records, and joining the replies for its parts into one."""

from collections.abc import Sequence

from dnsrelay.wire import cachekey, codes, names
from dnsrelay.wire.answer import SimpleAnswer
from dnsrelay.wire.records import Record, covered_type
from dnsrelay.wire.reply import Outcome, Reply
from dnsrelay.wire.request import Request

# For these query types, a CNAME is itself the answer and is not followed.
UNFOLLOWED_TYPES = (codes.CNAME, codes.ANY, codes.RRSIG, codes.NSEC)
_DISTANCES = {Outcome.CACHED: 1, Outcome.RELAYED: 2}
_PROOFS = (codes.NSEC, codes.NSEC3)


def path_of(name: bytes, answers: Sequence[Record]) -> list[bytes] | None:
    """Return the name and its chain of CNAME targets in lower case, or None if the chain loops."""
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
    """Return the CNAME chain from the query name, and whether it ends in the requested records."""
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
    """Whether a recursive resolver sent the reply.

    If such a reply has only aliases, their target has no records of the requested type (RFC 2308,
    section 2.2).
    """
    return reply.flags & (codes.RA | codes.AA) == codes.RA


def is_denied(reply: Reply, end: bytes) -> bool:
    """For a reply with no answer for `end`, its last alias target: whether it says none exists."""
    denials = reply.soa_positions()
    # A resolver follows the whole chain, so its denial applies to the end.
    if reply.flags & codes.RA:
        return reply.rcode != codes.NOERROR or bool(denials)
    return any(names.is_within(end, reply.owner_at(index).lower()) for index in denials)


def aliases_only(reply: Reply, path: Sequence[bytes]) -> Reply:
    """Return a reply with only the aliases that lead along the path, and their DNSSEC proofs."""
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
    """Join the aliases in `first` and the answer for their target in `second` into one reply."""
    parts = first, second
    sections = [ours + theirs for ours, theirs in zip(*map(_sections_now, parts), strict=True)]
    flags = codes.RA | first.flags & codes.AA | first.flags & second.flags & codes.AD
    # The most remote source decides the outcome: relayed, then cached, then any other.
    main = max(parts, key=lambda part: _DISTANCES.get(part.outcome, 0))
    reply = Reply.build(request, main.outcome, main.reason, second.rcode, sections, flags)
    reply.error = second.error or first.error
    reply.reusable_seconds = min(map(_unchanged_for, parts))
    return reply


def _sections_now(reply: Reply) -> list[list[Record]]:
    age = int(reply.age or 0)
    return [[r._replace(ttl=max(r.ttl - age, 0)) for r in part] for part in reply.sections()]


def _unchanged_for(reply: Reply) -> float:
    """Return the seconds for which this part of a joined reply stays the same.

    The TTLs of each part count down at different moments, and one cached packet cannot track that.
    A cached part is therefore reusable only until its TTLs next change.
    """
    return (
        reply.reusable_seconds
        if reply.age is None
        else min(reply.reusable_seconds, 1 - reply.age % 1)
    )
