"""All the rules at one moment, and which of them apply to which client."""

import datetime
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial

from dnsrelay import limits
from dnsrelay.identity import ClientSet, Identity
from dnsrelay.lists.tables.table import Table
from dnsrelay.policy.commandrule import Action
from dnsrelay.policy.groups import Group, groups_of
from dnsrelay.policy.ruleset import EVERYONE, RuleSet
from dnsrelay.policy.view import ActiveList, Commands, View

_FUTURE_VIEWS = 32  # how many future views are cached for each current view


class Policy:
    """An immutable snapshot of all rules. When a rule is added or ends, a new Policy is made.

    Making a Policy is cheap, because the lists, the table and the rules are already indexed.
    """

    def __init__(
        self,
        table: Table,
        lists: Sequence[ActiveList],
        now: float,
        groups: Mapping[Group, Sequence[ActiveList]] | None = None,
        commands: RuleSet | None = None,
        safe_search: bool = False,
    ) -> None:
        self.table = table
        self.now = now
        self.lists = lists
        self._groups = groups or {}
        self._safe_search = safe_search
        self.groups = list(self._groups)
        self._calendar = self._calendar_at(now)
        self.today, self.active_groups = self._calendar
        self.commands = commands or RuleSet()
        every_list = itertools.chain(lists, *self._groups.values())
        self._clients_in_lists = ClientSet(c for one in every_list for c in one.compiled.clients)
        self._since, self._until = self.commands.unchanged_period(now)
        self._schedule_changes: dict[str, list[float]] = {}
        self._views: dict[tuple[object, ...], View] = {}
        self._views_by_client: dict[Identity, View] = {}

    def _calendar_at(self, now: float) -> tuple[int, set[str]]:
        moment = datetime.datetime.fromtimestamp(now)
        return moment.toordinal(), {g.name for g in self._groups if g.is_active(moment)}

    def is_valid_at(self, now: float) -> bool:
        return self._since <= now < self._until and self._calendar_at(now) == self._calendar

    def view(self, client: Identity) -> View:
        view = self._views_by_client.get(client)
        if view is None:
            if len(self._views_by_client) >= limits.REMEMBERED_CLIENTS:
                self._views_by_client.clear()
            named = self.commands.clients.including(client)
            named += self._clients_in_lists.including(client)
            view = self.view_for(groups_of(client, self.groups), sorted(set(named)))
            self._views_by_client[client] = view
        return view

    def view_for(self, groups: Sequence[Group], clients: Sequence[str] = ()) -> View:
        """Return the view for a client in `groups` that rules refer to as `clients`."""
        key = tuple(group.name for group in groups), tuple(clients)
        if key not in self._views:
            view_at = partial(
                _view, self.table, self.lists, self._groups, self.commands, self._safe_search
            )
            view = view_at(groups, frozenset(clients), self.now)
            changes = [moment for group in groups for moment in self._changes_of(group)]
            changes += view.ends_of_dated_lines()
            if changes or view.commands.has_timed_allows:
                future = partial(view_at, groups, frozenset(clients))
                view.schedule_changes, view.at = changes, lru_cache(_FUTURE_VIEWS)(future)
            self._views[key] = view
        return self._views[key]

    def _changes_of(self, group: Group) -> list[float]:
        if group.name not in self._schedule_changes:
            self._schedule_changes[group.name] = group.changes_after(self.now)
        return self._schedule_changes[group.name]

    def lists_of(self, group: Group) -> Sequence[ActiveList]:
        return self._groups[group]

    def with_lists(self, more: Sequence[ActiveList], now: float, group: str = "") -> "Policy":
        """Return a copy with no pauses, and with more lists for everyone or for one group.

        That group has no schedule in the copy, so the time of day does not hide its lists.
        Do not call this on the reactor thread.
        """
        commands = RuleSet(c for c in self.commands.active(now) if c.action is not Action.PAUSE)
        lists = self.lists if group else [*self.lists, *more]
        groups = dict(
            (replace(one, schedule=()), [*own, *more]) if one.name == group else (one, own)
            for one, own in self._groups.items()
        )
        return Policy(self.table, lists, now, groups, commands, self._safe_search)


def _view(
    table: Table,
    general_lists: Sequence[ActiveList],
    group_lists: Mapping[Group, Sequence[ActiveList]],
    rules: RuleSet,
    safe_search: bool,
    groups: Sequence[Group],
    clients: frozenset[str],
    now: float,
) -> View:
    # This is not a method. A View that referred to its Policy would form a reference cycle, which
    # would keep old lists in memory.
    moment = datetime.datetime.fromtimestamp(now)
    today = moment.toordinal()
    own_scopes = [*((client, "") for client in clients), *(("", group.name) for group in groups)]
    active = [group for group in groups if group.is_active(moment)]
    inherited = general_lists if all(group.inherit for group in active) else ()
    own_lists = [listed for group in active for listed in group_lists[group]]
    safe_search = safe_search or any(group.safe_search for group in active)
    canary = bool(general_lists) or any(group_lists.values()) or safe_search

    lists = list(dict.fromkeys([*inherited, *own_lists]))
    commands = Commands(rules, [EVERYONE, *own_scopes], now)
    view = View(table, lists, commands, today, canary, clients, safe_search)
    if any(group.strict for group in groups):
        kept = (x for g in active for x in group_lists[g] if g.strict or x.allowlist)
        commands = Commands(rules, own_scopes, now)
        view.strict = View(Table(), list(dict.fromkeys(kept)), commands, today, clients=clients)
    return view
