"""The wiring of the parts that answer queries."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred, DeferredLock, maybeDeferred
from twisted.internet.threads import deferToThread

from dnsrelay import chain, log
from dnsrelay.cache.service import CacheService
from dnsrelay.config.derived import (
    cache_settings,
    describe_validation,
    device_settings,
    upstream_settings,
)
from dnsrelay.config.network import NetworkState, detect_network, open_to_the_internet
from dnsrelay.config.settings import Settings
from dnsrelay.devices.service import DeviceService, DeviceSettings
from dnsrelay.doctor.markers import Markers
from dnsrelay.errors import WarningLine
from dnsrelay.history.journal import Journal
from dnsrelay.history.querylog import QueryLog
from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.sources.source import open_list
from dnsrelay.lists.tables.addresses import local_addresses
from dnsrelay.net.dialer import Dialer
from dnsrelay.net.download import Downloader
from dnsrelay.net.finder import AddressFinder
from dnsrelay.net.tls import TrustRoots
from dnsrelay.periodic import TICK_SECONDS, PeriodicTask, wait_briefly
from dnsrelay.platform import monotonic_for
from dnsrelay.policy.sources import RuleSources
from dnsrelay.policy.updater import PolicyUpdater
from dnsrelay.problems import Problem, most_urgent_first
from dnsrelay.resolvers.resolverchain import ResolverChain
from dnsrelay.server.access import Access
from dnsrelay.server.certificate import Certificate
from dnsrelay.server.dispatcher import Dispatcher, DispatchSettings
from dnsrelay.server.factory import RelayFactory
from dnsrelay.server.hooked import HookedDispatcher
from dnsrelay.server.listeners import Listeners
from dnsrelay.server.ports import Ports
from dnsrelay.upstream.service import UpstreamService, UpstreamSettings


class PreparedSettings(NamedTuple):
    """The settings, with everything that must be read or detected before they can be applied."""

    settings: Settings
    network: NetworkState
    roots: TrustRoots  # for upstreams
    download_roots: TrustRoots
    sources: RuleSources
    devices: DeviceSettings

    @property
    def upstreams(self) -> UpstreamSettings:
        return upstream_settings(self.settings, self.network, self.roots)


class Extensions(NamedTuple):
    """The objects that an embedding program holds or supplies.

    They survive reloads and restarts.
    """

    chain: ResolverChain  # the relay puts its stages into it
    factory: RelayFactory  # resolves through `chain`
    resolvers: ResolverChain  # the program's own resolvers


class Relay(MultiService):
    """Builds and connects the parts that answer queries.

    The constructor reads the files, and may raise UserError. If `state` is None, the relay writes
    no files.
    """

    def __init__(
        self,
        reactor: Any,
        settings: Settings,
        ports: Ports,
        certificate: Certificate,
        state: Path | None,
        extensions: Extensions,
    ) -> None:
        super().__init__()
        self.reactor, self.ports, self.certificate = reactor, ports, certificate
        self.reconfiguring = DeferredLock()  # held from before `prepare` until after `apply`
        self.markers = Markers()
        self.more_problems: list[Callable[[], Iterable[Problem]]] = []
        self._extensions = extensions
        self._lists_folder = state and state / "lists"

        find = AddressFinder(reactor, lambda one: self.upstreams.ask(one), self.local_addresses_of)
        # Downloads use the upstreams directly, because one list may block another list's host.
        self.dialer = Dialer(reactor, find, TrustRoots())
        self.downloader = Downloader(reactor, self.dialer)
        self.prepared = setup = self.prepare(settings)
        self.policy = PolicyUpdater(setup.sources, deferToThread)
        self.upstreams = UpstreamService(reactor, setup.upstreams, self.local_addresses_of)
        self.devices = DeviceService(
            reactor, lambda: self.policy.current().table, lambda: self.upstreams.forwarder
        )
        self.devices.neighbours.set_links(setup.network.interfaces)
        cache = cache_settings(settings, setup.network)
        self.cache = CacheService(reactor, state and state / "cache", cache)
        self.journal = Journal(reactor)
        self.query_log = QueryLog(monotonic_for(reactor))
        self.journal.readers.append(self.query_log)
        kind = HookedDispatcher if extensions.factory._needs_messages() else Dispatcher
        self.dispatcher = kind(self._configure_parts(), self.journal, monotonic_for(reactor))
        self._listeners = Listeners(reactor, ports, certificate, self.dispatcher)
        self._connect_parts()

        # They start in this order, and stop in the opposite one.
        for part in (self.cache, self.journal, self.upstreams, self.devices):
            self.addService(part)
        self.addService(PeriodicTask(reactor, TICK_SECONDS, self.policy.poll))
        self.addService(PeriodicTask(reactor, TICK_SECONDS, self.devices.poll))

    def _connect_parts(self) -> None:
        dispatcher, devices = self.dispatcher, self.devices
        self.policy.on_change = devices.on_leases_change = dispatcher.forget
        devices.ptr_names.on_change = devices.neighbours.on_change = dispatcher.forget_clients
        devices.neighbours.on_wait_over = dispatcher.resume_unidentified
        self.markers.on_change = self._update_chain
        self.upstreams.on_fallback_change = self._fallback_changed

    @property
    def settings(self) -> Settings:
        return self.prepared.settings

    def local_addresses_of(self, host: str) -> list[str]:
        return local_addresses(self.policy.current().table, host)

    def prepare(
        self, settings: Settings, old: PreparedSettings | None = None, only_new: bool = False
    ) -> PreparedSettings:
        """Do every step that can fail, without changing anything.

        This blocks. See RuleSources for `only_new`.
        """
        network = detect_network(settings, earlier=old.network if old else None)
        roots = TrustRoots(settings.ca_file), TrustRoots(settings.ca_file, with_system=True)
        sources = RuleSources(
            settings.sources,
            partial(open_list, folder=self._lists_folder, fetch=self.downloader.fetch),
            old=old.sources if old else None,
            indexes=IndexStore(self._lists_folder),
            only_new=only_new,
        )
        devices = device_settings(settings, old.devices.files if old else None)
        return PreparedSettings(settings, network, *roots, sources, devices)

    def apply(self, setup: PreparedSettings, moved: bool = False) -> None:
        """Switch to prepared settings. `moved` means that the machine is on another network."""
        old, self.prepared = self.prepared, setup
        self.upstreams.configure(setup.upstreams, moved)
        self.dispatcher.configure(self._configure_parts())
        if setup.sources is not old.sources:
            self.policy.set_sources(setup.sources)

    def _configure_parts(self) -> DispatchSettings:
        setup, settings, policy = self.prepared, self.settings, self.policy.current
        self.dialer.roots = setup.download_roots
        self.devices.configure(setup.devices)
        self.cache.configure(cache_settings(settings, setup.network))
        self.query_log.quiet, self.query_log.debug = settings.quiet, settings.debug
        self.journal.wants_details = bool(settings.history_days) or not settings.quiet

        relay_chain, factory, programs = self._extensions
        forwarder, leases = self.upstreams.forwarder, self.devices.leases
        own = programs if programs.resolvers else None
        self.stages = chain.stages(
            settings, policy, self.cache.store, forwarder, leases, self.reactor, own
        )
        self._update_chain()
        return DispatchSettings(
            factory,
            lambda client: policy().view(client),
            Access(setup.network.allowed, settings.rate_limit, settings.trust_proxy),
            settings.balance,
            debug=settings.debug > 0,
            validates=settings.dnssec,
            uses_packet_cache=own is None
            and getattr(factory.resolver, "resolvers", None) == [relay_chain],
            identify=self.devices.directory.identify_sender,
        )

    def _update_chain(self) -> None:
        # Each stage costs time, so doctor's stage is in the chain only while doctor runs.
        markers = [self.markers] if self.markers.expected else []
        self._extensions.chain.resolvers = [*markers, *self.stages]

    def startService(self) -> None:
        super().startService()
        self._listeners.startService()
        log.report([*self.ports.describe(), *self.describe()])

    def stopService(self) -> Deferred[None]:
        return Deferred.fromCoroutine(self._stop())

    async def _stop(self) -> None:
        # A check by doctor may end after a restart, when the chain belongs to the next Relay.
        self.markers.on_change = lambda: None
        await self._listeners.stopService()  # first, to finish the queries in flight
        refreshed = self.policy.stop()
        self.downloader.close()
        await maybeDeferred(super().stopService)
        await wait_briefly(self.reactor, refreshed)

    def problems(self) -> list[Problem]:
        """Return the current problems of all parts, the most urgent first."""
        parts: list[Iterable[Problem]] = [
            self._listeners.problems(),
            self.upstreams.problems(),
            *(stage.problems() for stage in self.stages),
            self._settings_problems(),
            self.policy.problems(),
            self.devices.problems(),
            *(problems() for problems in self.more_problems),
        ]
        return most_urgent_first(problem for part in parts for problem in part)

    def _settings_problems(self) -> list[Problem]:
        return [*self.settings.problems, *open_to_the_internet(self.settings)]

    def describe(self) -> list[str]:
        return [
            *self.policy.sources.lines,
            *self.devices.settings.lines,
            *self.upstreams.describe(),
            *describe_validation(self.settings),
            *self.prepared.network.describe(self.settings),
            *self.settings.notes,
            *map(WarningLine, self._settings_problems()),
        ]

    def flush(self, name: str) -> int:
        """Drop the cached answers for a name and its subdomains, or all answers if `name` is "".

        Return the number of answers that were dropped.
        """
        self.upstreams.forget_failures()
        for stage in self.stages:
            stage.forget()
        self.dispatcher.forget()
        return self.cache.store.flush(name)

    def _fallback_changed(self) -> None:
        if not self.upstreams.fallback_in_use():
            self.cache.store.drop_fallback_answers()
        self.dispatcher.forget()
