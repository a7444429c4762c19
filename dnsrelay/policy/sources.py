"""All the tables and lists that the settings name, each held once."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from dnsrelay.lists.indexstore import IndexStore
from dnsrelay.lists.report import Report
from dnsrelay.lists.source import ListSource, Source
from dnsrelay.lists.spec import ListSpec, labels
from dnsrelay.lists.watching import TableFiles
from dnsrelay.platform import system
from dnsrelay.policy.groups import Group
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.ruleset import RuleSet
from dnsrelay.policy.view import ActiveList


class SourceSettings(NamedTuple):
    hosts: Sequence[Path] = ()
    blacklist: Sequence[ListSpec] = ()
    allowlist: Sequence[ListSpec] = ()
    groups: Sequence[Group] = ()
    safe_search: bool = False

    @property
    def lists(self) -> list[ListSpec]:
        owners: list[SourceSettings | Group] = [self, *self.groups]
        return list(dict.fromkeys(spec for o in owners for spec in (*o.blacklist, *o.allowlist)))


class SourceStatus(NamedTuple):
    name: str
    kind: str  # table, blacklist or allowlist
    report: Report
    updated: float | None
    problem: str
    spec: ListSpec | None = None


class RuleSources:
    """Making one reads every source, which blocks and may raise UserError.

    With `only_new`, those that `old` has are neither read nor fetched again.
    """

    def __init__(
        self,
        settings: SourceSettings,
        open_list: Callable[[ListSpec, str], ListSource],
        old: "RuleSources | None" = None,
        indexes: IndexStore | None = None,
        only_new: bool = False,
    ) -> None:
        self.settings = settings
        self.tables: TableFiles = TableFiles(settings.hosts, indexes or IndexStore())
        if old is not None and old.settings.hosts == settings.hosts:
            self.tables = old.tables
        known = {(spec, source.name): source for spec, source in old.lists.items()} if old else {}
        named = labels(settings.lists, taken=[file.name for file in self.tables.watched])
        self.lists: dict[ListSpec, ListSource] = {
            spec: known.get((spec, name)) or open_list(spec, name) for spec, name in named.items()
        }
        self.all: list[Source] = [self.tables, *self.lists.values()]
        loaded = old.all if old and only_new else []
        self.lines = [line for source in self.all if source not in loaded for line in source.load()]
        system.release_memory()

    def policy(self, now: float, commands: RuleSet | None = None) -> Policy:
        groups = {group: self._listed(group) for group in self.settings.groups}
        lists, safe_search = self._listed(self.settings), self.settings.safe_search
        return Policy(self.tables.table, lists, now, groups, commands, safe_search)

    def statuses(self) -> list[SourceStatus]:
        found = []
        for file in self.tables.watched:
            report = self.tables.files[file.name].report
            found.append(SourceStatus(file.name, "table", report, file.modified, file.problem))
        settings = self.settings
        allowlists = set(settings.allowlist).union(*(group.allowlist for group in settings.groups))
        for spec, source in self.lists.items():
            kind = "allowlist" if spec in allowlists else "blacklist"
            report = source.index.report if source.index else Report()
            problem = source.problem or report.not_understood
            found.append(SourceStatus(source.name, kind, report, source.updated, problem, spec))
        return found

    def _listed(self, owner: SourceSettings | Group) -> list[ActiveList]:
        return [
            ActiveList(index, allows)
            for specs, allows in [(owner.blacklist, False), (owner.allowlist, True)]
            for spec in specs
            if (index := self.lists[spec].index)
        ]
