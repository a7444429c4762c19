"""The wiring of the parts that need a state folder: commands' rules, history and the dashboard."""

import socket
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred, maybeDeferred

from dnsrelay.config.editor import Editor
from dnsrelay.config.flags import Flags
from dnsrelay.doctor.running import Doctor
from dnsrelay.history.service import HistoryService
from dnsrelay.periodic import TICK_SECONDS, PeriodicTask, wait_briefly
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.orphans import orphaned_rules
from dnsrelay.policy.redis import RedisSync
from dnsrelay.policy.rulestore import RuleStore
from dnsrelay.problems import Problem, Problems
from dnsrelay.relay import Relay
from dnsrelay.reloading import ReadSettings, Reloader
from dnsrelay.storage.health import StateHealth
from dnsrelay.web.context import ApiContext
from dnsrelay.web.service import WebService

_DISK_SECONDS = 10


class Management(MultiService):
    """Runs the rule store, Redis sync, the history and the dashboard.

    Files and threads are opened in `startService`, which runs after twistd has forked.
    """

    def __init__(
        self,
        relay: Relay,
        state: Path,
        web_socket: socket.socket | None,
        flags: Flags,
        read_settings: ReadSettings,
    ) -> None:
        super().__init__()
        reactor, settings = relay.reactor, relay.settings
        self._relay = relay
        self.reloader = Reloader(relay, read_settings)
        self.reloader.on_applied = self._settings_changed
        self._state_health = StateHealth(reactor, state)
        self._history = HistoryService(reactor, state, settings.history_days, relay.journal)
        self._orphans = Problems()
        self._rules = RuleStore(state / "rules.db")
        self._rules.devices = relay.devices.directory.devices
        self._rules.is_named_by_table = relay.devices.directory.is_named_by_table
        self._rules.on_change.append(self._rules_changed)
        self._redis = None
        if server := settings.redis:
            endpoint = partial(relay.dialer.endpoint, server.host, server.port, server.tls)
            self._redis = RedisSync(reactor, server, endpoint, self._rules)
        api = self._api(state, flags, read_settings)
        self._web = WebService(reactor, web_socket, api, state, relay.ports.address)
        relay.more_problems.append(self._problems)

        for part in filter(None, [self._redis, self._web]):
            self.addService(part)
        self.addService(self._history)
        self.addService(PeriodicTask(reactor, TICK_SECONDS, self._rules.follow_clock))
        self.addService(PeriodicTask(reactor, _DISK_SECONDS, self._check_rules))
        self.addService(PeriodicTask(reactor, _DISK_SECONDS, self._state_health.check))

    def _api(self, state: Path, flags: Flags, read_settings: ReadSettings) -> ApiContext:
        relay = self._relay
        doctor = Doctor(
            reactor=relay.reactor,
            settings=lambda: relay.settings,
            read_settings=partial(read_settings, None),
            forwarder=lambda: relay.upstreams.forwarder,
            upstream_settings=lambda: relay.prepared.upstreams,
            stages=lambda: relay.stages,
            local_addresses_of=relay.local_addresses_of,
            ports=relay.ports,
            state=state,
            markers=relay.markers,
        )
        editor = Editor(
            flags,
            lambda: relay.settings,
            read_settings,
            self.reloader.prepare_edit,
            relay.policy.reload_tables,
            self._rules,
            state / "previous",
            relay.reconfiguring,
        )
        return ApiContext(
            relay=relay,
            history=self._history,
            rules=self._rules,
            redis=self._redis,
            editor=editor,
            doctor=doctor,
            state_health=self._state_health,
            reload=self.reload,
        )

    def startService(self) -> None:
        self._rules.load()
        super().startService()
        self._first_check = Deferred.fromCoroutine(self._state_health.check())
        self._find_orphans()

    def stopService(self) -> Deferred[None]:
        return Deferred.fromCoroutine(self._stop())

    async def _stop(self) -> None:
        await maybeDeferred(super().stopService)
        await self._first_check
        await self._rules.close()

    async def reload(self) -> list[str]:
        """Reload the settings, and return the lines that were logged.

        Raises UserError on failure.
        """
        lines = await self.reloader.reload()
        await wait_briefly(self._relay.reactor, Deferred.fromCoroutine(self._rules.check()))
        return lines

    async def _check_rules(self) -> None:
        await self._rules.check()
        self._find_orphans()  # so that the log reports a name that was removed from the table

    def _problems(self) -> Iterator[Problem]:
        yield from self._state_health.problems
        yield from self._web.problems()
        yield from self._rules.problems
        yield from self._find_orphans()
        yield from self.reloader.problems()
        yield from self._history.writer.problems
        yield from self._redis.problems if self._redis else ()

    def _settings_changed(self) -> None:
        self._rules.devices = self._relay.devices.directory.devices
        self._find_orphans()

    def _rules_changed(self, changes: Sequence[CommandRule]) -> None:
        for rule in changes:
            if rule.action is Action.FLUSH:
                self._relay.flush(rule.name)
        self._relay.policy.set_commands(self._rules.indexed)
        # A rename is complete only after this turn of the reactor.
        self._relay.reactor.callLater(0, self._find_orphans)

    def _find_orphans(self) -> Problems:
        policy, directory = self._relay.policy.current(), self._relay.devices.directory
        self._orphans.replace(orphaned_rules(policy, self._rules, directory.may_know))
        return self._orphans
