"""The rules that apply to one kind of client."""

import datetime
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

from dnsrelay.lists.compiling.index import Hit, ListIndex
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.lists.tables.table import Table
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.ruleset import ClientScope, RuleSet
from dnsrelay.wire import codes, names

# Unless this name is denied, Firefox uses its own DNS over HTTPS, which bypasses every list.
CANARY = Rule(Rank.TABLE_BLOCK, True, "built in", 0, "use-application-dns.net")

_RANK, _PRECEDENCE = attrgetter("rank"), attrgetter("precedence")


class ActiveList(NamedTuple):
    """A compiled list that is in use, as a blacklist or as an allowlist."""

    compiled: ListIndex
    allowlist: bool


class Commands:
    """The part of a RuleSet that applies to some clients at one moment. It copies no rules."""

    def __init__(self, rules: RuleSet, scopes: Sequence[ClientScope], now: float) -> None:
        self._rules = rules
        self._now = now
        self._indexes = [rules.by_scope[scope] for scope in scopes if scope in rules.by_scope]
        self.pauses = [pause for scope in scopes for pause in rules.named(scope, "", now)]
        self.has_names = any(len(index) > ("" in index) for index in self._indexes)
        self.has_timed_allows = any(rules.lifted_until.get(scope, now) > now for scope in scopes)

    def matches(self, name: str) -> list[CommandRule]:
        """Return the block and allow rules for a name, with the deciding rule first."""
        found = [
            rule
            for zone in names.name_and_parents(name)
            for index in self._indexes
            if zone and zone in index
            for rule in index[zone]
            if self._rules.is_active(rule, self._now)
        ]
        return sorted(found, key=_PRECEDENCE, reverse=True)


class View:
    """The table, lists and rules for some clients.

    Clients with the same View get the same answers.
    """

    def __init__(
        self,
        table: Table,
        lists: Sequence[ActiveList],
        commands: Commands,
        today: int,
        canary: bool = False,
        clients: frozenset[str] = frozenset(),
        safe_search: bool = False,
    ) -> None:
        """`clients` are the values of a list's $client option that match these clients."""
        self.safe_search = safe_search
        self.strict: View | None = None  # for a strict group: this view without the global rules
        # The next two are set only if a schedule, date, pause or timed allow rule will change the
        # view.
        self.at: Callable[[float], View] | None = None  # the same clients' view at a later time
        self.schedule_changes: Sequence[float] = ()
        self.commands = commands
        self._clients = clients
        self._table = table
        self._lists = lists
        self._address_lists = [listed for listed in lists if listed.compiled.has_addresses]
        self.has_address_rules = bool(self._address_lists)
        self._today = today
        self._canary = canary
        self._cancelled = frozenset().union(*(index.cancelled for index, _ in lists))
        self._pauses = [pause.rule for pause in commands.pauses]
        self.has_blocks = bool(lists) or commands.has_names or table.has_blocks

    def matches(self, name: str, rdtype: int) -> list[Rule]:
        """Return every rule that applies to a name, with the deciding rule first."""
        if name == "localhost":
            return []
        rules = [CANARY] if self._canary and name == CANARY.text else self._pauses.copy()
        if self.commands.has_names:
            rules += [command.rule for command in self.commands.matches(name)]
        if self._table.has_blocks and (block := self._table.block(name, self._today)):
            rules.append(block)
        for index, allowlist in self._lists:
            if hits := index.name_hits(name):
                rules += self._rules(index, hits, name, rdtype, allowlist)
        if len(rules) > 1:
            nearest_block = max((rule.specificity for rule in rules if rule.blocks), default=0)
            rules = [
                r for r in rules if not (r.most_specific_wins and r.specificity < nearest_block)
            ]
            rules.sort(key=_RANK, reverse=True)
        return rules

    def changes_for(self, asked: Sequence[str]) -> list[float]:
        """The times, earliest first, at which an answer with these names may become blocked."""
        rules = self.commands.pauses.copy()
        if self.commands.has_timed_allows and self.commands.has_names:
            rules += [rule for name in asked for rule in self.commands.matches(name)]
        ends = {rule.until for rule in rules if rule.until and rule.action is not Action.BLOCK}
        return sorted(ends.union(self.schedule_changes))

    def ends_of_dated_lines(self) -> list[float]:
        """The midnights of the coming week at which a line of a list stops applying."""
        week = range(self._today, self._today + 7)
        days = {day for index, _ in self._lists for day in week if day in index.last_days}
        return [datetime.datetime.fromordinal(day + 1).timestamp() for day in days]

    def _rules(
        self, index: ListIndex, hits: list[Hit], name: str, rdtype: int, allowlist: bool
    ) -> list[Rule]:
        today, cancelled = self._today, self._cancelled
        return index.rules(hits, name, rdtype, today, cancelled, allowlist, self._clients)

    def address_matches(self, packed: bytes) -> list[Rule]:
        rdtype = codes.A if len(packed) == 4 else codes.AAAA
        rules = []
        for index, allowlist in self._address_lists:
            if hits := index.address_hits(packed):
                rules += self._rules(index, hits, "", rdtype, allowlist)
        return sorted(rules, key=_RANK, reverse=True)
