"""Where a new rule does not have its way, because another outranks it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from dnsrelay.identity import Identity
from dnsrelay.lists.rule import Rule
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.policy import Policy
from dnsrelay.policy.verdict import judge
from dnsrelay.policy.view import View
from dnsrelay.wire import codes


class Override(NamedTuple):
    name: str  # the new rule's, or one under it
    client: str
    group: str
    rule: Rule


def overrides(
    policy: Policy, new: CommandRule, identify: Callable[[str], Identity]
) -> list[Override]:
    """`identify` gives a sender that a rule's client stands for. Not for the reactor thread."""
    others = [
        other
        for other in policy.commands.holding(policy.now)
        if other.action is not new.action and _overlap(other.name, new.name)
    ]
    below: dict[str, list[str]] = {}  # by client
    for other in others:
        if other.name.endswith(f".{new.name}"):
            below.setdefault(other.client, []).append(other.name)
    found: dict[Rule, Override] = {}
    for client, group, view in _views(policy, [new, *others], identify):
        for name in _names_to_try(new, below, client):
            verdict = judge(view, name, codes.A)
            applies = any(rule.command_id == new.id for rule in verdict.rules)
            if applies and verdict.blocks != (new.action is Action.BLOCK):
                found.setdefault(verdict.rules[0], Override(name, client, group, verdict.rules[0]))
    return list(found.values())


def _overlap(one: str, other: str) -> bool:
    return not one or f".{one}".endswith(f".{other}") or other.endswith(f".{one}")


def _names_to_try(new: CommandRule, below: dict[str, list[str]], client: str) -> list[str]:
    """Each client with each name would be millions of pairs, so a client gets its own names."""
    if client and client == new.client:
        return [new.name, *(name for names in below.values() for name in names)]
    return [new.name, *below.get(client, ())]


def _views(
    policy: Policy, commands: list[CommandRule], identify: Callable[[str], Identity]
) -> Iterator[tuple[str, str, View]]:
    """The widest first."""
    yield "", "", policy.view_for([])
    for group in policy.groups:
        yield "", group.name, policy.view_for([group])
    for client in dict.fromkeys(command.client for command in commands if command.client):
        yield client, "", policy.view(identify(client))
