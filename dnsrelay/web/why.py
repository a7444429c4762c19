"""Explaining how a site is answered, for a client and for the devices that recently visited it."""

import shlex
import time
from collections.abc import Coroutine, Iterable
from typing import Any

from twisted.internet.defer import Deferred, gatherResults
from twisted.internet.threads import deferToThread

from dnsrelay.config.values import switch
from dnsrelay.devices.directory import Directory
from dnsrelay.errors import UserError
from dnsrelay.history import visits
from dnsrelay.history.database import Senders
from dnsrelay.history.visits import Asked, NearbyBlock
from dnsrelay.identity import includes
from dnsrelay.web import arguments
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.clients import given_device, identity_of
from dnsrelay.web.context import ApiContext, Json, current_history
from dnsrelay.web.verdicts import explain, is_typable
from dnsrelay.wire import codes

_RECENT_SECONDS = 86400
_MAX_DEVICES = 10
_MAX_NAMES = 20


async def why(context: ApiContext, given: Arguments) -> Json:
    exact = given.get("exact", switch, False)
    name = given.need("name", arguments.logged_name if exact else arguments.asked_name)
    rdtype = given.get("type", codes.type_number, codes.A)
    client = await given_device(context, given)
    sender = await deferToThread(
        identity_of, context.relay.devices.directory, client or "127.0.0.1"
    )
    result = await explain(context, name, rdtype, sender, client)
    try:
        return result | {"visits": await _visits(context, name, rdtype, client)}
    # The verdict needs no history, and a history failure is already reported as a problem.
    except UserError:
        return result | {"visits": None}


async def _visits(context: ApiContext, name: str, rdtype: int, client: str) -> list[Json] | None:
    """Return the visits, the latest first, or None if history is off."""
    directory, history = context.relay.devices.directory, await current_history(context)
    if not history.days:
        return None
    site, since = name.removeprefix("www."), int(time.time()) - _RECENT_SECONDS

    def find_visitors() -> list[tuple[str, list[Asked]]]:
        found = list(_by_device(directory, visits.asked_for(history, site, since)).items())
        if client:
            found = [v for v in found if any(includes(client, one.sender) for one in v[1])]
        return found[:_MAX_DEVICES]

    visitors = await deferToThread(find_visitors)
    if not visitors:
        return []
    seen = [one.sender for _, asked in visitors for one in asked]
    senders = Senders(
        addresses=[one.address for one in seen],
        macs=[one.mac for one in seen if one.mac],
        names=[one.name for one in seen if one.name],
    )
    blocked = await deferToThread(
        lambda: _by_device(directory, visits.blocked_for(history, senders, since))
    )
    return await _all(
        _visit(context, name, rdtype, asked, blocked.get(key, [])) for key, asked in visitors
    )


def _by_device(directory: Directory, asked: list[Asked]) -> dict[str, list[Asked]]:
    found: dict[str, list[Asked]] = {}
    for one in asked:
        sender = directory.renamed(one.sender)
        found.setdefault(directory.key_of(sender), []).append(one._replace(sender=sender))
    return found


async def _visit(
    context: ApiContext, name: str, rdtype: int, asked: list[Asked], blocked: list[Asked]
) -> Json:
    sender = asked[0].sender
    client = await deferToThread(context.relay.devices.directory.client_for, sender)

    def find_blocks() -> tuple[int, list[NearbyBlock], list[NearbyBlock]]:
        moments = visits.visit_times(name.removeprefix("www."), visits.times_by_name(asked))
        times = visits.times_by_name(one for one in blocked if one.name != name)
        return moments[-1], visits.nearby(moments, times), visits.later(moments, times)

    async def still_blocked(blocks: list[NearbyBlock]) -> list[Json]:
        blocks = blocks[:_MAX_NAMES]
        verdicts = await _all(explain(context, one.name, codes.A, sender, client) for one in blocks)
        return [
            verdict
            | {"new": one.is_new, "other_minutes": one.other_minutes, "seconds": one.seconds}
            for one, verdict in zip(blocks, verdicts, strict=True)
            if verdict["verdict"] == "blocked" or verdict["upstream_blocks"]
        ]

    moment, around, afterwards = await deferToThread(find_blocks)
    result = await explain(context, name, rdtype, sender, client)
    nearby, later = await still_blocked(around), await still_blocked(afterwards)
    allow = _accidents([result, *(one for one in nearby if one["new"])], [result, *nearby, *later])
    command = f"dnsrelay allow {' '.join(allow)} --client {shlex.quote(client)} --for 1h"
    return result | {
        "time": moment,
        "rule_client": client,
        "nearby": nearby,
        "later": later,
        "allow": allow,
        "command": command if allow else "",
    }


def _accidents(suspects: list[Json], seen: list[Json]) -> list[str]:
    """Return the suspects that only a global list blocks.

    An allow rule covers subdomains, so the parent of a name that is blocked on purpose is left out.
    """
    on_purpose = [one["name"] for one in seen if one["blocked_by"] not in ("", "list")]
    return [
        one["name"]
        for one in suspects
        if one["blocked_by"] == "list"
        and arguments.is_host_name(one["name"])
        and is_typable(one["name"])
        and not any(name.endswith(f".{one['name']}") for name in on_purpose)
    ]


def _all(work: Iterable[Coroutine[Any, Any, Json]]) -> Deferred[list[Json]]:
    return gatherResults(map(Deferred.fromCoroutine, work), consumeErrors=True)
