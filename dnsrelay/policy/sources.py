"""All the tables and lists that the settings name, each held once."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from dnsrelay.lists.source import ListSource, Location, Source
from dnsrelay.lists.text import Report
from dnsrelay.lists.watching import TableFiles
from dnsrelay.platform import system
from dnsrelay.policy.commandrule import CommandRule
from dnsrelay.policy.groups import Group
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.view import ActiveList


class SourceSettings(NamedTuple):
    hosts: Sequence[Path] = ()
    blacklist: Sequence[Location] = ()
    allowlist: Sequence[Location] = ()
    groups: Sequence[Group] = ()

    @property
    def locations(self) -> list[Location]:
        owners: list[SourceSettings | Group] = [self, *self.groups]
        return list(dict.fromkeys(at for o in owners for at in (*o.blacklist, *o.allowlist)))


class SourceStatus(NamedTuple):
    name: str
    kind: str  # table, blacklist or allowlist
    report: Report
    updated: float | None
    problem: str


class RuleSources:
    """Making one reads every source, which blocks and may raise UserError."""

    def __init__(
        self,
        settings: SourceSettings,
        open_list: Callable[[Location], ListSource],
        old: "RuleSources | None" = None,
    ) -> None:
        self.settings = settings
        same_tables = old is not None and old.settings.hosts == settings.hosts
        self.tables: TableFiles = old.tables if old and same_tables else TableFiles(settings.hosts)
        known = old.lists if old else {}
        self.lists: dict[Location, ListSource] = {
            at: known.get(at) or open_list(at) for at in settings.locations
        }
        self.all: list[Source] = [self.tables, *self.lists.values()]
        self.lines = [line for source in self.all for line in source.load()]
        system.release_memory()

    def policy(self, now: float, commands: Sequence[CommandRule] = ()) -> Policy:
        groups = {group: self._listed(group) for group in self.settings.groups}
        return Policy(self.tables.table, self._listed(self.settings), now, groups, commands)

    def statuses(self) -> list[SourceStatus]:
        found = []
        for file in self.tables.watched:
            report = self.tables.files[file.name].report
            found.append(SourceStatus(file.name, "table", report, file.modified, file.problem))
        settings = self.settings
        allowlists = set(settings.allowlist).union(*(group.allowlist for group in settings.groups))
        for location, source in self.lists.items():
            kind = "allowlist" if location in allowlists else "blacklist"
            report = source.index.report if source.index else Report()
            found.append(SourceStatus(source.name, kind, report, source.updated, source.problem))
        return found

    def _listed(self, owner: SourceSettings | Group) -> list[ActiveList]:
        return [
            ActiveList(index, allows)
            for locations, allows in [(owner.blacklist, False), (owner.allowlist, True)]
            for location in locations
            if (index := self.lists[location].index)
        ]
