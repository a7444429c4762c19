"""Planning what happens to the rules of a device or group that is renamed or removed. No I/O."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

from dnsrelay.policy.commandrule import CommandRule


class Move(NamedTuple):
    """Moves the rules for `old` to each name in `new`. If `new` is empty, they are removed."""

    field: Literal["client", "group"]
    old: str
    new: Sequence[str]  # if this includes `old`, the rules are copied


class Moves(NamedTuple):
    """The moves that an edit of the settings or the table needs. The caller supplies them."""

    forward: Sequence[Move] = ()
    back: Sequence[Move] = ()  # applied on undo, to the rules that were made after the edit


class MovedRules(NamedTuple):
    """What one edit did to the rules. It is kept so that the edit can be undone."""

    moves: Moves
    removed: list[CommandRule]  # as they were before
    added: list[CommandRule]
    stamp: int  # the highest stamp of any rule before the edit
    # The rules that the new names had before the edit. An undo leaves them with those names.
    stayed: Sequence[CommandRule] = ()

    @property
    def changes(self) -> list[CommandRule]:
        removals = [
            dataclasses.replace(rule, stamp=rule.stamp + 1, removed=True) for rule in self.removed
        ]
        return list({rule.id: rule for rule in [*removals, *self.added]}.values())

    def as_json(self) -> list[Any]:
        parts = self.removed, self.added, self.stayed
        removed, added, stayed = ([rule.fields for rule in part] for part in parts)
        return [self.moves, removed, added, self.stamp, stayed]

    @classmethod
    def from_json(cls, data: list[Any]) -> Self:
        moves = Moves(*([Move(*move) for move in part] for part in data[0]))
        removed, added = ([CommandRule.checked(*rule) for rule in part] for part in data[1:3])
        stayed = [CommandRule.checked(*rule) for part in data[4:] for rule in part]
        return cls(moves, removed, added, data[3], stayed)


def plan_moves(
    known: Mapping[str, CommandRule],
    active: Sequence[CommandRule],
    moves: Moves,
    undone: MovedRules | None = None,
) -> MovedRules:
    """Work out which rules an edit removes and adds.

    `known` has every rule by its id, including removed rules. `undone` is an earlier edit to undo.
    """
    removed, wanted, movable = [], [], active
    still_active = set(active)
    if undone:
        moves = Moves(undone.moves.back, undone.moves.forward)
        added_then = set(map(_unstamped, undone.added))
        removed = [rule for rule in active if _unstamped(rule) in added_then]
        # Do not restore a rule that the user has removed or replaced since the edit.
        gone = {(r.action, r.name) for r in undone.added} - {(r.action, r.name) for r in removed}
        wanted = [rule for rule in undone.removed if (rule.action, rule.name) not in gone]
        fixed = added_then.union(map(_unstamped, undone.stayed))
        movable = [r for r in active if r.stamp > undone.stamp and _unstamped(r) not in fixed]
    for field, old, new in moves.forward:
        for rule in movable:
            if getattr(rule, field) == old:
                removed += [] if old in new else [rule]
                scopes: list[dict[str, Any]] = [{field: name} for name in new if name != old]
                wanted += [dataclasses.replace(rule, **scope) for scope in scopes]

    still_active.difference_update(removed)
    added: dict[str, CommandRule] = {}
    for rule in sorted(wanted, key=lambda rule: rule.end):
        there = known.get(rule.id)
        if there in still_active:
            if there.end >= rule.end:
                continue
            removed.append(there)
        # The stamp changes as little as it can, because the newer of two rules wins.
        stamp = max(rule.stamp, there.stamp + 2) if there else rule.stamp
        added[rule.id] = dataclasses.replace(rule, stamp=stamp)
    latest = max((rule.stamp for rule in known.values()), default=0)
    stayed = [r for r in active if any(getattr(r, move.field) == move.old for move in moves.back)]
    return MovedRules(moves, removed, list(added.values()), latest, stayed)


def _unstamped(rule: CommandRule) -> CommandRule:
    """A rule that a later edit moved, and its undo restored, differs only in its stamp."""
    return dataclasses.replace(rule, stamp=0)
