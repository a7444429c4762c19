"""Whether a trust anchor's keys validate when they are fetched from one upstream."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dns.name
from twisted.internet.task import deferLater

from dnsrelay.dnssec import dates
from dnsrelay.dnssec.anchors import parse_anchors
from dnsrelay.dnssec.budget import Budget
from dnsrelay.dnssec.diagnosis import upstream_problem
from dnsrelay.dnssec.failures import shown
from dnsrelay.dnssec.probe import Fault, Finding, probe
from dnsrelay.doctor.asking import ask
from dnsrelay.doctor.checks import Check, CheckState
from dnsrelay.doctor.clock import SignaturePeriod
from dnsrelay.upstream.health import Upstream
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

_DETAILS = {
    Fault.STRIPS: "it strips DNSSEC records",
    Fault.NO_KEYS: "it does not give the keys of {}",
    Fault.WRONG_KEYS: "the keys of {} do not match the trust anchor",
    Fault.OUT_OF_DATE: "its signatures for {} are out of date",
}


class KeyTest(NamedTuple):
    """The result of fetching a trust anchor's keys from one upstream and validating them."""

    upstream: Upstream
    finding: Finding

    @property
    def dates(self) -> list[SignaturePeriod]:
        """The period of the zone's newest signature, which is the best evidence about the clock."""
        spans = [
            SignaturePeriod(rrsig.inception, rrsig.expiration) for rrsig in self.finding.rrsigs
        ]
        return sorted(spans)[-1:]

    def check(self, now: float | None, tests: Sequence["KeyTest"]) -> Check:
        """`now` is None if the clock is wrong, so that the upstream is not blamed for the dates."""
        name, zone = self.upstream.name, self.finding.zone
        zone_text = "the root zone" if zone == dns.name.root else shown(zone)
        if fault := self._fault(now):
            working = [t.finding.zone for t in tests if t.finding.rrsigs and not t._fault(now)]
            problem = upstream_problem(name, Finding(zone, fault), has_substitute=zone in working)
            return Check.failed("DNSSEC", name, _DETAILS[fault].format(zone_text), problem)
        if not self.finding.rrsigs:
            detail = (
                f"it says that {zone_text} does not exist, as is usual outside a private network"
            )
            return Check("DNSSEC", name, CheckState.NOTE, detail)
        detail = f"it passes signatures, and the keys of {zone_text} validate"
        return Check("DNSSEC", name, CheckState.OK, detail)

    def _fault(self, now: float | None) -> Fault | None:
        rrsigs = self.finding.rrsigs
        if now is None or all(dates.Validity.of(rrsig, now).is_acceptable for rrsig in rrsigs):
            return self.finding.fault
        return Fault.OUT_OF_DATE


def anchors_by_zone(anchors: Sequence[str]) -> dict[str, list[Any]]:
    found = parse_anchors("\n".join(anchors))
    return {"" if zone == dns.name.root else shown(zone): found[zone] for zone in found}


async def try_keys(reactor: Any, upstream: Upstream, zone: str, anchor: list[Any]) -> KeyTest:
    """Test the keys with the validator's own probe, so that doctor and `status` agree."""

    async def fetch(name: dns.name.Name, rdtype: int) -> Reply:
        request = Request.ask(name.to_digestable(), rdtype).with_do_and_cd()
        return (await ask(reactor, upstream, request)).reply

    name = dns.name.from_text(zone or ".")
    finding = await probe(name, anchor, fetch, Budget(lambda: deferLater(reactor, 0)))
    return KeyTest(upstream, finding or Finding(name, Fault.NO_KEYS))
