"""Keeps the Policy in step with its sources and with the clock."""

import time
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

from twisted.internet.defer import Deferred, execute

from dnsrelay import log
from dnsrelay.errors import UserError
from dnsrelay.lists.indexstore import Indexes
from dnsrelay.lists.watching import ListFile, Run
from dnsrelay.platform import system
from dnsrelay.policy.commandrule import Order
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.sources import Plan, Shelf, Source

POLL_SECONDS = 0.25


class Rulebook:
    def __init__(self, shelf: Shelf, run: Run, now: Callable[[], float] = time.time) -> None:
        self.shelf = shelf
        self.policy = shelf.policy(now())
        self.on_change: Callable[[], None] = lambda: None
        self._run = run
        self._now = now
        self._orders: Sequence[Order] = ()
        self._refreshing: dict[Source, Deferred[None]] = {}

    def current(self) -> Policy:
        return self.policy

    def adopt(self, shelf: Shelf) -> None:
        self.shelf = shelf
        self._rebuild()

    def obey(self, orders: Sequence[Order]) -> None:
        self._orders = orders
        self._rebuild()

    def _rebuild(self) -> None:
        self.policy = self.shelf.policy(self._now(), self._orders)
        self.on_change()

    def poll(self) -> None:
        if not self.policy.holds_at(self._now()):
            self._rebuild()
        self._refreshing = {s: d for s, d in self._refreshing.items() if not d.called}
        for source in self.shelf.sources:
            if source not in self._refreshing and source.changed():
                self._refreshing[source] = Deferred.fromCoroutine(self._refresh(source))

    async def _refresh(self, source: Source) -> None:
        """The old rules serve until the new are whole."""
        with log.logger.failuresHandled("Cannot load rules"):
            if lines := await source.refresh(self._run):
                self._rebuild()
                for line in lines:
                    log.info(line)
                await self._run(system.release_memory)


def follow_files(
    hosts: Sequence[str | PathLike[str]] = (), blacklist: Sequence[str | PathLike[str]] = ()
) -> Callable[[], Policy]:
    """The current Policy for a program that runs no timer of ours: queries prompt the look."""
    plan = Plan([Path(p).absolute() for p in hosts], [Path(p).absolute() for p in blacklist])
    try:
        rulebook = Rulebook(Shelf(plan, lambda path: ListFile(Path(path), Indexes())), execute)
    except UserError as error:
        raise OSError(str(error)) from None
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
