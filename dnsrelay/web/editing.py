"""What the API calls that change the settings file have in common."""

from __future__ import annotations

import dataclasses
from collections.abc import Awaitable, Callable, Mapping
from typing import TYPE_CHECKING, Any

from dnsrelay.config.editor import Change
from dnsrelay.errors import ConflictError
from dnsrelay.policy.commandrule import CommandRule
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.wire.identity import is_device_name

if TYPE_CHECKING:
    from dnsrelay.config.document import SettingsDocument


async def edit(context: ApiContext, change: Callable[[SettingsDocument], str]) -> Json:
    return await keeping_rules(context, lambda: context.editor.edit_settings(change))


async def keeping_rules(context: ApiContext, work: Callable[[], Awaitable[Change]]) -> Json:
    """A rule for a name follows the device or the group when the change gives it another."""
    directory, rules = context.directory, context.rules.current()
    holders = {r.client: directory.find(r.client) for r in rules if is_device_name(r.client)}
    groups_before = {group.name for group in context.policy().groups}
    change = await work()

    groups = {group.name for group in context.policy().groups}
    gone, new = groups_before - groups, groups - groups_before
    for rule in rules:
        if rule.group in gone and len(gone) == len(new) == 1:
            await _move(context, rule, "group", new)
        elif holders.get(rule.client) and not directory.find(rule.client):
            same = [directory.find(one.mac or one.address)[0] for one in holders[rule.client]]
            await _move(context, rule, "client", {directory.client_for(x).lower() for x in same})
    return {"change": change._asdict()}


async def _move(context: ApiContext, rule: CommandRule, field: str, names: set[str]) -> None:
    for name in names:
        scope: Json = {field: name}
        await context.rules.add(dataclasses.replace(rule, **scope))
    await context.rules.remove([rule])


def check_unchanged(given: Arguments, current: Mapping[str, Any]) -> None:
    """`was` has the values that the caller saw before it chose new ones."""
    for key, seen in given.mapping("was").items():
        if key in given and key in current and current[key] != seen:
            raise ConflictError(
                f"{key} has been changed meanwhile, so nothing was saved. Look at it again."
            )
