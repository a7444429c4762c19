"""The API calls for rules and pauses."""

import time
from collections.abc import Sequence
from typing import Any

from dnsrelay.errors import UserError, printable
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.web import arguments
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json, NotFoundError

_PAUSE_SECONDS = 300


def rule_json(rule: CommandRule) -> Json:
    return {
        "id": rule.id,
        "action": rule.action,
        "name": rule.name,
        "client": rule.client,
        "group": rule.group,
        "until": rule.until,
        "seconds_left": rule.until and max(round(rule.until - time.time()), 0),
    }


def _scope(context: ApiContext, given: Arguments) -> dict[str, Any]:
    client, group = given.get("client", arguments.clients, ""), given.get("group", str, "")
    known = context.policy().group_names
    if client and group:
        raise UserError("give either a client or a group, not both")
    if group and group not in known:
        choices = f"The groups are {', '.join(known)}" if known else "The settings have none"
        raise UserError(f"there is no group {printable(group, 80)!r}. {choices}.")
    return {"client": client, "group": group}


def _in_scope(rules: Sequence[CommandRule], given: Arguments) -> list[CommandRule]:
    client, group = given.get("client", arguments.clients, ""), given.get("group", str, "")
    return [o for o in rules if client in ("", o.client) and group in ("", o.group)]


async def list_rules(context: ApiContext, given: Arguments) -> Json:
    return {"rules": [rule_json(rule) for rule in context.rules.current()]}


async def add_rule(context: ApiContext, given: Arguments) -> Json:
    action, name = given.need("action", str), given.need("name", arguments.host_name)
    if action not in (Action.BLOCK, Action.ALLOW):
        raise UserError("action must be block or allow")
    if name == "localhost":
        raise UserError("localhost is always this machine; no rule applies to it")
    rule = CommandRule(Action(action), name, until=given.end(time.time()), **_scope(context, given))
    return rule_json(await context.rules.add(rule))


async def remove_rules(context: ApiContext, given: Arguments) -> Json:
    """By id, or all for a name."""
    wanted = given.need("rule", arguments.name_part)
    found = [o for o in _in_scope(context.rules.current(), given) if wanted in (o.id, o.name)]
    if not found:
        raise NotFoundError(
            f"no command made a rule for {printable(wanted, 80)!r}. See: dnsrelay rules. "
            "To override a list, use: dnsrelay allow NAME"
        )
    await context.rules.remove(found)
    return {"removed": list(map(rule_json, found))}


async def pause(context: ApiContext, given: Arguments) -> Json:
    until = given.end(time.time()) or time.time() + _PAUSE_SECONDS
    rule = CommandRule(Action.PAUSE, until=until, **_scope(context, given))
    return rule_json(await context.rules.add(rule))


async def resume(context: ApiContext, given: Arguments) -> Json:
    pauses = [rule for rule in context.rules.current() if rule.action is Action.PAUSE]
    ended = _in_scope(pauses, given)
    await context.rules.remove(ended)
    left = [rule for rule in pauses if rule not in ended]
    return {"removed": list(map(rule_json, ended)), "pauses": list(map(rule_json, left))}
