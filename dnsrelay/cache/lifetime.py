"""How long a reply may be kept (RFC 2181, RFC 2308)."""

from dnsrelay.wire import aliases, codes
from dnsrelay.wire.records import POINTER_TO_QUESTION, Record
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

LONGEST_DENIAL = 3600
_LARGEST_TTL = 2**31 - 1


def bound_ttls(reply: Reply, request: Request, shortest: int, longest: int) -> tuple[Reply, int]:
    """The reply with its TTLs within bounds, and the seconds it may be kept: 0 for not at all."""
    given = reply.ttls()
    if not given:
        return reply, 0
    ttls = given
    if min(given) < shortest or max(given) > longest:
        ttls = [min(max(ttl, shortest), longest) if 0 < ttl <= _LARGEST_TTL else 0 for ttl in given]

    complete = reply.rcode == codes.NOERROR and _answers_directly(reply, request)
    if not complete:
        answers, authorities, _ = reply.sections()
        end = _end_of_chain(request, answers)
        complete = reply.rcode == codes.NOERROR and any(
            record.name.lower() == end and request.type in (record.type, codes.ANY)
            for record in answers
        )
        if not complete:
            # An alias alone is a whole answer for one who asks for its target next.
            is_alias = reply.rcode == codes.NOERROR and end not in (None, request.owner.lower())
            complete = is_alias and request.follows_aliases and not aliases.is_from_resolver(reply)
            for index, record in enumerate(authorities, len(answers)):
                if record.type == codes.SOA:
                    minimum = int.from_bytes(record.rdata[-4:])
                    ttls = ttls.copy()
                    ttls[index] = min(ttls[index], minimum and max(minimum, shortest))
                    ttls[index] = min(ttls[index], LONGEST_DENIAL)
                    complete = end is not None

    if ttls != given:
        reply = reply.with_ttls(ttls)
    truncated = reply.wire[2] & codes.TC >> 8
    keep = complete and not truncated and reply.rcode in (codes.NOERROR, codes.NXDOMAIN)
    return reply, min(ttls) if keep else 0


def _answers_directly(reply: Reply, request: Request) -> bool:
    wanted = POINTER_TO_QUESTION + request.question[-4:]
    return reply.answer_count > 0 and reply.wire.startswith(wanted, reply.start)


def _end_of_chain(request: Request, answers: list[Record]) -> bytes | None:
    """The name that the CNAMEs lead to, or None if they go round in a circle."""
    if request.type in aliases.UNFOLLOWED_TYPES:
        return request.owner.lower()
    path = aliases.path_of(request.owner, answers)
    return path[-1] if path else None
