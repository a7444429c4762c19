"""Keeps the Policy in step with its sources and with the clock."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from os import PathLike
from pathlib import Path

from twisted.internet.defer import Deferred, execute

from dnsrelay import log
from dnsrelay.errors import UserError
from dnsrelay.lists.indexstore import IndexStore
from dnsrelay.lists.source import Source
from dnsrelay.lists.spec import ListSpec
from dnsrelay.lists.watching import ListFile, Run
from dnsrelay.platform import system
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.ruleset import RuleSet
from dnsrelay.policy.sources import RuleSources, SourceSettings, SourceStatus
from dnsrelay.problems import Kind, Problem

_POLL_SECONDS = 0.25


class PolicyUpdater:
    def __init__(
        self, sources: RuleSources, run: Run, now: Callable[[], float] = time.time
    ) -> None:
        self.sources = sources
        self.policy = sources.policy(now())
        self.on_change: Callable[[], None] = lambda: None
        self._run = run
        self._now = now
        self._commands = RuleSet()
        self._refreshing: dict[Source, Deferred[None]] = {}

    def current(self) -> Policy:
        return self.policy

    def statuses(self) -> list[SourceStatus]:
        return self.sources.statuses()

    def problems(self) -> Iterator[Problem]:
        for source in self.statuses():
            if source.problem:
                cause = f"The {source.kind} {source.name}: {source.problem.rstrip('.')}."
                effect = (
                    "Its last good copy is in use." if source.report.rules else "It has no effect."
                )
                yield Problem(Kind.LIST, source.name, cause, effect, "Check the list.")

    def set_sources(self, sources: RuleSources) -> None:
        self.sources = sources
        self._rebuild()

    def set_commands(self, commands: RuleSet) -> None:
        self._commands = commands
        self._rebuild()

    def _rebuild(self) -> None:
        self.policy = self.sources.policy(self._now(), self._commands)
        self.on_change()

    def poll(self) -> None:
        if not self.policy.holds_at(self._now()):
            self._rebuild()
        self._refreshing = {s: d for s, d in self._refreshing.items() if not d.called}
        for source in self.sources.all:
            if source not in self._refreshing and source.changed():
                self._refreshing[source] = Deferred.fromCoroutine(self._refresh(source))

    async def refresh(self, source: Source) -> None:
        """Now, whether or not it is due. One refresh at a time, so that the latest wins."""
        while (running := self._refreshing.get(source)) and not running.called:
            await _end_of(running)
        self._refreshing[source] = running = Deferred.fromCoroutine(self._refresh(source))
        await _end_of(running)

    async def reload_tables(self) -> None:
        await self.refresh(self.sources.tables)

    async def refresh_list(self, name: str) -> None:
        for source in [one for one in self.sources.lists.values() if one.name == name]:
            await self.refresh(source)

    async def _refresh(self, source: Source) -> None:
        """The old rules serve until the new are whole."""
        with log.logger.failuresHandled("Cannot load rules"):
            if lines := await source.refresh(self._run):
                self._rebuild()
                log.report(lines)
                await self._run(system.release_memory)


def _end_of(work: Deferred[None]) -> Deferred[None]:
    """Several may wait for the same work."""
    ended: Deferred[None] = Deferred()
    work.chainDeferred(ended)
    return ended


def follow_files(
    hosts: Sequence[str | PathLike[str]] = (), blacklist: Sequence[str | PathLike[str]] = ()
) -> Callable[[], Policy]:
    """The current Policy for a program that runs no timer of ours: queries prompt the look."""
    lists = [ListSpec(Path(path).absolute()) for path in blacklist]
    settings = SourceSettings([Path(path).absolute() for path in hosts], lists)
    try:
        sources = RuleSources(settings, partial(ListFile, indexes=IndexStore()))
        updater = PolicyUpdater(sources, execute)
    except UserError as error:
        raise OSError(str(error)) from None
    log.report(updater.sources.lines)
    polled = time.monotonic()

    def current() -> Policy:
        nonlocal polled
        if time.monotonic() - polled > _POLL_SECONDS:
            polled = time.monotonic()
            updater.poll()
        return updater.policy

    return current
