"""Asking one upstream for a trust anchor's own records, which are certain to be signed.

A site that fails validation may be at fault itself. If these records fail, the fault is in the
upstream, the anchor or the clock.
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
    STRIPS = auto()
    NO_KEYS = auto()  # the upstream answers, but not a query for keys
    WRONG_KEYS = auto()
    OUT_OF_DATE = auto()  # for the caller to judge, because it may be the clock's fault


class Finding(NamedTuple):
    zone: Name
    fault: Fault | None = None
    rrsigs: Sequence[Any] = ()  # genuine ones, whatever their dates say


async def probe(zone: Name, anchor: list[Any], fetch: Fetch, budget: Budget) -> Finding | None:
    """None if the upstream does not answer, which says nothing about DNSSEC."""
    keys_reply = await fetch(zone, codes.DNSKEY)
    # The root signs its SOA anew each day, so that tells more about the clock than its keys do.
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
