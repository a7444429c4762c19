"""The daemon: a RelayService with a process of its own."""

import os
import threading
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred
from twisted.logger import ILogObserver
from twisted.python.components import Componentized

from dnsrelay import log
from dnsrelay.config.flags import Flags
from dnsrelay.config.load import load_settings
from dnsrelay.config.settings import Settings
from dnsrelay.daemon import signals
from dnsrelay.daemon.logs import Logs
from dnsrelay.daemon.notify import Notifier
from dnsrelay.daemon.process import collect_garbage, import_in_advance, tune_process
from dnsrelay.errors import UserError
from dnsrelay.periodic import PeriodicTask
from dnsrelay.platform import system
from dnsrelay.resolvers.resolverchain import ResolverChain
from dnsrelay.server.factory import RelayFactory
from dnsrelay.service import RelayService
from dnsrelay.storage import hangs
from dnsrelay.storage.folder import StateFolder
from dnsrelay.storage.health import check_folder

_COLLECT_SECONDS = 60


class Daemon(RelayService):
    """A RelayService that adds default files, signals, logs, dropping root, systemd and tuning.

    The constructor raises UserError for bad settings. It runs before twistd forks and drops
    privileges. `twistd` has twistd's options, and is empty if the relay does not run under twistd.
    """

    def __init__(self, reactor: Any, flags: Flags, twistd: Mapping[str, Any]) -> None:
        signals.hold()
        self._user = twistd.get("uid"), twistd.get("gid")
        if self._user[0] is not None:
            import_in_advance()
        self._notifier = Notifier(reactor)
        self._logs = Logs(twistd)
        self._set_up(flags, ResolverChain([]), RelayFactory, reactor)
        self.main_log = self._logs.open_main_log()
        if log_file := self._relay.settings.log_file:
            self._logs.open_copy(log_file)
        tune_process(reactor)
        reactor.addSystemEventTrigger("after", "shutdown", self._logs.finish)
        reactor.addSystemEventTrigger("before", "shutdown", self._guard_the_exit)

    def _read_settings(self, content: bytes | None) -> Settings:
        return load_settings(self._flags, self._folder, content)

    def _state_folder(self, settings: Settings, cleanup: ExitStack) -> StateFolder:
        state = StateFolder(settings.state_dir or system.default_state_dir())
        state.create(*self._user)
        self._state = state.path
        return state

    def _unprivileged(self) -> AbstractContextManager[None]:
        return system.acting_as(*self._user)

    def _failing_with(self, kind: type[Exception]) -> AbstractContextManager[None]:
        return nullcontext()

    def _open(self) -> None:
        super()._open()
        self._relay.addService(PeriodicTask(self._reactor, _COLLECT_SECONDS, collect_garbage))
        self._relay.query_log.may_join_lines = self._logs.are_the_only_observers
        self._management.reloader.while_reloading = self._notifier.reloading

    def setServiceParent(self, parent: Any) -> None:
        super().setServiceParent(parent)
        if self.main_log and isinstance(parent, Componentized):
            parent.setComponent(ILogObserver, self.main_log)

    def startService(self) -> None:
        self._logs.start()
        signals.handle("SIGHUP", lambda: self._reactor.callFromThread(self._reload_on_signal))
        super().startService()
        self._notifier.startService()

    def stopService(self) -> Deferred[None]:
        self._notifier.stopService()
        return super().stopService()

    def _guard_the_exit(self) -> None:
        """Force an exit if the state folder's disk hangs during shutdown.

        A write to a hung disk never returns, and the reactor would wait forever for that thread.
        """

        def watch() -> None:
            with suppress(hangs.HungError):
                while True:
                    hangs.call(self._state, partial(check_folder, self._state))
                    time.sleep(1)
            log.error(f"Stopping without saving, because the disk with {self._state} hangs")
            self._logs.finish()
            os._exit(1)

        threading.Thread(target=watch, name="exit guard", daemon=True).start()

    def _reload_on_signal(self) -> None:
        reloading = Deferred.fromCoroutine(self._management.reload())
        reloading.addErrback(lambda failure: failure.trap(UserError))
        reloading.addErrback(lambda failure: log.logger.failure("Cannot reload", failure))
