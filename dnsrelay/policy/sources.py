"""All the tables and lists that the settings name. Each is loaded only once."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.compiling.report import Report
from dnsrelay.lists.sources.downloads import HeldBack
from dnsrelay.lists.sources.source import ListSource, Source
from dnsrelay.lists.sources.spec import ListSpec, labels
from dnsrelay.lists.sources.subscriptions import Subscription
from dnsrelay.lists.sources.watching import TableFiles, TableSource
from dnsrelay.platform import system
from dnsrelay.policy.groups import Group
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.ruleset import RuleSet
from dnsrelay.policy.view import ActiveList
from dnsrelay.storage import hangs

S = TypeVar("S", bound=Source)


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
    """The state of one table or list, as it is shown to the user."""

    name: str
    kind: str  # table, blacklist or allowlist
    report: Report
    updated: float | None
    problem: str
    spec: ListSpec | None = None
    held_back: HeldBack | None = None
    fetching: bool = False


class RuleSources:
    """The loaded tables and lists.

    The constructor reads them, so it blocks and may raise UserError.

    The constructor never changes `old`, so a failed reload leaves the old sources intact. With
    `only_new`, the sources that `old` already has are not read or fetched again.
    """

    def __init__(
        self,
        settings: SourceSettings,
        open_list: Callable[[ListSpec, str], ListSource],
        old: "RuleSources | None" = None,
        indexes: IndexStore | None = None,
        only_new: bool = False,
    ) -> None:
        def again(source: S | None) -> S | None:
            return source if source is None or only_new else source.for_reload()

        self.settings = settings
        self.indexes = indexes or IndexStore()
        self.only_new = only_new
        old_tables = old.tables.sources if old else {}
        tables = {
            path: again(old_tables.get(path)) or TableSource(path, self.indexes)
            for path in settings.hosts
        }
        self.tables: TableFiles = TableFiles(tables)
        known = {(spec, source.name): source for spec, source in old.lists.items()} if old else {}
        named = labels(settings.lists, taken=[table.name for table in tables.values()])
        self.lists: dict[ListSpec, ListSource] = {
            spec: again(known.get((spec, name))) or open_list(spec, name)
            for spec, name in named.items()
        }
        self.all: list[Source] = [*tables.values(), *self.lists.values()]
        self.subscriptions = [one for one in self.all if isinstance(one, Subscription)]
        loaded = old.all if old and only_new else []
        to_load = [source for source in self.all if source not in loaded]
        hangs.find_hung({file.path: file.path.stat for one in to_load for file in one.watched})
        self.lines = [line for source in to_load for line in source.load()]
        system.release_memory()

    def policy(self, now: float, commands: RuleSet | None = None) -> Policy:
        groups = {group: self._listed(group) for group in self.settings.groups}
        lists, safe_search = self._listed(self.settings), self.settings.safe_search
        return Policy(self.tables.table, lists, now, groups, commands, safe_search)

    def statuses(self) -> list[SourceStatus]:
        found = []
        for table in self.tables.sources.values():
            report = table.index.report if table.index else Report()
            problem = table.problem or report.not_understood
            found.append(SourceStatus(table.name, "table", report, table.updated, problem))
        settings = self.settings
        allowlists = set(settings.allowlist).union(*(group.allowlist for group in settings.groups))
        for spec, source in self.lists.items():
            kind = "allowlist" if spec in allowlists else "blacklist"
            report = source.index.report if source.index else Report()
            problem = source.problem or report.not_understood
            status = SourceStatus(source.name, kind, report, source.updated, problem, spec)
            if isinstance(source, Subscription):
                status = status._replace(held_back=source.held_back, fetching=source.fetching)
            found.append(status)
        return found

    def _listed(self, owner: SourceSettings | Group) -> list[ActiveList]:
        return [
            ActiveList(index, allows)
            for specs, allows in [(owner.blacklist, False), (owner.allowlist, True)]
            for spec in specs
            if (index := self.lists[spec].index)
        ]
