"""The API calls that name devices and set up groups."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnsrelay.config import entries, values
from dnsrelay.config.entries import KINDS, as_list
from dnsrelay.config.household import DEVICE_NAME_FORM, GROUP_NAME
from dnsrelay.errors import UsageError
from dnsrelay.policy.groups import Period
from dnsrelay.web import editing
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.wire.identity import is_device_name, parse_client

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
        found[kind] = [one.id for one in entries.list_entries(document) if one[:2] == (name, kind)]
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

    def change(document: SettingsDocument) -> str:
        place = entries.name_table(document, "device", name, old_name)
        current = device_json(document, name)
        editing.check_unchanged(given, current)
        if not (ids or ("ids" not in given and current["ids"])):
            raise UsageError("ids: a device needs a MAC or an address")
        if ids:
            document.set(place, "ids", ids)
        aliases = [old_name] if old_name else []
        if groups is not None:
            aliases += ids or current["ids"]
        entries.set_memberships(document, name, aliases, groups)
        return f"Saved the device {name}"

    return await editing.edit(context, change)


async def remove_device(context: ApiContext, given: Arguments) -> Json:
    wanted = given.need("name", str)

    def change(document: SettingsDocument) -> str:
        name = entries.existing_name(document, "device", wanted)
        entries.set_memberships(document, name, [], groups=[])
        document.remove(("device", name))
        return f"Removed the device {name}"

    return await editing.edit(context, change)


async def put_group(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but("name", "old_name", "clients", "schedule", *KINDS, *_SWITCHES, "was")
    name, old_name = given.need("name", _group_name), given.get("old_name", _group_name, "")
    checks: Json = {"clients": parse_client, **dict.fromkeys(KINDS, str), "schedule": Period.parse}
    wanted: Json = {key: given.texts(key, checks[key]) for key in checks if key in given}
    wanted |= {field: given.need(field, values.switch) for field in _SWITCHES if field in given}

    def change(document: SettingsDocument) -> str:
        if old_name:
            entries.existing_name(document, "group", old_name)
        place = entries.name_table(document, "group", name, old_name)
        if not old_name:
            document.set(place, "clients", [])
        current = group_json(document, name)
        editing.check_unchanged(given, current)
        for field, value in wanted.items():
            if value != current[field]:
                if field in KINDS:
                    value = entries.written_lists(document, name, field, value)
                document.set(place, field.replace("_", "-"), value)
        return f"Saved the group {name}"

    return await editing.edit(context, change)


async def remove_group(context: ApiContext, given: Arguments) -> Json:
    wanted = given.need("name", str)

    def change(document: SettingsDocument) -> str:
        name = entries.existing_name(document, "group", wanted)
        document.remove(("group", name))
        return f"Removed the group {name}"

    return await editing.edit(context, change)
