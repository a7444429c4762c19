"""The wiring: what is made, started, reloaded and stopped."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred, DeferredLock, maybeDeferred
from twisted.internet.threads import deferToThread
from twisted.logger import ILogObserver
from twisted.python.components import Componentized

from dnsrelay import chain, log
from dnsrelay.cache.service import CacheService
from dnsrelay.config.derived import (
    cache_settings,
    describe_validation,
    device_settings,
    port_settings,
    upstream_settings,
)
from dnsrelay.config.editor import Editor
from dnsrelay.config.flags import Flags
from dnsrelay.config.load import load_settings
from dnsrelay.config.network import detect_network, open_to_the_internet
from dnsrelay.config.settings import applicable_now
from dnsrelay.daemon import signals
from dnsrelay.daemon.logs import Logs
from dnsrelay.daemon.notify import Notifier
from dnsrelay.daemon.periodic import TICK_SECONDS, PeriodicTask
from dnsrelay.daemon.process import collect_garbage, import_in_advance, tune_process
from dnsrelay.devices.service import DeviceService
from dnsrelay.doctor.running import Doctor
from dnsrelay.doctor.waiting import within
from dnsrelay.errors import UserError, WarningLine
from dnsrelay.history.service import HistoryService
from dnsrelay.lists.hostsfile import local_addresses
from dnsrelay.lists.indexstore import IndexStore
from dnsrelay.lists.source import open_list
from dnsrelay.net.dialer import Dialer
from dnsrelay.net.download import Downloader
from dnsrelay.net.finder import AddressFinder
from dnsrelay.net.tls import TrustRoots
from dnsrelay.platform import monotonic_for, system
from dnsrelay.platform.attachment import current_attachment
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.orphans import orphaned_rules
from dnsrelay.policy.redis import RedisSync
from dnsrelay.policy.rulestore import RuleStore
from dnsrelay.policy.sources import RuleSources
from dnsrelay.policy.updater import PolicyUpdater
from dnsrelay.problems import Kind, Problem, Problems, most_urgent_first, split_error
from dnsrelay.server.access import Access
from dnsrelay.server.certificate import Certificate
from dnsrelay.server.dispatcher import Dispatcher, DispatchSettings
from dnsrelay.server.factory import RelayFactory
from dnsrelay.server.listeners import Listeners
from dnsrelay.server.ports import Ports
from dnsrelay.storage.folder import StateFolder
from dnsrelay.storage.health import StateHealth
from dnsrelay.upstream.service import UpstreamService
from dnsrelay.web.context import ApiContext
from dnsrelay.web.service import WebService, bind_web

_NETWORK_SECONDS = 5
_DISK_SECONDS = 10
_COLLECT_SECONDS = 60
_RULES_SECONDS = 3  # that a reload waits for rules.db, whose disk may hang


class RelayService(MultiService):
    """Making it binds the ports and reads the files, or raises UserError.

    That happens before twistd forks and drops privileges, so threads start in `startService`.
    `twistd` holds twistd's own options; it is empty when something else runs the relay.
    """

    def __init__(self, reactor: Any, flags: Flags, folder: Path, twistd: Mapping[str, Any]) -> None:
        super().__init__()
        signals.hold()
        self.reactor = reactor
        self._flags = flags
        self._read_settings = partial(load_settings, flags, folder)
        self._reconfiguring = DeferredLock()
        self._settings = settings = self._read_settings()

        self._ports = Ports(port_settings(settings))
        self._certificate = Certificate()
        self._load_certificate()
        self._notifier = Notifier(reactor)
        web_socket = bind_web(settings.web)

        uid, gid = twistd.get("uid"), twistd.get("gid")
        if uid is not None:
            import_in_advance()
        self._state = StateFolder(settings.state_dir or system.default_state_dir())
        self._state.create(uid, gid)
        with system.acting_as(uid, gid):
            self._state.lock()
            self._make_upstreams()
            self._make_policy()
            self._make_devices()
        self._logs = Logs(twistd)
        self.main_log = self._logs.open_main_log()
        if settings.log_file:
            self._logs.open_copy(settings.log_file)
        self._make_server()
        self._state_health = StateHealth(reactor, self._state.path)
        self._orphans = Problems()
        self._failed_reload = Problems()
        self._need_restart: list[Problem] = []

        # They start in this order, and stop in the opposite one.
        self.addService(self._cache)
        self.addService(self._history)
        self.addService(self._upstreams)
        self.addService(self._devices)
        if self._redis:
            self.addService(self._redis)
        api, state = self._api(), self._state.path
        self._web = WebService(reactor, web_socket, api, state, self._ports.address)
        self.addService(self._web)
        self.addService(PeriodicTask(reactor, TICK_SECONDS, self._policy.poll))
        self.addService(PeriodicTask(reactor, TICK_SECONDS, self._devices.poll))
        self.addService(PeriodicTask(reactor, TICK_SECONDS, self._rules.follow_clock))
        self.addService(PeriodicTask(reactor, _DISK_SECONDS, self._rules.check))
        self.addService(PeriodicTask(reactor, _DISK_SECONDS, self._state_health.check))
        self.addService(PeriodicTask(reactor, _NETWORK_SECONDS, self._follow_network))
        self.addService(PeriodicTask(reactor, _COLLECT_SECONDS, collect_garbage))
        tune_process(reactor)

    def _load_certificate(self) -> None:
        settings = self._settings
        if settings.cert and (settings.tls_port or settings.https_port):
            self._certificate.load(settings.cert, settings.key or settings.cert)

    def _make_upstreams(self) -> None:
        def known_locally(host: str) -> list[str]:
            return local_addresses(self._policy.current().table, host)

        reactor, settings = self.reactor, self._settings
        self._network = detect_network(settings)
        self._roots = TrustRoots(settings.ca_file)
        self._upstreams = UpstreamService(
            reactor, upstream_settings(settings, self._network, self._roots), known_locally
        )
        # Straight to the upstreams: a list may well block the host of another.
        find = AddressFinder(reactor, self._upstreams.ask, known_locally)
        self._dialer = Dialer(reactor, find, TrustRoots(settings.ca_file, with_system=True))
        self._downloader = Downloader(reactor, self._dialer)
        self._doctor = Doctor(
            reactor=reactor,
            settings=lambda: self._settings,
            read_settings=self._read_settings,
            forwarder=lambda: self._upstreams.forwarder,
            upstream_settings=lambda: upstream_settings(self._settings, self._network, self._roots),
            stages=lambda: self._stages,
            known_locally=known_locally,
            ports=self._ports,
            state=self._state.path,
        )

    def _make_policy(self) -> None:
        settings, state = self._settings, self._state.path
        opener = partial(open_list, folder=state / "lists", fetch=self._downloader.fetch)
        indexes = IndexStore(state / "lists")
        self._read_sources = partial(RuleSources, open_list=opener, indexes=indexes)
        self._policy = PolicyUpdater(self._read_sources(settings.sources), deferToThread)
        self._rules = RuleStore(state / "rules.db")
        self._rules.on_change.append(self._rules_changed)
        self._redis = None
        if server := settings.redis:
            endpoint = partial(self._dialer.endpoint, server.host, server.port, server.tls)
            self._redis = RedisSync(self.reactor, server, endpoint, self._rules)

    def _make_devices(self) -> None:
        self._devices = DeviceService(
            self.reactor, lambda: self._policy.current().table, lambda: self._upstreams.forwarder
        )
        self._devices.configure(device_settings(self._settings))
        self._rules.devices = self._devices.directory.devices
        self._devices.neighbours.set_links(self._network.interfaces)

    def _make_server(self) -> None:
        reactor, settings, state = self.reactor, self._settings, self._state.path
        cache = cache_settings(settings, self._network)
        self._cache = CacheService(reactor, state / "cache", cache)
        self._history = HistoryService(
            reactor, state, settings.history_days, self._logs.write_lines
        )
        self._history.configure(settings.quiet, settings.debug)
        clock = monotonic_for(reactor)
        self._dispatcher = Dispatcher(self._dispatch_settings(), self._history.journal, clock)
        self._policy.on_change = self._dispatcher.forget
        self._devices.on_leases_change = self._dispatcher.forget
        self._devices.pointers.on_change = self._dispatcher.forget_clients
        self._devices.neighbours.on_change = self._dispatcher.forget_clients
        self._devices.neighbours.on_wait_over = self._dispatcher.resume_unidentified
        self._upstreams.on_fallback_change = self._fallback_changed
        self._listeners = Listeners(reactor, self._ports, self._certificate, self._dispatcher)

    def _dispatch_settings(self) -> DispatchSettings:
        settings, policy = self._settings, self._policy.current
        forwarder = self._upstreams.forwarder
        store, leases = self._cache.store, self._devices.leases
        self._stages = chain.stages(settings, policy, store, forwarder, leases, self.reactor)
        return DispatchSettings(
            RelayFactory([self._doctor.markers, *self._stages]),
            lambda client: policy().view(client),
            Access(self._network.allowed, settings.rate_limit, settings.trust_proxy),
            settings.balance,
            debug=settings.debug > 0,
            validates=settings.dnssec,
            identify=self._devices.directory.identify_sender,
        )

    def _api(self) -> ApiContext:
        return ApiContext(
            policy=self._policy.current,
            sources=self._policy.statuses,
            problems=self.problems,
            rules=self._rules,
            directory=self._devices.directory,
            redis=self._redis,
            upstreams=self._upstreams.all,
            fallbacks=self._upstreams.fallbacks,
            fallback_in_use=self._upstreams.fallback_in_use,
            validates=lambda: self._settings.dnssec,
            cache=self._cache.store,
            journal=self._history.journal,
            counts=self._history.counts,
            history=self._history.writer,
            clients=self._history.clients,
            listening=self._ports.listening,
            resolve=self._dispatcher.resolve,
            download=self._downloader.fetch,
            flush=self._flush,
            reload=self.reload,
            refresh=self._policy.refresh_list,
            doctor=self._doctor,
            editor=self._editor(),
            list_hits=self._history.list_hits,
            check_state=self._state_health.check,
        )

    def _editor(self) -> Editor:
        return Editor(
            self._flags,
            lambda: self._settings,
            self._read_settings,
            self._prepare_edit,
            self._policy.reload_tables,
            self._rules,
            self._state.path / "previous",
            self._reconfiguring,
        )

    def setServiceParent(self, parent: Any) -> None:
        super().setServiceParent(parent)
        if self.main_log and isinstance(parent, Componentized):
            parent.setComponent(ILogObserver, self.main_log)

    def startService(self) -> None:
        self._logs.start()
        signals.handle("SIGHUP", lambda: self.reactor.callFromThread(self._reload_on_signal))
        self._rules.load()
        super().startService()
        self._listeners.startService()
        self._notifier.startService()
        log.report([*self._ports.describe(), *self._describe()])
        Deferred.fromCoroutine(self._state_health.check())
        self._find_orphans()

    def stopService(self) -> Deferred[None]:
        return Deferred.fromCoroutine(self._stop())

    async def _stop(self) -> None:
        self._notifier.stopService()
        await self._listeners.stopService()  # first, to finish the queries in flight
        await maybeDeferred(super().stopService)
        await self._rules.close()
        self._state.unlock()

    def problems(self) -> list[Problem]:
        """The one list of all that is wrong."""
        parts: list[Iterable[Problem]] = [
            self._listeners.problems(),
            self._upstreams.problems(),
            *(stage.problems() for stage in self._stages),
            self._state_health.problems,
            self._rules.problems,
            self._find_orphans(),
            self._failed_reload,
            self._settings_problems(),
            self._policy.problems(),
            self._web.problems(),
            self._history.writer.problems,
            self._devices.problems(),
            self._redis.problems if self._redis else (),
        ]
        return most_urgent_first(problem for part in parts for problem in part)

    def _describe(self) -> list[str]:
        return [
            *self._policy.sources.lines,
            *self._devices.settings.lines,
            *self._upstreams.describe(),
            *describe_validation(self._settings),
            *self._network.describe(self._settings),
            *self._settings.notes,
            *map(WarningLine, self._settings_problems()),
        ]

    def _settings_problems(self) -> list[Problem]:
        settings = self._settings
        return [*self._need_restart, *settings.problems, *open_to_the_internet(settings)]

    def _rules_changed(self, changes: Sequence[CommandRule]) -> None:
        for rule in changes:
            if rule.action is Action.FLUSH:
                self._flush(rule.name)
        self._policy.set_commands(self._rules.indexed)
        self.reactor.callLater(0, self._find_orphans)  # a rename is whole only after this turn

    def _find_orphans(self) -> Problems:
        policy, directory = self._policy.current(), self._devices.directory
        self._orphans.replace(orphaned_rules(policy, self._rules, directory.may_know))
        return self._orphans

    def _flush(self, name: str) -> int:
        self._upstreams.forget_failures()
        for stage in self._stages:
            stage.forget()
        self._dispatcher.forget()
        return self._cache.store.flush(name)

    def _reload_on_signal(self) -> None:
        reloading = Deferred.fromCoroutine(self.reload())
        reloading.addErrback(lambda failure: failure.trap(UserError))
        reloading.addErrback(lambda failure: log.logger.failure("Cannot reload", failure))

    async def reload(self) -> list[str]:
        """Read the settings, tables and lists again. Gives the lines that it logged."""
        async with self._reconfiguring:
            try:
                with self._notifier.reloading():
                    (await self._prepare())()
                    await self._reload_certificate()
            except UserError as error:
                cause, cure = split_error(f"Not reloaded: {error}", "Correct that.")
                effect = "The old settings stay in use, and the relay may not start with the new."
                cure += " Then run: dnsrelay reload"
                self._failed_reload.replace([])  # so that each attempt is logged
                self._failed_reload.report(
                    Problem(Kind.SETTINGS, "reload", cause, effect, cure, True)
                )
                raise
            await deferToThread(system.release_memory)  # only now are the old rules let go
        await within(self.reactor, _RULES_SECONDS, Deferred.fromCoroutine(self._rules.check()))
        lines = ["Reloaded", *self._describe()]
        log.report(lines)
        return lines

    async def _prepare_edit(self, content: bytes) -> Callable[[], None]:
        before, take_up = self._settings, await self._prepare(content)

        def apply() -> None:
            take_up()
            log.report([*self._policy.sources.lines, *map(WarningLine, self._need_restart)])
            self._policy.poll()  # which fetches a new list at once
            if (before.cert, before.key) != (self._settings.cert, self._settings.key):
                Deferred.fromCoroutine(self._reload_certificate())

        return apply

    async def _prepare(self, content: bytes | None = None) -> Callable[[], None]:
        """Do all that can fail. The function that it gives makes the change."""
        wanted = await deferToThread(self._read_settings, content)
        settings, need_restart = applicable_now(wanted, self._settings)
        network = await deferToThread(detect_network, settings, earlier=self._network)
        roots = await deferToThread(TrustRoots, settings.ca_file)
        all_roots = await deferToThread(TrustRoots, settings.ca_file, with_system=True)
        is_edit = content is not None
        sources = await deferToThread(
            self._read_sources, settings.sources, old=self._policy.sources, only_new=is_edit
        )
        devices = await deferToThread(device_settings, settings, self._devices.settings.files)

        def apply() -> None:
            self._settings, self._network, self._need_restart = settings, network, need_restart
            self._roots, self._dialer.roots = roots, all_roots
            self._upstreams.configure(upstream_settings(settings, network, roots))
            self._devices.configure(devices)
            self._rules.devices = self._devices.directory.devices
            self._reconfigure_server()
            self._policy.set_sources(sources)
            self._failed_reload.replace([])
            self._find_orphans()

        return apply

    async def _reload_certificate(self) -> None:
        # A failure is among the listeners' problems. It must not stop the reload, because the
        # key may well be readable by root alone.
        with suppress(UserError):
            await deferToThread(self._load_certificate)

    def _reconfigure_server(self) -> None:
        self._cache.configure(cache_settings(self._settings, self._network))
        self._history.configure(self._settings.quiet, self._settings.debug)
        self._dispatcher.configure(self._dispatch_settings())

    async def _follow_network(self) -> None:
        """A laptop moves, and a provider hands out new IPv6 networks."""
        async with self._reconfiguring:
            settings, known = self._settings, self._network
            attachment = await deferToThread(current_attachment)
            try:
                network = await deferToThread(detect_network, settings, earlier=known)
            except UserError:
                network = known  # for the moment, this machine has an upstream's address
            moved = self._cache.follow(attachment)
            self._devices.neighbours.set_links(network.interfaces, moved)
            if not moved and (network.system, network.allowed) == (known.system, known.allowed):
                return
            if network.upstreams != known.upstreams:  # if only in their order
                self._cache.store.flush()
            self._network = network
            self._upstreams.configure(upstream_settings(settings, network, self._roots), moved)
            self._reconfigure_server()
            news = "This is another network" if moved else "The network has changed"
            log.info(f"{news}. {self._upstreams.describe()[0]}")

    def _fallback_changed(self) -> None:
        if not self._upstreams.fallback_in_use():
            self._cache.store.drop_fallback_answers()
        self._dispatcher.forget()
