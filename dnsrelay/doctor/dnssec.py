"""Whether a trust anchor's keys validate when they are fetched from one upstream."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dns.name
from twisted.internet.task import deferLater

from dnsrelay.dnssec.anchors import parse_anchors
from dnsrelay.dnssec.budget import Budget
from dnsrelay.dnssec.failures import BogusError, shown
from dnsrelay.dnssec.rrsets import group
from dnsrelay.dnssec.signatures import ZoneKeys
from dnsrelay.doctor.asking import ask
from dnsrelay.doctor.checks import Check, State
from dnsrelay.doctor.clock import Validity, validities
from dnsrelay.problems import Kind, Problem
from dnsrelay.upstream.health import Upstream
from dnsrelay.wire import codes
from dnsrelay.wire.request import Request

_OTHER_UPSTREAM = "Use another upstream, such as tls://9.9.9.9, or switch DNSSEC validation off."


class KeyTest(NamedTuple):
    upstream: Upstream
    zone: str
    dates: Sequence[Validity] = ()
    failure: str = ""
    cure: str = _OTHER_UPSTREAM

    def check(self, now: float | None) -> Check:
        """`now` is None if the clock is wrong, which is then no fault of the upstream's."""
        name, failure = self.upstream.name, self.failure
        keys = f"the keys of {self.zone or 'the root zone'}"
        if not failure and now is not None and not any(d.includes(now) for d in self.dates):
            failure = "its signatures are out of date"
        if not failure:
            return Check("DNSSEC", name, State.OK, f"it passes signatures, and {keys} validate")
        problem = Problem(
            Kind.DNSSEC,
            name,
            f"The upstream {name} fails the DNSSEC test for {keys}: {failure}.",
            "While validation is on, the relay refuses the answers that depend on those keys.",
            self.cure,
        )
        return Check.failed("DNSSEC", name, failure, problem)


def anchors_by_zone(anchors: Sequence[str]) -> dict[str, list[Any]]:
    found = parse_anchors("\n".join(anchors))
    return {"" if zone == dns.name.root else shown(zone): found[zone] for zone in found}


async def try_keys(reactor: Any, upstream: Upstream, zone: str, anchor: list[Any]) -> KeyTest:
    name = dns.name.from_text(zone or ".")
    request = Request.ask(name.to_digestable(), codes.DNSKEY).unchecked()
    exchange = await ask(reactor, upstream, request)
    if exchange.failure:
        return KeyTest(upstream, zone, failure=f"it does not give the keys ({exchange.failure})")
    test = KeyTest(upstream, zone, validities(exchange.reply))
    if not test.dates:
        return test._replace(failure="it strips DNSSEC records")
    budget = Budget(lambda: deferLater(reactor, 0))
    try:
        rrset = group(exchange.reply.sections()[0]).get((name, codes.DNSKEY))
        if rrset is None:
            cure = "Remove that zone's trust anchor, or use an upstream that knows the zone."
            return test._replace(failure="it says that the zone has no keys", cure=cure)
        await ZoneKeys(name, rrset.rdatas).named_by(anchor, budget).verify(rrset, None, budget)
    except BogusError as error:
        cure = (
            "If every upstream fails this way, correct --trust-anchor or upgrade dnsrelay. "
            "Otherwise stop using this upstream."
        )
        return test._replace(failure=str(error), cure=cure)
    return test
