"""The API calls for rules and pauses."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from twisted.internet.threads import deferToThread

from dnsrelay.errors import NotFoundError, UsageError, printable
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.policy.overrides import Override, overrides
from dnsrelay.web import arguments
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.clients import check_still_called, given_client, identity_of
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
    known = [group.name for group in context.relay.policy.current().groups]
    if client and group:
        raise UsageError("give either a client or a group, not both")
    if group and group not in known:
        choices = f"The groups are {', '.join(known)}" if known else "The settings have none"
        raise UsageError(f"there is no group {printable(group, 80)!r}. {choices}.")
    await check_still_called(context, client)
    return {"client": client, "group": group}


async def _remove(
    context: ApiContext, given: Arguments, is_wanted: Callable[[CommandRule], bool]
) -> list[Json]:
    client, group = await given_client(context, given), given.get("group", str, "")
    removed = await context.rules.remove(
        lambda rule: client in ("", rule.client) and group in ("", rule.group) and is_wanted(rule)
    )
    return await deferToThread(_all_json, removed)


def _all_json(rules: list[CommandRule]) -> list[Json]:
    return list(map(rule_json, rules))


async def _add(
    context: ApiContext, given: Arguments, rule: CommandRule
) -> tuple[CommandRule, Json]:
    # The scope is checked again, because the device or group may be renamed while this call waits.
    added = await context.rules.add(rule, check=lambda: _scope(context, given))
    others = {"replaced": _all_json(added.replaced), "longer": _all_json(added.longer)}
    return added.rule, rule_json(added.rule) | others


async def list_rules(context: ApiContext, given: Arguments) -> Json:
    return {"rules": await deferToThread(lambda: _all_json(context.rules.current()))}


async def add_rule(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but("action", "name", *_SCOPE_AND_END)
    action, name = given.need("action", str), given.need("name", names.from_url)
    if action not in (Action.BLOCK, Action.ALLOW):
        raise UsageError("action must be block or allow")
    if name == "localhost":
        raise UsageError("localhost is always this machine; no rule applies to it")
    scope = await _scope(context, given)
    rule = CommandRule(Action(action), name, until=given.end(time.time()), **scope)
    rule, result = await _add(context, given, rule)
    identify = partial(identity_of, context.relay.devices.directory)
    found = await deferToThread(overrides, context.relay.policy.current(), rule, identify)
    return result | {"overridden": [_override_json(override, rule) for override in found]}


def _override_json(override: Override, new: CommandRule) -> Json:
    name, client, group, rule = override
    flags = CommandRule(new.action, name, client, group).scope_flags
    cure = f"remove {rule.command_id}" if rule.command_id else f"{new.action} {name}{flags}"
    return override._asdict() | {"rule": match_json(rule), "command": f"dnsrelay {cure}"}


async def undo(context: ApiContext, given: Arguments) -> Json:
    wanted = given.need("rule", str)
    rule, restored = await context.rules.undo(wanted)
    return {"removed": [rule_json(rule)], "restored": list(map(rule_json, restored))}


async def remove_rules(context: ApiContext, given: Arguments) -> Json:
    """Remove one rule by its id, or all the rules for a name."""
    wanted = given.need("rule", arguments.name_part)
    found = await _remove(context, given, lambda rule: wanted in (rule.id, rule.name))
    if not found:
        raise NotFoundError(
            f"no command made a rule for {printable(wanted, 80)!r}. See: dnsrelay rules. "
            "To override a list, use: dnsrelay allow NAME"
        )
    return {"removed": found}


async def pause(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but(*_SCOPE_AND_END)
    until = given.end(time.time()) or time.time() + _PAUSE_SECONDS
    rule = CommandRule(Action.PAUSE, until=until, **await _scope(context, given))
    for_everyone = not (rule.client or rule.group)
    strict = [
        group.name
        for group in context.relay.policy.current().groups
        if group.strict and for_everyone
    ]
    return (await _add(context, given, rule))[1] | {"strict_groups": strict}


async def resume(context: ApiContext, given: Arguments) -> Json:
    ended = await _remove(context, given, lambda rule: rule.action is Action.PAUSE)
    return {"removed": ended, "pauses": pauses(context)}


def pauses(context: ApiContext) -> list[Json]:
    return _all_json(context.rules.pauses())
