"""Where a new rule does not have its way, because another outranks it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from dnsrelay.lists.rule import Rule
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.verdict import judge
from dnsrelay.policy.view import View
from dnsrelay.wire import codes
from dnsrelay.wire.identity import Identity


class Override(NamedTuple):
    name: str  # the new rule's, or one under it
    client: str
    group: str
    rule: Rule


def overrides(
    policy: Policy, new: CommandRule, identify: Callable[[str], Identity]
) -> list[Override]:
    """`identify` gives a sender that a rule's client stands for."""
    others = [c for c in policy.commands if c.action is not new.action]
    names = [new.name, *(c.name for c in others if c.name.endswith(f".{new.name}"))]
    found: dict[Rule, Override] = {}
    for client, group, view in _views(policy, [new, *others], identify):
        for name in names:
            verdict = judge(view, name, codes.A)
            applies = any(rule.command_id == new.id for rule in verdict.rules)
            if applies and verdict.blocks != (new.action is Action.BLOCK):
                found.setdefault(verdict.rules[0], Override(name, client, group, verdict.rules[0]))
    return list(found.values())


def _views(
    policy: Policy, commands: list[CommandRule], identify: Callable[[str], Identity]
) -> Iterator[tuple[str, str, View]]:
    """The widest first."""
    yield "", "", policy.view_for([])
    for group in policy.groups:
        yield "", group.name, policy.view_for([group])
    for client in dict.fromkeys(command.client for command in commands if command.client):
        yield client, "", policy.view(identify(client))
