"""All the rules at one moment, and the verdicts that follow from them."""

import datetime
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from dnsrelay.rules.index import ListIndex
from dnsrelay.rules.rule import Rule
from dnsrelay.rules.table import Table

_RANK = attrgetter("rank")


class Listed(NamedTuple):
    compiled: ListIndex
    allowlist: bool


class View:
    """The rules for one kind of client. Clients with the same view get the same answers."""

    def __init__(self, table: Table, lists: Sequence[Listed], today: int) -> None:
        self._table = table
        self._lists = lists
        self._today = today
        self._cancelled = frozenset().union(*(index.cancelled for index, _ in lists))
        self.has_blocks = bool(lists) or table.has_blocks

    def matches(self, name: str, rdtype: int) -> list[Rule]:
        """Every rule that applies to a name, the one that decides first."""
        rules: list[Rule] = []
        if name == "localhost":
            return rules
        if block := self._table.block(name, self._today):
            rules.append(block)
        for index, allowlist in self._lists:
            if hits := index.name_hits(name):
                rules += index.rules(hits, name, rdtype, self._today, self._cancelled, allowlist)
        if len(rules) > 1:
            rules.sort(key=_RANK, reverse=True)
        return rules


class Policy:
    """Never changes: a new rule, or a new day, makes a new Policy."""

    def __init__(self, table: Table, lists: Sequence[Listed], now: float) -> None:
        self.table = table
        self.today = datetime.date.fromtimestamp(now).toordinal()
        self._view = View(table, lists, self.today)

    def holds_at(self, now: float) -> bool:
        return datetime.date.fromtimestamp(now).toordinal() == self.today

    def view(self, client: str) -> View:
        return self._view
