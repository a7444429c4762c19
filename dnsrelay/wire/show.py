"""Replies in words, for logs and people."""

import dns.exception
import dns.message

from dnsrelay.errors import counted, printable
from dnsrelay.wire import codes, edns
from dnsrelay.wire.reply import Outcome, Reply, address_text

_MOST_SHOWN = 4


def summary(reply: Reply) -> str:
    """The answer, or else the reason that there is none."""
    if reply.outcome is Outcome.BLOCKED:
        return reply.reason
    if reply.outcome in (Outcome.FAILED, Outcome.REFUSED):
        return f"{codes.rcode_name(reply.rcode) if reply.rcode else 'TC'} ({reply.reason})"
    is_stale = reply.outcome is Outcome.CACHED and reply.error == edns.STALE
    return _answer(reply) + (" (stale)" if is_stale else "")


def _answer(reply: Reply) -> str:
    if reply.rcode != codes.NOERROR:
        return codes.rcode_name(reply.rcode)
    if not reply.answer_count:
        return "no records"
    values = [address_text(packed) for packed in reply.addresses()]
    values = values or reply.targets(codes.PTR) or reply.targets(codes.CNAME)
    if not values:
        return counted(reply.answer_count, "record")
    more = f" +{len(values) - _MOST_SHOWN}" if len(values) > _MOST_SHOWN else ""
    return " ".join(values[:_MOST_SHOWN]) + more


def record_lines(wire: bytes) -> list[str]:
    try:
        message = dns.message.from_wire(wire, one_rr_per_rrset=True)
    except (dns.exception.DNSException, ValueError):
        return ["(records that cannot be shown)"]
    rrsets = message.answer + message.authority + message.additional
    return [printable(rrset.to_text()) for rrset in rrsets]
