"""The API call that lists the devices."""

from collections.abc import Mapping

from twisted.internet.threads import deferToThread

from dnsrelay.history.counts import Totals
from dnsrelay.identity import Identity
from dnsrelay.policy.groups import groups_of
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json, current_history


async def devices(context: ApiContext, given: Arguments) -> Json:
    """List the devices, the most recently seen first.

    Devices that are in the settings or the leases but have sent no query come last.
    """
    history = await current_history(context)
    totals = (
        await deferToThread(history.clients) if history.days else context.history.clients.totals
    )
    totals = totals.copy()
    found = await deferToThread(
        lambda: by_device(context, totals, context.relay.devices.directory.known())
    )
    return {"days": history.days, "devices": found}


def by_device(
    context: ApiContext, totals: Mapping[Identity, Totals], known: list[Identity]
) -> list[Json]:
    """Add up the totals for each device. Do not call this on the reactor thread."""
    directory = context.relay.devices.directory
    latest_first = sorted(totals.items(), key=lambda item: -item[1].last)
    senders = [(directory.renamed(past), counts) for past, counts in latest_first]
    parts: dict[str, list[tuple[Identity, Totals]]] = {}
    for identity, counts in [*senders, *((identity, Totals()) for identity in known)]:
        parts.setdefault(directory.key_of(identity), []).append((identity, counts))
    return [_device_json(context, key, *zip(*part, strict=True)) for key, part in parts.items()]


def _device_json(
    context: ApiContext, key: str, identities: tuple[Identity, ...], totals: tuple[Totals, ...]
) -> Json:
    directory, groups = context.relay.devices.directory, context.relay.policy.current().groups
    addresses = [one.address for one in identities if one.address]
    held = [
        address
        for address in addresses
        if directory.key_of(directory.identify(address)) in (key, address)
    ]
    in_groups = (group.name for one in identities for group in groups_of(one, groups))
    device = directory.devices.get(key)
    return {
        "name": directory.current_name(identities),
        "client": device.name if device else key,
        "ids": list(device.ids) if device else [],
        "macs": list(dict.fromkeys(one.mac for one in identities if one.mac)),
        "addresses": list(dict.fromkeys(held)),
        "groups": list(dict.fromkeys(in_groups)),
        "queries": sum(one.queries for one in totals),
        "blocked": sum(one.blocked for one in totals),
        "last_seen": totals[0].last or None,
    }
