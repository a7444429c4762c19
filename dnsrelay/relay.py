"""The relay as a service: the one place where its parts are wired together."""

import hashlib
import itertools
import socket
from pathlib import Path
from typing import Any

from twisted.application.service import MultiService
from twisted.internet import task
from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.threads import deferToThread
from twisted.logger import ILogObserver
from twisted.python.components import Componentized

from dnsrelay import log
from dnsrelay.config.flags import Flags
from dnsrelay.config.load import load_settings
from dnsrelay.config.network import Surroundings, survey
from dnsrelay.config.settings import Settings
from dnsrelay.launch import Launch, tune_process
from dnsrelay.periodic import Every
from dnsrelay.platform import monotonic_for, system
from dnsrelay.resolvers.base import Stage
from dnsrelay.resolvers.blacklist import BlacklistResolver
from dnsrelay.resolvers.cache import CacheResolver
from dnsrelay.resolvers.hosts import HostsResolver
from dnsrelay.resolvers.noaaaa import NoAAAA
from dnsrelay.resolvers.upstream import UpstreamResolver
from dnsrelay.server.access import Access
from dnsrelay.server.connections import Connections
from dnsrelay.server.desk import Desk, Setup
from dnsrelay.server.factory import RelayFactory
from dnsrelay.server.journal import Journal
from dnsrelay.server.listeners import Listeners, addresses_of, quiet_factory
from dnsrelay.server.querylog import QueryLog
from dnsrelay.server.sockets import bind_all
from dnsrelay.server.stream import PlainStream
from dnsrelay.state.cachefile import CacheFile
from dnsrelay.state.folder import StateFolder
from dnsrelay.state.indexes import Indexes
from dnsrelay.state.rulebook import POLL_SECONDS, Plan, Rulebook, Shelf
from dnsrelay.state.store import Store
from dnsrelay.transports.connector import Connector
from dnsrelay.transports.tls import Trust

_SWEEP_SECONDS = 60
_SAVE_SECONDS = 300


class Relay(MultiService):
    """Making it binds the ports and reads the files, or raises UserError.

    That happens before twistd forks and drops privileges, so threads start in `startService`.
    """

    def __init__(self, reactor: Any, flags: Flags, folder: Path, launch: Launch) -> None:
        super().__init__()
        self.reactor = reactor
        self.clock = monotonic_for(reactor)
        self.settings = settings = load_settings(flags, folder)
        self._launch = launch
        self._surroundings = survey(settings)
        self._udp = bind_all(settings.interface, settings.port, socket.SOCK_DGRAM, "--port")
        self._tcp = bind_all(settings.interface, settings.port, socket.SOCK_STREAM, "--port")

        self.state = StateFolder(settings.state_dir or system.default_state_dir())
        self.state.create(launch.uid, launch.gid)
        with system.acting_as(launch.uid, launch.gid):
            self.state.lock()
            shelf = Shelf(
                Plan(settings.hosts, settings.blacklist), Indexes(self.state.path / "index")
            )
        self.main_log = launch.open_main_log()
        if settings.log_file:
            launch.open_copy(settings.log_file)

        self.rulebook = Rulebook(shelf, deferToThread)
        self.store = Store()
        connector = Connector(reactor, Trust(settings.ca_file), lambda: self.rulebook.policy.table)
        self.exchange = connector.exchange(
            self._surroundings.upstreams, settings.forward, lambda: self._surroundings.bootstrap
        )
        self._cache_file = CacheFile(self.state.path / "cache", self.store, self.clock)
        self.journal = Journal(reactor)
        self._query_log = QueryLog(self.clock)
        self._query_log.quiet, self._query_log.debug = settings.quiet, settings.debug
        self.journal.readers.append(self._query_log)
        self.desk = Desk(self._setup(settings, self._surroundings), self.journal, self.clock)
        self.rulebook.on_change = self.desk.forget

        connections = Connections(self.clock)
        plain = quiet_factory(lambda: PlainStream(self.desk, connections))
        streams = [(sock, plain) for sock in self._tcp]
        self._listeners = Listeners(reactor, self.desk, connections, self._udp, streams)
        self.addService(self.journal)
        self.addService(Every(POLL_SECONDS, self.rulebook.poll))
        self.addService(Every(_SWEEP_SECONDS, self._sweep))
        self.addService(Every(_SAVE_SECONDS, lambda: self._cache_file.save(self._origin())))
        tune_process(reactor)

    def _setup(self, settings: Settings, surroundings: Surroundings) -> Setup:
        """The chain, in the order that a query passes through it."""
        policy = self.rulebook.current
        stages: list[Stage] = [BlacklistResolver(policy)]
        if settings.no_aaaa:
            stages.append(NoAAAA())
        stages.append(HostsResolver(policy, blocks=False))
        if not settings.no_cache:
            stages.append(
                CacheResolver(
                    size=settings.cache_size,
                    min_ttl=settings.min_ttl,
                    max_ttl=settings.max_ttl,
                    max_stale=settings.max_stale,
                    reactor=self.reactor,
                    _store=self.store,
                )
            )
        servers = map(str, surroundings.upstreams)
        stages.append(UpstreamResolver(servers=servers, _exchange=self.exchange))
        return Setup(
            RelayFactory(stages),
            lambda client: policy().view(client),
            Access(surroundings.allowed),
            settings.balance,
            settings.debug > 0,
        )

    def setServiceParent(self, parent: Any) -> None:
        super().setServiceParent(parent)
        if self.main_log and isinstance(parent, Componentized):
            parent.setComponent(ILogObserver, self.main_log)

    def startService(self) -> None:
        self._launch.start()
        self._cache_file.load(self._origin(), self.settings.max_stale)
        super().startService()
        self._listeners.startService()
        log.info(f"Listening on {addresses_of(self._tcp)}, UDP and TCP")
        for line in [*self.rulebook.shelf.lines, *self.exchange.routes.describe()]:
            log.info(line)
        for line in [*self._surroundings.notes, *self.settings.notes]:
            log.info(line)
        if self.state.problem:
            log.warn(self.state.problem)

    def stopService(self) -> Deferred[None]:
        return Deferred.fromCoroutine(self._stop())

    async def _stop(self) -> None:
        await self._listeners.stopService()
        self.exchange.close()
        await self._cache_file.save(self._origin())
        await maybeDeferred(super().stopService)
        self.state.unlock()

    def _origin(self) -> str:
        """What the cached answers depend on."""
        routes = self.exchange.routes
        zones = {"": routes.default.upstreams, **routes.forwards}
        upstreams = sorted((zone, sorted(u.name for u in group)) for zone, group in zones.items())
        facts = repr((upstreams, self.settings.min_ttl, self.settings.max_ttl))
        return hashlib.sha256(facts.encode()).hexdigest()

    def _sweep(self) -> Deferred[Any]:
        now = self.clock()
        answers = self.store.sweep(now - self.settings.max_stale)
        return task.coiterate(itertools.chain(answers, self.desk.packet_cache.sweep(now)))
