"""The API calls that name devices and set up groups."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnsrelay.config import entries, values
from dnsrelay.config.editor import Edit
from dnsrelay.config.entries import KINDS, as_list
from dnsrelay.config.household import DEVICE_NAME_FORM, GROUP_NAME
from dnsrelay.devices.directory import Directory
from dnsrelay.errors import UsageError, counted
from dnsrelay.identity import is_device_name, parse_client
from dnsrelay.policy.groups import Period
from dnsrelay.policy.moves import Move, Moves
from dnsrelay.web import editing
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json

if TYPE_CHECKING:
    from dnsrelay.config.document import SettingsDocument

_SWITCHES = {"safe_search": False, "strict": False, "inherit": True}  # with their defaults


def _texts(document: SettingsDocument, *place: str) -> list[str]:
    return list(map(str, as_list(document.get(*place))))


def device_json(document: SettingsDocument, name: str) -> Json:
    return {"name": name, "ids": _texts(document, "device", name, "ids")}


def group_json(document: SettingsDocument, name: str) -> Json:
    found: Json = {"name": name}
    for key in ("clients", "schedule"):
        found[key] = _texts(document, "group", name, key)
    for kind in KINDS:
        written = as_list(document.get("group", name, kind))
        found[kind] = [entries.ListEntry(name, kind, one).id for one in written]
    for field, default in _SWITCHES.items():
        value = document.get("group", name, field.replace("_", "-"))
        found[field] = default if value is None else values.switch(str(value))
    periods = map(Period.parse, found["schedule"])
    found["periods"] = [{"days": sorted(p.days), "start": p.start, "end": p.end} for p in periods]
    return found


def _device_name(text: str) -> str:
    if not is_device_name(text.strip()):
        raise ValueError(f"a device's name {DEVICE_NAME_FORM}")
    return text.strip()


def _group_name(text: str) -> str:
    if not GROUP_NAME.fullmatch(text.strip()):
        raise ValueError("a group's name may have letters, digits, - and _ only")
    return text.strip()


async def put_device(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but("name", "old_name", "ids", "groups", "was")
    name, old_name = given.need("name", _device_name), given.get("old_name", _device_name, "")
    ids = given.texts("ids", values.device_id)
    groups = given.texts("groups") if "groups" in given else None

    def change(document: SettingsDocument) -> Edit:
        stored_name = entries.find_name(document, "device", old_name)
        current = device_json(document, stored_name or name)
        place = entries.name_table(document, "device", name, old_name)
        editing.check_unchanged(given, current)
        if not (ids or ("ids" not in given and current["ids"])):
            raise UsageError("ids: a device needs a MAC or an address")
        if ids:
            document.set(place, "ids", ids)
        aliases = [old_name] if old_name else []
        if groups is not None:
            aliases += ids or current["ids"]
        entries.set_memberships(document, name, aliases, groups)
        moves = _device_moves(context.relay.devices.directory, name, stored_name, old_name, ids)
        return Edit(f"Saved the device {name}", moves)

    return await editing.edit(context, change)


def _device_moves(
    directory: Directory, name: str, stored_name: str, old_name: str, ids: list[str]
) -> Moves:
    """Return the moves that carry a device's rules from its old configured or leased name."""
    name, stored_name = name.lower(), stored_name.lower()
    ids = list(map(values.device_id, ids))
    forward, back = [], []
    if stored_name not in ("", name):
        forward.append(Move("client", stored_name, [name]))
        back.append(Move("client", name, [stored_name]))
    elif not stored_name:
        back.append(Move("client", name, ids))
    holders = [directory.find(one)[0] for one in ids]
    found_names = {old_name.lower(), *(holder.name.lower() for holder in holders)}
    places = {place for holder in holders for place in (holder.mac, holder.address) if place}
    for found in sorted(found_names - {"", name, stored_name} - directory.devices.keys()):
        # If another device has the same name, the rules also stay with that name.
        is_shared = any(places.isdisjoint(other[:2]) for other in directory.find(found))
        forward.append(Move("client", found, [name, found] if is_shared else [name]))
    return Moves(forward, back)


async def remove_device(context: ApiContext, given: Arguments) -> Json:
    wanted = given.need("name", str)

    def change(document: SettingsDocument) -> Edit:
        name = entries.existing_name(document, "device", wanted)
        # The device is still on the network, so its rules go to its MACs and addresses.
        ids = [values.device_id(one) for one in _texts(document, "device", name, "ids")]
        entries.set_memberships(document, name, [], groups=[])
        document.remove(("device", name))
        return Edit(f"Removed the device {name}", Moves([Move("client", name.lower(), ids)]))

    return await editing.edit(context, change)


async def put_group(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but("name", "old_name", "clients", "schedule", *KINDS, *_SWITCHES, "was")
    name, old_name = given.need("name", _group_name), given.get("old_name", _group_name, "")
    checks: Json = {"clients": parse_client, **dict.fromkeys(KINDS, str), "schedule": Period.parse}
    wanted: Json = {key: given.texts(key, checks[key]) for key in checks if key in given}
    wanted |= {field: given.need(field, values.switch) for field in _SWITCHES if field in given}

    def change(document: SettingsDocument) -> Edit:
        stored_name = old_name and entries.existing_name(document, "group", old_name)
        place = entries.name_table(document, "group", name, old_name)
        if not old_name:
            document.set(place, "clients", [])
        current = group_json(document, name)
        editing.check_unchanged(given, current | {"name": stored_name or name})
        for field, value in wanted.items():
            if value != current[field]:
                if field in KINDS:
                    value = entries.written_lists(document, name, field, value)
                document.set(place, field.replace("_", "-"), value)
        summary = f"Saved the group {name}"
        if stored_name == name:
            return Edit(summary)
        if kept := sum(rule.group == name for rule in context.rules.current()):
            summary += f", which gets the {counted(kept, 'rule')} that had been kept for that name"
        forward = [Move("group", stored_name, [name])] if stored_name else []
        back = Move("group", name, [stored_name] if stored_name else [])
        return Edit(summary, Moves(forward, [back]))

    return await editing.edit(context, change)


async def remove_group(context: ApiContext, given: Arguments) -> Json:
    wanted = given.need("name", str)

    def change(document: SettingsDocument) -> Edit:
        name = entries.existing_name(document, "group", wanted)
        document.remove(("group", name))
        return Edit(f"Removed the group {name}", Moves([Move("group", name, [])]))

    return await editing.edit(context, change)
