"""All the rules at one moment, and which of them apply to which client."""

import datetime
import itertools
from collections.abc import Mapping, Sequence

from dnsrelay import limits
from dnsrelay.lists.table import Table
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.groups import Group
from dnsrelay.policy.view import ActiveList, View
from dnsrelay.wire.addresses import Address, parse_address, parse_network


class Policy:
    """Never changes: a new rule, or the end of one, makes a new Policy."""

    def __init__(
        self,
        table: Table,
        lists: Sequence[ActiveList],
        now: float,
        groups: Mapping[Group, Sequence[ActiveList]] | None = None,
        commands: Sequence[CommandRule] = (),
    ) -> None:
        self.table = table
        self._lists = lists
        self._groups = groups or {}
        self._calendar = self._calendar_at(now)
        self.today, self._active_groups = self._calendar
        self.commands = [command for command in commands if command.holds_at(now)]
        scopes = {command.client for command in self.commands if command.client}
        for listed in itertools.chain(lists, *self._groups.values()):
            scopes |= listed.compiled.client_networks
        self._scopes = {text: parse_network(text) for text in scopes}
        ends = [command.until for command in commands if command.until and not command.removed]
        self._since = max((end for end in ends if end <= now), default=float("-inf"))
        self._until = min((end for end in ends if end > now), default=float("inf"))
        self._views: dict[tuple[object, ...], View] = {}
        self._views_by_client: dict[str, View] = {}

    def _calendar_at(self, now: float) -> tuple[int, set[str]]:
        moment = datetime.datetime.fromtimestamp(now)
        return moment.toordinal(), {g.name for g in self._groups if g.is_active(moment)}

    def holds_at(self, now: float) -> bool:
        return self._since <= now < self._until and self._calendar_at(now) == self._calendar

    @property
    def group_names(self) -> list[str]:
        return [group.name for group in self._groups]

    def group_of(self, address: Address) -> Group | None:
        """The group whose network fits the address most closely."""
        fits = [(n.prefixlen, g) for g in self._groups for n in g.clients if address in n]
        return max(fits, key=lambda fit: fit[0])[1] if fits else None

    def view(self, client: str) -> View:
        """The empty string stands for a client in no group."""
        view = self._views_by_client.get(client)
        if view is None:
            if len(self._views_by_client) >= limits.REMEMBERED_CLIENTS:
                self._views_by_client.clear()
            view = self._views_by_client[client] = self._view_of(client)
        return view

    def _view_of(self, client: str) -> View:
        group, scopes = None, [""]
        if client:
            address = parse_address(client)
            group = self.group_of(address)
            scopes += [text for text, network in self._scopes.items() if address in network]
        name = group.name if group else ""
        key = (name, *scopes)
        if key not in self._views:
            own = self._groups[group] if group and name in self._active_groups else ()
            commands = [o for o in self.commands if o.client in scopes and o.group in ("", name)]
            any_list = bool(self._lists) or any(self._groups.values())
            lists = list(dict.fromkeys([*self._lists, *own]))
            networks = frozenset(scopes)
            self._views[key] = View(self.table, lists, commands, self.today, any_list, networks)
        return self._views[key]

    def with_lists(self, more: Sequence[ActiveList], now: float) -> "Policy":
        """As it would be with more lists for everyone, and no pause."""
        commands = [command for command in self.commands if command.action is not Action.PAUSE]
        return Policy(self.table, [*self._lists, *more], now, self._groups, commands)
