"""All the tables and lists that the settings name, each held once."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from dnsrelay.lists.index import ListIndex
from dnsrelay.lists.watching import Run, Tables
from dnsrelay.platform import system
from dnsrelay.policy.commandrule import Order
from dnsrelay.policy.groups import Group, Location
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.view import Listed


class Source(Protocol):
    def load(self) -> list[str]:
        """Read what is on disk, blocking. Gives lines for the log; may raise UserError."""

    def changed(self) -> bool:
        """Whether `refresh` is due."""

    async def refresh(self, run: Run) -> list[str]:
        """Catch up, doing whatever blocks through `run`."""


class ListSource(Source, Protocol):
    name: str
    index: ListIndex | None

    @property
    def problem(self) -> str: ...

    @property
    def updated(self) -> float | None: ...


class Plan(NamedTuple):
    hosts: Sequence[Path] = ()
    blacklist: Sequence[Location] = ()
    allowlist: Sequence[Location] = ()
    groups: Sequence[Group] = ()

    @property
    def locations(self) -> list[Location]:
        owners: list[Plan | Group] = [self, *self.groups]
        return list(dict.fromkeys(at for o in owners for at in (*o.blacklist, *o.allowlist)))


class Shelf:
    """Making one reads every source, which blocks and may raise UserError."""

    def __init__(
        self, plan: Plan, open_list: Callable[[Location], ListSource], old: "Shelf | None" = None
    ) -> None:
        self.plan = plan
        same_tables = old is not None and old.plan.hosts == plan.hosts
        self.tables: Tables = old.tables if old and same_tables else Tables(plan.hosts)
        known = old.lists if old else {}
        self.lists: dict[Location, ListSource] = {
            at: known.get(at) or open_list(at) for at in plan.locations
        }
        self.sources: list[Source] = [self.tables, *self.lists.values()]
        self.lines = [line for source in self.sources for line in source.load()]
        system.release_memory()

    def policy(self, now: float, orders: Sequence[Order] = ()) -> Policy:
        groups = {group: self._listed(group) for group in self.plan.groups}
        return Policy(self.tables.table, self._listed(self.plan), now, groups, orders)

    def _listed(self, owner: Plan | Group) -> list[Listed]:
        return [
            Listed(index, allows)
            for locations, allows in [(owner.blacklist, False), (owner.allowlist, True)]
            for location in locations
            if (index := self.lists[location].index)
        ]
