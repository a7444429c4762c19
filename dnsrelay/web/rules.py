"""The API calls that change something."""

import time
from collections.abc import Sequence
from typing import Any

from dnsrelay.errors import UserError, printable
from dnsrelay.policy.commandrule import Action, Order
from dnsrelay.web import arguments
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import Json, NotFoundError, Parts

_PAUSE_SECONDS = 300


def order_json(order: Order) -> Json:
    return {
        "id": order.id,
        "action": order.action,
        "name": order.name,
        "client": order.client,
        "group": order.group,
        "until": order.until,
        "seconds_left": order.until and max(round(order.until - time.time()), 0),
    }


def _scope(parts: Parts, given: Arguments) -> dict[str, Any]:
    client, group = given.get("client", arguments.clients, ""), given.get("group", str, "")
    known = [group.name for group in parts.pipeline.current.settings.groups]
    if client and group:
        raise UserError("give either a client or a group, not both")
    if group and group not in known:
        choices = f"The groups are {', '.join(known)}" if known else "The settings have none"
        raise UserError(f"there is no group {printable(group, 80)!r}. {choices}.")
    return {"client": client, "group": group}


def _in_scope(orders: Sequence[Order], given: Arguments) -> list[Order]:
    client, group = given.get("client", arguments.clients, ""), given.get("group", str, "")
    return [o for o in orders if client in ("", o.client) and group in ("", o.group)]


async def list_rules(parts: Parts, given: Arguments) -> Json:
    return {"rules": [order_json(order) for order in parts.orders.current()]}


async def add_rule(parts: Parts, given: Arguments) -> Json:
    action, name = given.need("action", str), given.need("name", arguments.host_name)
    if action not in (Action.BLOCK, Action.ALLOW):
        raise UserError("action must be block or allow")
    if name == "localhost":
        raise UserError("localhost is always this machine; no rule applies to it")
    order = Order(Action(action), name, until=given.end(time.time()), **_scope(parts, given))
    return order_json(await parts.orders.give(order))


async def remove_rules(parts: Parts, given: Arguments) -> Json:
    """By id, or all for a name."""
    wanted = given.need("rule", arguments.name_part)
    found = [o for o in _in_scope(parts.orders.current(), given) if wanted in (o.id, o.name)]
    if not found:
        raise NotFoundError(
            f"no command made a rule for {printable(wanted, 80)!r}. See: dnsrelay rules. "
            "To override a list, use: dnsrelay allow NAME"
        )
    await parts.orders.remove(found)
    return {"removed": list(map(order_json, found))}


async def pause(parts: Parts, given: Arguments) -> Json:
    until = given.end(time.time()) or time.time() + _PAUSE_SECONDS
    order = Order(Action.PAUSE, until=until, **_scope(parts, given))
    return order_json(await parts.orders.give(order))


async def resume(parts: Parts, given: Arguments) -> Json:
    pauses = [order for order in parts.orders.current() if order.action is Action.PAUSE]
    ended = _in_scope(pauses, given)
    await parts.orders.remove(ended)
    left = [order for order in pauses if order not in ended]
    return {"removed": list(map(order_json, ended)), "pauses": list(map(order_json, left))}


async def flush(parts: Parts, given: Arguments) -> Json:
    name = given.get("name", arguments.host_name, "")
    flushed = parts.pipeline.flush(name)
    if parts.sharing:
        await parts.orders.give(Order(Action.FLUSH, name))
    return {"flushed": flushed}


async def reload(parts: Parts, given: Arguments) -> Json:
    return {"log": await parts.reload()}
