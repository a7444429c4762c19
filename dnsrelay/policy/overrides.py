"""Finding the cases in which another rule outranks a new rule."""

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
    """A name and a client or group for which `rule` wins over the new rule."""

    name: str  # the new rule's name, or a subdomain of it
    client: str
    group: str
    rule: Rule


def overrides(
    policy: Policy, new: CommandRule, identify: Callable[[str], Identity]
) -> list[Override]:
    """Return the cases in which another rule wins over `new`.

    Do not call this on the reactor thread.

    `identify` returns a sender that matches a rule's client.
    """
    others = [
        other
        for other in policy.commands.active(policy.now)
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
    """Return the names in this client's own rules.

    Trying every client with every name could mean millions of pairs.
    """
    if client and client == new.client:
        return [new.name, *(name for names in below.values() for name in names)]
    return [new.name, *below.get(client, ())]


def _views(
    policy: Policy, commands: list[CommandRule], identify: Callable[[str], Identity]
) -> Iterator[tuple[str, str, View]]:
    """Yield the views to check, the widest first: everyone, then groups, then clients."""
    yield "", "", policy.view_for([])
    for group in policy.groups:
        yield "", group.name, policy.view_for([group])
    for client in dict.fromkeys(command.client for command in commands if command.client):
        yield client, "", policy.view(identify(client))
