"""Turning the probes' findings and the system time into problems for the user."""

import time
from collections.abc import Iterable

from dns.name import Name, root

from dnsrelay.dnssec.dates import Validity
from dnsrelay.dnssec.failures import shown
from dnsrelay.dnssec.probe import Fault, Finding
from dnsrelay.platform.clock import RELEASED
from dnsrelay.problems import Problem, ProblemKind

_HARMLESS_SECONDS = 300  # some zones are signed at the moment of the query
_SET_THE_CLOCK = "Set the clock, and check that time synchronization (NTP) is on."
_CHOOSE_ANOTHER = "Choose another upstream, such as tls://9.9.9.9, or turn off --dnssec."


def upstream_problem(upstream: str, finding: Finding, has_substitute: bool) -> Problem:
    zone, cure = _zone_text(finding.zone), _CHOOSE_ANOTHER
    if finding.fault is Fault.STRIPS:
        cause = f"The upstream {upstream} strips DNSSEC records from its answers."
    elif finding.fault is Fault.NO_KEYS:
        cause = f"The upstream {upstream} does not answer queries for the DNSSEC keys of {zone}."
    elif finding.fault is Fault.OUT_OF_DATE:
        cause = f"The upstream {upstream} returns outdated DNSSEC signatures for {zone}."
    else:
        cause = f"The DNSSEC records of {zone} from {upstream} do not match the trust anchor."
        cure = "Check that the trust anchor is current (--trust-anchor), or try another upstream."
    if finding.zone != root and finding.fault is not Fault.WRONG_KEYS:
        cure = f"Use a server that returns signed answers for {zone}, or remove that trust anchor."
    effect = f"{_affected_names(finding.zone)} fail, because they cannot be validated."
    if has_substitute:
        effect = "Answers are slower, because the relay must ask another upstream again."
    return Problem(ProblemKind.DNSSEC, upstream, cause, effect, cure, severe=not has_substitute)


def clock_problem(findings: Iterable[Finding], now: float) -> Problem | None:
    if now < RELEASED:
        day = time.strftime("%Y-%m-%d", time.gmtime(max(now, 0)))
        cause = f"The clock says {day}, which cannot be right."
        effect = "The dates of DNSSEC signatures are not checked, and no answer is marked secure."
        return Problem(ProblemKind.CLOCK, "", cause, effect, _SET_THE_CLOCK)
    dated = [finding for finding in findings if finding.rrsigs]
    # Prefer the root's signatures, because a private zone's expire far more often.
    dated = [finding for finding in dated if finding.zone == root] or dated
    if not dated:
        return None
    # One signature from the future proves that the clock is slow. An expired signature may be an
    # upstream's old copy, so the clock counts as fast only if every upstream has one.
    finding = min(dated, key=lambda finding: _clock_error(finding, now))
    error = _clock_error(finding, now)
    if abs(error) <= _HARMLESS_SECONDS:
        return None
    cause = (
        f"The clock is at least {_duration_text(abs(error))} {'fast' if error > 0 else 'slow'}, "
        f"judging by the DNSSEC signatures of {_zone_text(finding.zone)}."
    )
    severe = not all(Validity.of(rrsig, now).is_acceptable for rrsig in finding.rrsigs)
    effect = "Names with short-lived signatures may fail DNSSEC validation."
    if severe:
        effect = f"{_affected_names(finding.zone)} fail DNSSEC validation."
    cure = _SET_THE_CLOCK
    if error > 0:
        cure += " If the clock is right, the upstream is serving expired signatures."
    return Problem(ProblemKind.CLOCK, "", cause, effect, cure, severe)


def _clock_error(finding: Finding, now: float) -> int:
    return max((Validity.of(rrsig, now).clock_error for rrsig in finding.rrsigs), key=abs)


def _duration_text(seconds: int) -> str:
    units = [("day", 86400), ("hour", 3600), ("minute", 60)]
    unit, count = next((unit, seconds // size) for unit, size in units if seconds >= size)
    return f"{count} {unit}{'s' if count > 1 else ''}"


def _zone_text(zone: Name) -> str:
    return "the root zone" if zone == root else shown(zone)


def _affected_names(zone: Name) -> str:
    return "Most names" if zone == root else f"Names in {shown(zone)}"
