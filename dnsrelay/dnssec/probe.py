"""Asking one upstream for a trust anchor's own records, which are certain to be signed.

When an ordinary name fails validation, its zone may be at fault. When these records fail, the fault
is in the upstream, the anchor or the clock.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from dns.name import Name, root

from dnsrelay.dnssec.budget import Budget
from dnsrelay.dnssec.chain import Evidence, Fetch
from dnsrelay.dnssec.failures import BogusError
from dnsrelay.dnssec.signatures import ZoneKeys
from dnsrelay.wire import codes
from dnsrelay.wire.reply import Outcome


class Fault(Enum):
    """Why an upstream's answers cannot be validated."""

    STRIPS = auto()
    NO_KEYS = auto()  # the upstream answers other queries, but not DNSKEY queries
    WRONG_KEYS = auto()
    OUT_OF_DATE = auto()  # the caller decides this, because the clock may be at fault


class Finding(NamedTuple):
    """The result of probing one upstream."""

    zone: Name
    fault: Fault | None = None
    rrsigs: Sequence[Any] = ()  # the signatures that verify, ignoring their dates


async def probe(zone: Name, anchor: list[Any], fetch: Fetch, budget: Budget) -> Finding | None:
    """Probe an upstream. Return None if it does not answer, which says nothing about DNSSEC."""
    keys_reply = await fetch(zone, codes.DNSKEY)
    # The root signs its SOA every day, so the SOA says more about the clock than the keys do.
    soa_reply = await fetch(zone, codes.SOA)
    if keys_reply.outcome is not Outcome.RELAYED:
        return Finding(zone, Fault.NO_KEYS) if soa_reply.outcome is Outcome.RELAYED else None
    if keys_reply.rcode == codes.NXDOMAIN and zone != root:
        return Finding(zone)  # a private zone, seen from another network
    if codes.RRSIG not in keys_reply.types():
        return Finding(zone, Fault.STRIPS)
    try:
        dnskeys = Evidence(keys_reply).answers.get((zone, codes.DNSKEY))
        if dnskeys is None:
            return Finding(zone, Fault.WRONG_KEYS)
        keys = ZoneKeys(zone, dnskeys.rdatas)
        rrsigs = [(await keys.named_by(anchor, budget).verify(dnskeys, None, budget)).rrsig]
        if soa := Evidence(soa_reply).answers.get((zone, codes.SOA)):
            if not soa.signatures:
                return Finding(zone, Fault.STRIPS)
            rrsigs.append((await keys.verify(soa, None, budget)).rrsig)
    except BogusError:
        return Finding(zone, Fault.WRONG_KEYS)
    return Finding(zone, None, rrsigs)
