"""All the rules at one moment, and which of them apply to which client."""

import datetime
import itertools
from collections.abc import Mapping, Sequence

from dnsrelay import limits
from dnsrelay.lists.table import Table
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.groups import Group, groups_of
from dnsrelay.policy.view import ActiveList, View
from dnsrelay.wire.identity import Identity, includes


class Policy:
    """Never changes: a new rule, or the end of one, makes a new Policy."""

    def __init__(
        self,
        table: Table,
        lists: Sequence[ActiveList],
        now: float,
        groups: Mapping[Group, Sequence[ActiveList]] | None = None,
        commands: Sequence[CommandRule] = (),
        safe_search: bool = False,
    ) -> None:
        self.table = table
        self._lists = lists
        self._groups = groups or {}
        self._safe_search = safe_search
        self.groups = list(self._groups)
        self._calendar = self._calendar_at(now)
        self.today, self.active_groups = self._calendar
        self.commands = [command for command in commands if command.holds_at(now)]
        scopes = {command.client for command in self.commands if command.client}
        for listed in itertools.chain(lists, *self._groups.values()):
            scopes |= listed.compiled.clients
        self._scopes = sorted(scopes)
        ends = [command.until for command in commands if command.until and not command.removed]
        self._since = max((end for end in ends if end <= now), default=float("-inf"))
        self._until = min((end for end in ends if end > now), default=float("inf"))
        self._views: dict[tuple[object, ...], View] = {}
        self._views_by_client: dict[Identity, View] = {}

    def _calendar_at(self, now: float) -> tuple[int, set[str]]:
        moment = datetime.datetime.fromtimestamp(now)
        return moment.toordinal(), {g.name for g in self._groups if g.is_active(moment)}

    def holds_at(self, now: float) -> bool:
        return self._since <= now < self._until and self._calendar_at(now) == self._calendar

    def view(self, client: Identity) -> View:
        view = self._views_by_client.get(client)
        if view is None:
            if len(self._views_by_client) >= limits.REMEMBERED_CLIENTS:
                self._views_by_client.clear()
            scopes = [scope for scope in self._scopes if includes(scope, client)]
            view = self.view_for(groups_of(client, self.groups), scopes)
            self._views_by_client[client] = view
        return view

    def view_for(self, groups: Sequence[Group], scopes: Sequence[str] = ()) -> View:
        """For a client in these groups, which rules name in these ways."""
        key = tuple(group.name for group in groups), tuple(scopes)
        if key not in self._views:
            self._views[key] = self._new_view(groups, frozenset(scopes))
        return self._views[key]

    def _new_view(self, groups: Sequence[Group], scopes: frozenset[str]) -> View:
        group_names = {group.name for group in groups}
        own_commands = [c for c in self.commands if c.client in scopes or c.group in group_names]
        commands = [c for c in self.commands if not (c.client or c.group)] + own_commands
        active = [group for group in groups if group.name in self.active_groups]
        inherited = self._lists if all(group.inherit for group in active) else ()
        own = [listed for group in active for listed in self._groups[group]]
        safe_search = self._safe_search or any(group.safe_search for group in active)
        canary = bool(self._lists) or any(self._groups.values()) or safe_search

        lists = list(dict.fromkeys([*inherited, *own]))
        view = View(self.table, lists, commands, self.today, canary, scopes, safe_search)
        if any(group.strict for group in groups):
            kept = (x for g in active for x in self._groups[g] if g.strict or x.allowlist)
            lists = list(dict.fromkeys(kept))
            view.strict = View(Table(), lists, own_commands, self.today, clients=scopes)
        return view

    def with_lists(self, more: Sequence[ActiveList], now: float) -> "Policy":
        """As it would be with more lists for everyone, and no pause."""
        commands = [command for command in self.commands if command.action is not Action.PAUSE]
        lists = [*self._lists, *more]
        return Policy(self.table, lists, now, self._groups, commands, self._safe_search)
