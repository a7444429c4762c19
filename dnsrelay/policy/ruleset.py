"""The rules from commands, indexed so that a query costs the same however many there are."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from operator import attrgetter

from dnsrelay.identity import ClientSet
from dnsrelay.policy.commandrule import Action, CommandRule

ClientScope = tuple[str, str]  # (client, group), both empty for a global rule
RulesByName = dict[str, list[CommandRule]]  # pauses have no name, so they are under ""

EVERYONE: ClientScope = ("", "")
_END = attrgetter("end")


class RuleSet:
    """An index with one copy of each rule, shared by all clients. Build it off the reactor thread.

    It includes expired rules, so it need not be rebuilt when a rule ends. The rules in `ended` stay
    expired even if the clock is set back. The caller may add to `ended` later.
    """

    def __init__(
        self, rules: Iterable[CommandRule] = (), ended: set[CommandRule] | None = None
    ) -> None:
        self._ended = set() if ended is None else ended
        self._rules = [rule for rule in rules if self.is_active(rule, -math.inf)]
        self._rules.sort(key=attrgetter("stamp"))
        self.by_scope: dict[ClientScope, RulesByName] = {}
        for rule in self._rules:
            by_name = self.by_scope.setdefault((rule.client, rule.group), {})
            by_name.setdefault(rule.name, []).append(rule)
        self.clients = ClientSet(client for client, _ in self.by_scope if client)
        self.groups = [group for _, group in self.by_scope if group]
        self._pauses = [rule for rule in self._rules if rule.action is Action.PAUSE]
        self._timed = sorted((rule for rule in self._rules if rule.until), key=_END)
        # For each scope with a timed pause or allow rule: the time at which the last of them ends.
        self.lifted_until: dict[ClientScope, float] = {
            (rule.client, rule.group): rule.end
            for rule in self._timed
            if rule.action is not Action.BLOCK
        }

    def is_active(self, rule: CommandRule, now: float) -> bool:
        return rule.is_valid_at(now) and not (rule.until and rule in self._ended)

    def active(self, now: float) -> list[CommandRule]:
        """Return the active rules, the oldest first. This scans every rule."""
        return [rule for rule in self._rules if self.is_active(rule, now)]

    def named(self, scope: ClientScope, name: str, now: float) -> list[CommandRule]:
        rules = self.by_scope.get(scope, {}).get(name, ())
        return [rule for rule in rules if self.is_active(rule, now)]

    def any_for(self, scope: ClientScope, now: float) -> bool:
        lists = self.by_scope.get(scope, {}).values()
        return any(self.is_active(rule, now) for rules in lists for rule in rules)

    def pauses(self, now: float) -> list[CommandRule]:
        return [rule for rule in self._pauses if self.is_active(rule, now)]

    def ending(self, after: float, until: float) -> list[CommandRule]:
        first, last = (bisect_right(self._timed, moment, key=_END) for moment in (after, until))
        return self._timed[first:last]

    def unchanged_period(self, now: float) -> tuple[float, float]:
        """Return when a rule last ended, and when the next rule will end."""
        place = bisect_right(self._timed, now, key=_END)
        since = self._timed[place - 1].end if place else -math.inf
        return since, self._timed[place].end if place < len(self._timed) else math.inf
