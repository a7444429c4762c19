"""How long a reply may be cached (RFC 2181, RFC 2308)."""

from dnsrelay.wire import aliases, codes
from dnsrelay.wire.answer import SimpleAnswer
from dnsrelay.wire.records import RDATA_AT, end_of
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

LONGEST_DENIAL = 3600
_LARGEST_TTL = 2**31 - 1
_TRUNCATED = codes.TC >> 8


def bound_ttls(reply: Reply, request: Request, shortest: int, longest: int) -> tuple[Reply, int]:
    """Return the reply with its TTLs clamped, and the seconds to cache it (0 means do not)."""
    if not reply.offsets:
        return reply, 0
    answer = reply.answer()
    if isinstance(answer, SimpleAnswer) and answer.end == len(reply.wire):
        given = answer.ttls
        complete = answer.type == request.type and not answer.aliases
    else:
        given, complete = reply.ttls(), False
    ttls = given
    if min(given) < shortest or max(given) > longest:
        ttls = [min(max(ttl, shortest), longest) if 0 < ttl <= _LARGEST_TTL else 0 for ttl in given]

    if reply.rcode or not complete:
        ttls, complete = _check_end_of_chain(reply, request, ttls, shortest)
    if ttls != given:
        reply = reply.with_ttls(ttls)
    return reply, min(ttls) if complete and not reply.wire[2] & _TRUNCATED else 0


def _check_end_of_chain(
    reply: Reply, request: Request, ttls: list[int], shortest: int
) -> tuple[list[int], bool]:
    """Limit the TTL of a denial. Return the TTLs, and whether the reply is a complete answer."""
    path, is_answered = aliases.destination(reply, request)
    if reply.rcode == codes.NOERROR and is_answered:
        return ttls, True
    denials = reply.soa_positions()
    ttls = ttls.copy()
    for index in denials:
        offset = reply.offsets[index]
        minimum = int.from_bytes(reply.wire[offset + RDATA_AT : end_of(reply.wire, offset)][-4:])
        ttls[index] = min(ttls[index], minimum and max(minimum, shortest), LONGEST_DENIAL)
    if path is None or reply.rcode not in (codes.NOERROR, codes.NXDOMAIN):
        return ttls, False
    if denials:
        return ttls, True
    # An alias alone is a complete answer if the caller will look up its target next.
    is_alias = reply.rcode == codes.NOERROR and len(path) > 1
    return ttls, is_alias and request.follows_aliases and not aliases.is_from_resolver(reply)
