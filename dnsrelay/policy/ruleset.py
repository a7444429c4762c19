"""The rules from commands, indexed so that a query costs the same however many there are."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from operator import attrgetter

from dnsrelay.identity import ClientSet
from dnsrelay.policy.commandrule import Action, CommandRule

ClientScope = tuple[str, str]  # a client or a group; both are empty for everyone
RulesByName = dict[str, list[CommandRule]]  # pauses have no name, so they are under ""

EVERYONE: ClientScope = ("", "")
_END = attrgetter("end")


class RuleSet:
    """Holds each rule once, for all clients. Build it off the reactor thread.

    It includes rules whose time is over, so it need not be rebuilt when one ends.
    `ended` has those that stay over even if the clock is set back. Its owner may add to it.
    """

    def __init__(
        self, rules: Iterable[CommandRule] = (), ended: set[CommandRule] | None = None
    ) -> None:
        self._ended = set() if ended is None else ended
        self._rules = [rule for rule in rules if self.holds(rule, -math.inf)]
        self._rules.sort(key=attrgetter("stamp"))
        self.by_scope: dict[ClientScope, RulesByName] = {}
        for rule in self._rules:
            by_name = self.by_scope.setdefault((rule.client, rule.group), {})
            by_name.setdefault(rule.name, []).append(rule)
        self.clients = ClientSet(client for client, _ in self.by_scope if client)
        self.groups = [group for _, group in self.by_scope if group]
        self._pauses = [rule for rule in self._rules if rule.action is Action.PAUSE]
        self._timed = sorted((rule for rule in self._rules if rule.until), key=_END)
        # When the last rule that lifts blocks for a while ends, in each scope that has one.
        self.lifted_until: dict[ClientScope, float] = {
            (rule.client, rule.group): rule.end
            for rule in self._timed
            if rule.action is not Action.BLOCK
        }

    def holds(self, rule: CommandRule, now: float) -> bool:
        return rule.holds_at(now) and not (rule.until and rule in self._ended)

    def holding(self, now: float) -> list[CommandRule]:
        """The oldest first. This goes through every rule."""
        return [rule for rule in self._rules if self.holds(rule, now)]

    def named(self, scope: ClientScope, name: str, now: float) -> list[CommandRule]:
        rules = self.by_scope.get(scope, {}).get(name, ())
        return [rule for rule in rules if self.holds(rule, now)]

    def any_for(self, scope: ClientScope, now: float) -> bool:
        lists = self.by_scope.get(scope, {}).values()
        return any(self.holds(rule, now) for rules in lists for rule in rules)

    def pauses(self, now: float) -> list[CommandRule]:
        return [rule for rule in self._pauses if self.holds(rule, now)]

    def ending(self, after: float, until: float) -> list[CommandRule]:
        first, last = (bisect_right(self._timed, moment, key=_END) for moment in (after, until))
        return self._timed[first:last]

    def unchanged_period(self, now: float) -> tuple[float, float]:
        """From the last time that a rule ended, to the next."""
        place = bisect_right(self._timed, now, key=_END)
        since = self._timed[place - 1].end if place else -math.inf
        return since, self._timed[place].end if place < len(self._timed) else math.inf
