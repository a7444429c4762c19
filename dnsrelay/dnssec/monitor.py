"""Scheduling the DNSSEC probes of the upstreams, and storing their findings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from dns.name import Name
from twisted.internet.defer import Deferred, DeferredList
from twisted.internet.task import deferLater

from dnsrelay import log
from dnsrelay.dnssec.budget import Budget
from dnsrelay.dnssec.diagnosis import clock_problem, upstream_problem
from dnsrelay.dnssec.probe import Finding, probe
from dnsrelay.dnssec.trust import Trust
from dnsrelay.platform import monotonic_for
from dnsrelay.problems import Problem, ProblemKind, Problems
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.upstream.health import Upstream
from dnsrelay.wire import codes
from dnsrelay.wire.reply import Reply
from dnsrelay.wire.request import Request

_ROUTINE_SECONDS = 3600
_FIRST_BACKOFF, _MAX_BACKOFF = 1, 60  # between rounds, while something is or may be wrong
_CLOCK_STEP_SECONDS = 60
_MAX_SIGNATURE_AGE = 86400  # older signatures may have really expired since they were fetched


@dataclass
class _ProbeResults:
    """What the probes have found about one Forwarder's upstreams."""

    findings: dict[Upstream, Finding] = field(default_factory=dict)
    found_at: dict[Upstream, float] = field(default_factory=dict)
    problems: Problems = field(default_factory=Problems)
    # Identifies the newest monitor, the only one that may change these fields.
    latest: object = None


# Each reload creates a new monitor, but the findings last as long as the Forwarder does.
_RESULTS: WeakKeyDictionary[Forwarder, _ProbeResults] = WeakKeyDictionary()


class Monitor:
    """Finds out whether validation can work at all, with these upstreams and this clock.

    The first round of probes starts when the monitor is created. After that, the monitor has no
    timer, so it never needs stopping. A round that is due starts with the next lookup, or when the
    problems are read.
    """

    def __init__(
        self, trust: Trust, forwarder: Forwarder, reactor: Any, now: Callable[[], float]
    ) -> None:
        self._trust = trust
        self._forwarder = forwarder
        self._reactor = reactor
        self._clock = monotonic_for(reactor)
        self._now = now
        self._known = _RESULTS.setdefault(forwarder, _ProbeResults())
        self._token = self._known.latest = object()
        self._clock_offset = now() - self._clock()
        self._last_round = float("-inf")
        self._backoff = _FIRST_BACKOFF
        self._in_doubt = True
        self._probing = False
        reactor.callLater(0, self.poll)

    def problems(self) -> list[Problem]:
        self.poll()
        self._diagnose()
        return list(self._known.problems)

    def blames_an_upstream(self) -> bool:
        return any(problem.kind is ProblemKind.DNSSEC for problem in self._known.problems)

    def suspect(self) -> None:
        """Note that an answer failed validation. The cause may be an upstream or the clock."""
        self._in_doubt = True
        self.poll()

    def recheck(self) -> None:
        self._last_round, self._backoff = float("-inf"), _FIRST_BACKOFF
        self.suspect()

    def poll(self) -> None:
        """Begin a round of probes if one is due."""
        clock = self._clock()
        offset = self._now() - clock
        if abs(offset - self._clock_offset) > _CLOCK_STEP_SECONDS:  # the clock has been set
            self._clock_offset = offset
            return self.recheck()
        wait = self._backoff if self._in_doubt or self._known.problems else _ROUTINE_SECONDS
        if clock >= self._last_round + wait and not self._probing and self._is_latest:
            self._probing, self._in_doubt = True, False
            self._backoff = min(2 * self._backoff, _MAX_BACKOFF)
            probes = [self._start(*target) for target in self._targets().items()]
            DeferredList(probes).addCallback(self._end_round)

    @property
    def _is_latest(self) -> bool:
        return self._known.latest is self._token

    def _targets(self) -> dict[Upstream, Name]:
        """Map each upstream that serves an anchor's zone to the highest such anchor."""
        targets: dict[Upstream, Name] = {}
        for zone in sorted(self._trust.anchors, key=len):
            if self._trust.anchor_of(zone):
                for upstream in self._forwarder.upstreams_for(_request(zone, codes.DNSKEY)):
                    targets.setdefault(upstream, zone)
        return targets

    def _start(self, upstream: Upstream, zone: Name) -> Deferred[None]:
        probing = Deferred.fromCoroutine(self._probe(upstream, zone))
        return probing.addErrback(lambda error: log.logger.failure("Cannot test DNSSEC", error))

    async def _probe(self, upstream: Upstream, zone: Name) -> None:
        def fetch(name: Name, rdtype: int) -> Deferred[Reply]:
            return self._forwarder.ask_only(upstream, _request(name, rdtype))

        budget = Budget(lambda: deferLater(self._reactor, 0))
        finding = await probe(zone, self._trust.anchors[zone], fetch, budget)
        if finding is None:
            self._in_doubt = True
        elif self._is_latest:
            self._known.findings[upstream] = finding
            self._known.found_at[upstream] = self._clock()

    def _end_round(self, _: object) -> None:
        self._probing, self._last_round = False, self._clock()
        self._diagnose()

    def _diagnose(self) -> None:
        if not self._is_latest:
            return
        targets = self._targets()
        findings = {u: f for u, f in self._known.findings.items() if targets.get(u) == f.zone}
        served = {finding.zone for finding in findings.values() if finding.rrsigs}
        problems = [
            upstream_problem(upstream.name, finding, has_substitute=finding.zone in served)
            for upstream, finding in findings.items()
            if finding.fault
        ]
        since = self._clock() - _MAX_SIGNATURE_AGE
        recent = [finding for u, finding in findings.items() if self._known.found_at[u] > since]
        if problem := clock_problem(recent, self._now()):
            problems.append(problem)
        if {p[:2] for p in problems} != {p[:2] for p in self._known.problems}:
            self._backoff = _FIRST_BACKOFF
        self._known.problems.replace(problems)


def _request(name: Name, rdtype: int) -> Request:
    return Request.ask(name.to_digestable(), rdtype).with_do_and_cd()
