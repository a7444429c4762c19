"""The API calls for rules and pauses."""

import time
from functools import partial
from typing import Any

from dnsrelay.errors import NotFoundError, UsageError, printable
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.overrides import Override, overrides
from dnsrelay.web import arguments
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.clients import given_client, identity_of
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.web.verdicts import match_json
from dnsrelay.wire import names

_PAUSE_SECONDS = 300
_SCOPE_AND_END = ("client", "group", "for", "until")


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


async def _scope(context: ApiContext, given: Arguments) -> dict[str, Any]:
    client, group = await given_client(context, given), given.get("group", str, "")
    known = [group.name for group in context.policy().groups]
    if client and group:
        raise UsageError("give either a client or a group, not both")
    if group and group not in known:
        choices = f"The groups are {', '.join(known)}" if known else "The settings have none"
        raise UsageError(f"there is no group {printable(group, 80)!r}. {choices}.")
    return {"client": client, "group": group}


async def _in_scope(context: ApiContext, given: Arguments) -> list[CommandRule]:
    client, group = await given_client(context, given), given.get("group", str, "")
    rules = context.rules.current()
    return [rule for rule in rules if client in ("", rule.client) and group in ("", rule.group)]


async def _add(context: ApiContext, rule: CommandRule) -> Json:
    rule, replaced = await context.rules.add(rule)
    return rule_json(rule) | {"replaced": list(map(rule_json, replaced))}


async def list_rules(context: ApiContext, given: Arguments) -> Json:
    return {"rules": [rule_json(rule) for rule in context.rules.current()]}


async def add_rule(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but("action", "name", *_SCOPE_AND_END)
    action, name = given.need("action", str), given.need("name", names.from_url)
    if action not in (Action.BLOCK, Action.ALLOW):
        raise UsageError("action must be block or allow")
    if name == "localhost":
        raise UsageError("localhost is always this machine; no rule applies to it")
    scope = await _scope(context, given)
    rule = CommandRule(Action(action), name, until=given.end(time.time()), **scope)
    result = await _add(context, rule)
    found = overrides(context.policy(), rule, partial(identity_of, context.directory))
    return result | {"overridden": [_override_json(override, rule) for override in found]}


def _override_json(override: Override, new: CommandRule) -> Json:
    name, client, group, rule = override
    flags = CommandRule(new.action, name, client, group).scope_flags
    cure = f"remove {rule.command_id}" if rule.command_id else f"{new.action} {name}{flags}"
    return override._asdict() | {"rule": match_json(rule), "command": f"dnsrelay {cure}"}


async def undo(context: ApiContext, given: Arguments) -> Json:
    wanted = given.need("rule", str)
    rule = next((rule for rule in context.rules.current() if rule.id == wanted), None)
    if rule is None:
        raise NotFoundError(f"no rule has the id {printable(wanted, 80)!r}. See: dnsrelay rules")
    restored = await context.rules.undo(rule)
    return {"removed": [rule_json(rule)], "restored": list(map(rule_json, restored))}


async def remove_rules(context: ApiContext, given: Arguments) -> Json:
    """By id, or all for a name."""
    wanted = given.need("rule", arguments.name_part)
    found = [rule for rule in await _in_scope(context, given) if wanted in (rule.id, rule.name)]
    if not found:
        raise NotFoundError(
            f"no command made a rule for {printable(wanted, 80)!r}. See: dnsrelay rules. "
            "To override a list, use: dnsrelay allow NAME"
        )
    await context.rules.remove(found)
    return {"removed": list(map(rule_json, found))}


async def pause(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but(*_SCOPE_AND_END)
    until = given.end(time.time()) or time.time() + _PAUSE_SECONDS
    rule = CommandRule(Action.PAUSE, until=until, **await _scope(context, given))
    for_everyone = not (rule.client or rule.group)
    strict = [group.name for group in context.policy().groups if group.strict and for_everyone]
    return await _add(context, rule) | {"strict_groups": strict}


async def resume(context: ApiContext, given: Arguments) -> Json:
    ended = [rule for rule in await _in_scope(context, given) if rule.action is Action.PAUSE]
    await context.rules.remove(ended)
    return {"removed": list(map(rule_json, ended)), "pauses": pauses(context)}


def pauses(context: ApiContext) -> list[Json]:
    return [rule_json(rule) for rule in context.rules.current() if rule.action is Action.PAUSE]
