"""Interpreting an upstream's reply."""

from dnsrelay.wire import codes
from dnsrelay.wire.reply import Reply


def is_referral(reply: Reply) -> bool:
    """Whether the reply only names other servers to ask (RFC 2308, section 2.2)."""
    if reply.answer_count or reply.rcode != codes.NOERROR or reply.flags & codes.AA:
        return False
    types = reply.types()[: reply.authority_count]
    return codes.NS in types and codes.SOA not in types


def aged(reply: Reply, seconds: int) -> Reply:
    """Return the reply with its TTLs reduced by the seconds it spent in another cache."""
    answers, authorities, additionals = reply.sections()
    ttls = [record.ttl for record in answers]
    for record in authorities:
        # A denial lasts no longer than the last field of its SOA says.
        longest = int.from_bytes(record.rdata[-4:]) if record.type == codes.SOA else record.ttl
        ttls.append(min(record.ttl, longest))
    ttls += [record.ttl for record in additionals]
    return reply.with_ttls([max(ttl - seconds, 0) for ttl in ttls])
