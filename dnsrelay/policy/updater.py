"""Keeping the Policy up to date with its sources and with the clock."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, gatherResults

from dnsrelay import log
from dnsrelay.lists.sources.source import Source
from dnsrelay.lists.sources.watching import Run
from dnsrelay.platform import system
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.ruleset import RuleSet
from dnsrelay.policy.sources import RuleSources, SourceStatus
from dnsrelay.problems import Problem, Problems
from dnsrelay.storage.userfiles import WatchedFile
from dnsrelay.storage.watcher import Watcher

_TIDY_SECONDS = 86400


class PolicyUpdater:
    """Makes a new Policy when a source changes, a rule ends or a schedule switches.

    `watch` marks the files that have changed. By default, a thread checks them.
    """

    def __init__(
        self,
        sources: RuleSources,
        run: Run,
        now: Callable[[], float] = time.time,
        watch: Callable[[Sequence[WatchedFile]], None] | None = None,
    ) -> None:
        self.sources = sources
        self.policy = sources.policy(now())
        self.on_change: Callable[[], None] = lambda: None
        self._run = run
        self._now = now
        self._commands = RuleSet()
        self._refreshing: dict[Source, Deferred[None]] = {}
        self._watch = watch or Watcher().watch
        self._problems = Problems()
        self._is_stopped = False
        # The keys whose files must be removed, or None if no clean-up is due.
        self._removed: list[str] | None = []
        self._tidied = now()

    def stop(self) -> Deferred[Any]:
        """Return a Deferred that fires when the running refreshes end.

        Their results are dropped.
        """
        self._is_stopped = True
        self._watch([])
        return gatherResults(map(_end_of, self._refreshing.values()))

    def current(self) -> Policy:
        return self.policy

    def statuses(self) -> list[SourceStatus]:
        return self.sources.statuses()

    def problems(self) -> Iterator[Problem]:
        self._update_problems()
        return iter(self._problems)

    def _update_problems(self) -> None:
        self._problems.replace(one for source in self.sources.all for one in source.problems())

    def set_sources(self, sources: RuleSources) -> None:
        kept = {source.key for source in sources.all}
        removed = [source.key for source in self.sources.all if source.key not in kept]
        self._removed = removed or self._removed
        self.sources = sources
        if not sources.only_new:
            for subscription in sources.subscriptions:
                subscription.make_due()
        self._rebuild()

    def set_commands(self, commands: RuleSet) -> None:
        self._commands = commands
        self._rebuild()

    def _rebuild(self) -> None:
        self.policy = self.sources.policy(self._now(), self._commands)
        self.on_change()

    def poll(self) -> None:
        if self._is_stopped:
            return
        if not self.policy.is_valid_at(self._now()):
            self._rebuild()
        self._refreshing = {s: d for s, d in self._refreshing.items() if not d.called}
        idle = [source for source in self.sources.all if source not in self._refreshing]
        self._watch([file for source in self.sources.all for file in source.watched])
        for source in idle:
            if source.changed():
                self._refreshing[source] = Deferred.fromCoroutine(self._refresh(source))
        self._update_problems()
        if self._removed is not None or abs(self._now() - self._tidied) > _TIDY_SECONDS:
            removed, self._removed, self._tidied = self._removed or [], None, self._now()
            in_use = [source.key for source in self.sources.all]
            self._run(partial(self.sources.indexes.remove_unused, in_use, removed))

    async def refresh(self, source: Source) -> None:
        """Refresh a source now, even if it is not due.

        A source's refreshes run one at a time, so that the latest wins.
        """
        while (running := self._refreshing.get(source)) and not running.called:
            await _end_of(running)
        self._refreshing[source] = running = Deferred.fromCoroutine(self._refresh(source))
        await _end_of(running)

    async def reload_tables(self) -> None:
        tables = self.sources.tables.sources.values()
        await gatherResults([Deferred.fromCoroutine(self.refresh(table)) for table in tables])

    async def refresh_list(self, name: str) -> None:
        for source in [one for one in self.sources.lists.values() if one.name == name]:
            await self.refresh(source)

    async def _refresh(self, source: Source) -> None:
        """Load a source again. The old rules stay in use until the new rules are complete."""
        with log.logger.failuresHandled("Cannot load rules"):
            before = source.index
            lines = await source.refresh(self._run)
            if self._is_stopped:
                return
            if source not in self.sources.all:  # it was removed meanwhile, and may have left files
                self._removed = self._removed or []
                return
            log.report(lines)
            self._update_problems()
            if source.index is not before:
                self._rebuild()
                del before
                await self._run(system.release_memory)


def _end_of(work: Deferred[None]) -> Deferred[None]:
    """Return a separate Deferred for the end of `work`, because several callers may wait for it."""
    ended: Deferred[None] = Deferred()
    work.chainDeferred(ended)
    return ended
