"""The checks that a running relay runs, with its own connections, user and settings."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.threads import deferToThread

from dnsrelay.config.load import load_anchors
from dnsrelay.config.network import detect_network
from dnsrelay.config.settings import Settings
from dnsrelay.doctor import files, machine
from dnsrelay.doctor.checks import Check, CheckState, summary
from dnsrelay.doctor.listeners import MARKER_ZONE, check_listener, failed_listener
from dnsrelay.doctor.markers import Markers
from dnsrelay.doctor.servers import Findings, ServerTests, Target, record_health, targets_in
from dnsrelay.doctor.waiting import in_thread, together, within
from dnsrelay.errors import printable
from dnsrelay.lists.sources.spec import BUILT_IN
from dnsrelay.net.finder import KnownAddresses
from dnsrelay.platform import monotonic_for
from dnsrelay.policy.sources import SourceStatus
from dnsrelay.problems import Problem, ProblemKind
from dnsrelay.resolvers.base import Stage
from dnsrelay.server.ports import Binding, Ports
from dnsrelay.upstream.address import UpstreamAddress
from dnsrelay.upstream.forwarder import Forwarder
from dnsrelay.upstream.service import UpstreamService, UpstreamSettings

_FETCH_SECONDS = 20
# For each check's topic, the kinds of relay problem that concern the same thing.
_KINDS = {
    **dict.fromkeys(["table", "blacklist", "allowlist"], (ProblemKind.LIST, ProblemKind.HELD_BACK)),
    "clock": (ProblemKind.CLOCK,),
    "DNSSEC": (ProblemKind.DNSSEC,),
}


@dataclass(frozen=True, kw_only=True)
class Doctor:
    """Runs the checks inside a relay.

    Objects that a reload replaces are passed as functions that return the current object.
    """

    reactor: Any
    settings: Callable[[], Settings]
    read_settings: Callable[[], Settings]
    forwarder: Callable[[], Forwarder]
    upstream_settings: Callable[[], UpstreamSettings]
    stages: Callable[[], Sequence[Stage]]
    local_addresses_of: KnownAddresses
    ports: Ports
    state: Path
    markers: Markers = field(default_factory=Markers)

    def __post_init__(self) -> None:
        if self.settings().dnssec:  # the package may be unreadable after dropping privileges
            import_module("dnsrelay.doctor.dnssec")

    async def examine(
        self,
        sources: Sequence[SourceStatus],
        refresh: Callable[[str], Awaitable[None]],
        problems: Callable[[], list[Problem]],
    ) -> dict[str, Any]:
        """Run every check. The report includes the problems that the relay has afterwards."""
        reactor, settings = self.reactor, self.settings()
        for stage in self.stages():  # this makes the validator test its upstreams again
            stage.forget()
        groups = await together(
            [
                together([self._check_settings()]),
                together(map(self._check_listener, self.ports.sockets)),
                self._check_servers(),
                together(self._check_source(source, refresh) for source in sources),
                together([files.check_state_folder(reactor, self.state)]),
                together([self._check_machine(settings)]),
            ]
        )
        known = problems()
        checks = [_with_known(check, known) for group in groups for check in group]
        return summary(checks, known)

    async def probe(self, spec: UpstreamAddress, zone: str, dnssec: bool | None) -> Findings:
        """Test one server, which need not be in use. `dnssec` overrides the setting."""
        settings, forwarder = self.settings(), self.forwarder()
        anchors = () if dnssec is False else settings.anchors
        if dnssec and not anchors:
            anchors = await deferToThread(load_anchors, settings.trust_anchor)
        if targets := _targets_for(forwarder, spec, zone):
            return await self._try_in_use(forwarder, targets, anchors)
        forwarder = self._forwarder_with(spec, zone)
        try:
            return await self._try(forwarder, _targets_for(forwarder, spec, zone), anchors)
        finally:
            forwarder.close()

    async def default_upstreams(self) -> Sequence[UpstreamAddress]:
        """Return the servers that the relay uses when no upstream is configured."""
        settings = self.settings()
        if not settings.upstream:
            return self.upstream_settings().routes.default
        return (await deferToThread(detect_network, replace(settings, upstream=()))).upstreams

    def _forwarder_with(self, spec: UpstreamAddress, zone: str) -> Forwarder:
        """Build a forwarder with `spec` added. The current servers stay, to resolve its name."""
        current = self.upstream_settings()
        routes = current.routes
        if zone:
            routes = routes._replace(forwards=[*routes.forwards, (zone, spec)])
        else:
            routes = routes._replace(default=[*routes.default, spec])
        wanted = current._replace(routes=routes)
        return UpstreamService(self.reactor, wanted, self.local_addresses_of).forwarder

    async def _try(
        self, forwarder: Forwarder, targets: Sequence[Target], anchors: Sequence[str]
    ) -> Findings:
        skipped = self.settings().dnssec_skip
        tests = ServerTests(self.reactor, self.markers, forwarder.routes, anchors, skipped)
        return await tests.run(targets)

    async def _try_in_use(
        self, forwarder: Forwarder, targets: Sequence[Target], anchors: Sequence[str]
    ) -> Findings:
        findings = await self._try(forwarder, targets, anchors)
        if not forwarder.replaced:
            record_health(findings.exchanges, monotonic_for(self.reactor)())
            forwarder.fallback.update()
        return findings

    async def _check_servers(self) -> list[Check]:
        forwarder, anchors = self.forwarder(), self.settings().anchors
        return (await self._try_in_use(forwarder, targets_in(forwarder.routes), anchors)).checks

    async def _check_settings(self) -> Check:
        return (await files.check_settings(self.reactor, self.read_settings))[0]

    async def _check_listener(self, binding: Binding) -> Check:
        with self.markers.new(MARKER_ZONE) as marker:
            checking = partial(check_listener, binding, marker, not self.settings().reuse_port)
            return await in_thread(self.reactor, checking) or failed_listener(binding)

    async def _check_source(
        self, source: SourceStatus, refresh: Callable[[str], Awaitable[None]]
    ) -> Check:
        async def fetch() -> bool:
            await refresh(source.name)
            return True

        topic, name = source.kind, source.name
        if source.spec is None:
            path = next(p for p in self.settings().hosts if printable(str(p)) == name)
            return await files.check_readable(self.reactor, topic, name, path)
        if isinstance(source.spec.source, Path):
            return await files.check_readable(self.reactor, topic, name, source.spec.source)
        if source.spec.source == BUILT_IN:
            return Check(topic, name, CheckState.OK, "it is built in")
        if await within(self.reactor, _FETCH_SECONDS, Deferred.fromCoroutine(fetch())):
            # If the fetch failed, _with_known turns this result into a problem.
            return Check(topic, name, CheckState.OK, "it was fetched just now")
        detail = f"it is still being fetched after {_FETCH_SECONDS} s; see `dnsrelay status` later"
        return Check(topic, name, CheckState.UNTESTED, detail)

    async def _check_machine(self, settings: Settings) -> Check:
        found = await in_thread(self.reactor, partial(machine.check_resolver, settings))
        return found or machine.unreadable()


def _targets_for(forwarder: Forwarder, spec: UpstreamAddress, zone: str) -> list[Target]:
    return [t for t in targets_in(forwarder.routes) if (t.upstream.spec, t.zone) == (spec, zone)]


def _with_known(check: Check, known: Sequence[Problem]) -> Check:
    """Fail a check if the relay has a problem with the same subject, such as a failed fetch."""
    kinds = _KINDS.get(check.topic, ())
    for problem in known:
        is_same = problem.subject == check.subject or problem.kind is ProblemKind.CLOCK
        if problem.kind in kinds and is_same and not check.problem:
            return Check.failed(check.topic, check.subject, "see below", problem)
    return check
