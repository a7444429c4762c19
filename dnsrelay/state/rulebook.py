"""Keeps the Policy in step with its files and with the clock."""

import time
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from twisted.internet.defer import Deferred, execute

from dnsrelay import log
from dnsrelay.platform import system
from dnsrelay.rules.policy import Listed, Policy
from dnsrelay.state.indexes import Indexes
from dnsrelay.state.sources import ListFile, Tables

POLL_SECONDS = 0.4

Run = Callable[[Callable[[], Any]], Deferred[Any]]


class Source(Protocol):
    def changed(self) -> bool: ...
    def load(self) -> list[str]: ...


class Plan(NamedTuple):
    """Where the rules come from."""

    hosts: Sequence[Path] = ()
    blacklist: Sequence[Path] = ()


class Shelf:
    """The sources of one Plan. Making it reads them all, which blocks and may raise UserError."""

    def __init__(self, plan: Plan, indexes: Indexes) -> None:
        self.plan = plan
        self.tables = Tables(plan.hosts)
        self.lists = {location: ListFile(location, indexes) for location in plan.blacklist}
        self.sources: list[Source] = [self.tables, *self.lists.values()]
        self.lines = [line for source in self.sources for line in source.load()]
        system.release_memory()

    def policy(self, now: float) -> Policy:
        lists = [Listed(source.index, False) for source in self.lists.values() if source.index]
        return Policy(self.tables.table, lists, now)


class Rulebook:
    def __init__(self, shelf: Shelf, run: Run, now: Callable[[], float] = time.time) -> None:
        self.shelf = shelf
        self._run = run
        self._now = now
        self._loading: set[Source] = set()
        self.on_change: Callable[[], None] = lambda: None
        self.policy = shelf.policy(now())

    def current(self) -> Policy:
        return self.policy

    def adopt(self, shelf: Shelf) -> None:
        self.shelf = shelf
        self.rebuild()

    def rebuild(self) -> None:
        self.policy = self.shelf.policy(self._now())
        self.on_change()

    def poll(self) -> None:
        if not self.policy.holds_at(self._now()):
            self.rebuild()
        for source in self.shelf.sources:
            if source not in self._loading and source.changed():
                self._reload(source)

    def _reload(self, source: Source) -> None:
        def loaded(lines: list[str]) -> None:
            self.rebuild()
            for line in lines:
                log.info(line)
            self._run(system.release_memory)

        self._loading.add(source)
        loading = self._run(source.load).addCallback(loaded)
        loading.addErrback(lambda failure: log.logger.failure("Cannot load rules", failure))
        loading.addCallback(lambda _: self._loading.discard(source))


def follow_files(
    hosts: Sequence[str | PathLike[str]] = (), blacklist: Sequence[str | PathLike[str]] = ()
) -> Callable[[], Policy]:
    """The current Policy for a program that runs no timer of ours: queries prompt the look."""
    plan = Plan([Path(p).absolute() for p in hosts], [Path(p).absolute() for p in blacklist])
    rulebook = Rulebook(Shelf(plan, Indexes()), execute)
    for line in rulebook.shelf.lines:
        log.info(line)
    polled = time.monotonic()

    def current() -> Policy:
        nonlocal polled
        if time.monotonic() - polled > POLL_SECONDS:
            polled = time.monotonic()
            rulebook.poll()
        return rulebook.policy

    return current
