"""The relay as a service: its ports, its chores, starting, reloading and stopping."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred, DeferredLock, maybeDeferred
from twisted.internet.threads import deferToThread
from twisted.logger import ILogObserver
from twisted.python.components import Componentized

from dnsrelay import log
from dnsrelay.chain import Pipeline
from dnsrelay.config.flags import Flags
from dnsrelay.config.load import load_settings
from dnsrelay.config.network import survey
from dnsrelay.config.settings import OPTIONS, Settings
from dnsrelay.daemon.periodic import Every
from dnsrelay.daemon.process import Launch, collect_garbage, tune_process
from dnsrelay.errors import UserError
from dnsrelay.history.counts import Counts
from dnsrelay.history.database import History
from dnsrelay.history.journal import Journal
from dnsrelay.history.querylog import QueryLog
from dnsrelay.history.writer import Recorder
from dnsrelay.platform import monotonic_for, system
from dnsrelay.policy.commandrule import Action, Order
from dnsrelay.policy.redis import Sharing
from dnsrelay.policy.rulestore import OrderBook
from dnsrelay.policy.updater import POLL_SECONDS
from dnsrelay.server.ports import Ports
from dnsrelay.storage.folder import StateFolder
from dnsrelay.upstream.spec import RedisServer
from dnsrelay.web.context import Parts
from dnsrelay.web.service import WebService, bind_web

_NETWORK_SECONDS = 5
_SWEEP_SECONDS = 60
_SAVE_SECONDS = 300


class Relay(MultiService):
    """Making it binds the ports and reads the files, or raises UserError.

    That happens before twistd forks and drops privileges, so threads start in `startService`.
    """

    def __init__(self, reactor: Any, flags: Flags, folder: Path, launch: Launch) -> None:
        super().__init__()
        self.reactor = reactor
        self._flags, self._folder, self._launch = flags, folder, launch
        self._reconfiguring = DeferredLock()
        system.on_signal("SIGHUP", lambda: None)  # it would kill us while the lists load
        settings = load_settings(flags, folder)
        self._ports = Ports(settings)
        web_socket = bind_web(settings.web)

        self._journal = Journal(reactor)
        self._query_log = QueryLog(monotonic_for(reactor), settings.quiet, settings.debug)
        self._journal.readers.append(self._query_log)
        self._state = StateFolder(settings.state_dir or system.default_state_dir())
        self._state.create(launch.uid, launch.gid)
        with system.acting_as(launch.uid, launch.gid):
            self._state.lock()
            self._pipeline = pipeline = Pipeline(reactor, settings, self._state.path, self._journal)
        self.main_log = launch.open_main_log()
        if settings.log_file:
            launch.open_copy(settings.log_file)

        self._orders = OrderBook(self._state.path / "rules.db")
        self._orders.on_change.append(self._obey)
        self._recorder = Recorder(History(self._state.path / "history.db", settings.history_days))
        counts = Counts()
        self._journal.counters.append(counts)
        if settings.history_days:
            self._journal.counters.append(self._recorder)

        self._listeners = self._ports.listeners(reactor, pipeline.desk)
        sharing = self._share(settings.redis) if settings.redis else None
        parts = Parts(
            pipeline,
            self._orders,
            self._journal,
            counts,
            self._recorder,
            sharing,
            self.reload,
            self._ports.listening,
        )
        self.addService(
            WebService(reactor, web_socket, parts, self._state.path, self._ports.address)
        )
        self.addService(self._journal)
        self.addService(Every(POLL_SECONDS, pipeline.rulebook.poll))
        self.addService(Every(_NETWORK_SECONDS, self._follow_network))
        self.addService(Every(_SWEEP_SECONDS, pipeline.sweep))
        self.addService(Every(_SWEEP_SECONDS, collect_garbage))
        self.addService(Every(_SAVE_SECONDS, pipeline.save_cache))
        self.addService(Every(_SAVE_SECONDS, self._recorder.tidy))
        tune_process(reactor)

    def _share(self, server: RedisServer) -> Sharing:
        endpoint = partial(self._pipeline.endpoint, server.host, server.port, server.tls)
        sharing = Sharing(self.reactor, server, endpoint, self._orders)
        self.addService(sharing)
        return sharing

    def setServiceParent(self, parent: Any) -> None:
        super().setServiceParent(parent)
        if self.main_log and isinstance(parent, Componentized):
            parent.setComponent(ILogObserver, self.main_log)

    def startService(self) -> None:
        self._launch.start()
        system.on_signal("SIGHUP", lambda: self.reactor.callFromThread(self._reload_on_signal))
        self._pipeline.load_cache()
        self._orders.load()
        self._obey([])
        self._recorder.tidy()
        super().startService()
        self._listeners.startService()
        for line in self._ports.listening:
            log.info(f"Listening on {line}")
        for line in self._pipeline.describe():
            log.info(line)
        if self._state.problem:
            log.warn(self._state.problem)

    def stopService(self) -> Deferred[None]:
        return Deferred.fromCoroutine(self._stop())

    async def _stop(self) -> None:
        await self._listeners.stopService()
        self._pipeline.exchange.close()
        await maybeDeferred(super().stopService)
        await self._pipeline.save_cache()
        await self._recorder.close()
        self._orders.close()
        self._state.unlock()

    def _obey(self, changes: Sequence[Order]) -> None:
        for order in changes:
            if order.action is Action.FLUSH:
                self._pipeline.flush(order.name)
        self._pipeline.rulebook.obey(list(self._orders.orders.values()))

    def _reload_on_signal(self) -> None:
        Deferred.fromCoroutine(self.reload()).addErrback(lambda failure: failure.trap(UserError))

    async def reload(self) -> list[str]:
        """Read the settings, tables and lists again. Gives the lines that it logged."""
        pipeline = self._pipeline
        async with self._reconfiguring:
            try:
                wanted = await deferToThread(load_settings, self._flags, self._folder)
                settings, notes = _without_restart(wanted, pipeline.current.settings)
                prepared = await deferToThread(pipeline.prepare, settings, pipeline.current)
            except UserError as error:
                log.warn(f"Not reloaded, the old settings stay: {error}")
                raise
            pipeline.apply(prepared)
            try:
                self._ports.load_certificate(settings)
            except UserError as error:  # the key may well be for root's eyes only
                notes.append(f"Keeping the old certificate: {error}")
            self._query_log.quiet, self._query_log.debug = settings.quiet, settings.debug
            await deferToThread(system.release_memory)  # only now are the old rules let go
        lines = ["Reloaded", *pipeline.describe(), *notes]
        for line in lines:
            log.info(line)
        return lines

    async def _follow_network(self) -> None:
        """A laptop moves, and a provider hands out new IPv6 networks."""
        pipeline = self._pipeline
        async with self._reconfiguring:
            settings, known, *_ = pipeline.current
            try:
                found = await deferToThread(survey, settings, earlier=known)
            except UserError:
                return  # for the moment, this machine has an upstream's address
            if (found.system, found.allowed) != (known.system, known.allowed):
                pipeline.apply(pipeline.current._replace(surroundings=found))
                log.info(f"The network has changed. {pipeline.exchange.routes.describe()[0]}")


def _without_restart(wanted: Settings, running: Settings) -> tuple[Settings, list[str]]:
    """The wanted settings as far as they can be had now, and a line for each that cannot."""
    kept, notes = {}, []
    for name, option in OPTIONS.items():
        field = name.replace("-", "_")
        if option.needs_restart and getattr(wanted, field) != getattr(running, field):
            kept[field] = getattr(running, field)
            notes.append(f"The setting {name} has changed, which needs a restart")
    return dataclasses.replace(wanted, **kept), notes
