"""The rules that apply to one kind of client."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from dnsrelay.lists.index import Hit, ListIndex
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.lists.table import Table
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.wire import codes, names

# Firefox turns to its own DNS over HTTPS, past every list, unless this name is denied.
CANARY = Rule(Rank.TABLE_BLOCK, True, "built in", 0, "use-application-dns.net")

_RANK = attrgetter("rank")


class ActiveList(NamedTuple):
    compiled: ListIndex
    allowlist: bool


class View:
    """Clients with the same View get the same answers."""

    def __init__(
        self,
        table: Table,
        lists: Sequence[ActiveList],
        commands: Sequence[CommandRule],
        today: int,
        canary: bool = False,
        clients: frozenset[str] = frozenset(),
        safe_search: bool = False,
    ) -> None:
        """`clients` are those values of a list's $client that include these clients."""
        self.safe_search = safe_search
        self.strict: View | None = None  # in a strict group: less all that is for everyone
        self._clients = clients
        self._table = table
        self._lists = lists
        self._address_lists = [listed for listed in lists if listed.compiled.has_addresses]
        self.has_address_rules = bool(self._address_lists)
        self._today = today
        self._canary = canary
        self._cancelled = frozenset().union(*(index.cancelled for index, _ in lists))
        self._pauses = [command.rule for command in commands if command.action is Action.PAUSE]
        self._commands: dict[str, list[tuple[tuple[int, ...], Rule]]] = {}
        for command in commands:
            if command.name:
                self._commands.setdefault(command.name, []).append(
                    (command.precedence, command.rule)
                )
        self.has_blocks = bool(lists or self._commands) or table.has_blocks

    def matches(self, name: str, rdtype: int) -> list[Rule]:
        """Every rule that applies to a name, the one that decides first."""
        if name == "localhost":
            return []
        rules = [CANARY] if self._canary and name == CANARY.text else self._pauses.copy()
        if self._commands:
            found = [
                pair
                for zone in names.name_and_parents(name)
                for pair in self._commands.get(zone, ())
            ]
            rules += [rule for _, rule in sorted(found, reverse=True)]
        if self._table.has_blocks and (block := self._table.block(name, self._today)):
            rules.append(block)
        for index, allowlist in self._lists:
            if hits := index.name_hits(name):
                rules += self._rules(index, hits, name, rdtype, allowlist)
        if len(rules) > 1:
            nearest_block = max((rule.nearness for rule in rules if rule.blocks), default=0)
            rules = [r for r in rules if not (r.nearest_wins and r.nearness < nearest_block)]
            rules.sort(key=_RANK, reverse=True)
        return rules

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
