"""The API calls that show and change the settings."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from twisted.internet.threads import deferToThread

from dnsrelay.config import values
from dnsrelay.config.entries import as_list
from dnsrelay.config.settings import OPTIONS, applicable_now
from dnsrelay.web import editing
from dnsrelay.web.arguments import Arguments
from dnsrelay.web.context import ApiContext, Document, Json
from dnsrelay.web.household import device_json, group_json

if TYPE_CHECKING:
    from dnsrelay.config.document import SettingsDocument

# None of them takes a path.
_EDITABLE = ("upstream", "fallback", "forward", "dnssec", "dnssec-skip", "safe-search")


def _field(key: str) -> str:
    return key.replace("-", "_")


def _values(context: ApiContext, document: SettingsDocument) -> Json:
    found: Json = {}
    for key in _EDITABLE:
        value = context.editor.flags.get(key, document.get(key))
        repeats = OPTIONS[key].repeats
        found[_field(key)] = (
            list(map(str, as_list(value))) if repeats else values.switch(str(value or 0))
        )
    return found


async def show(context: ApiContext, given: Arguments) -> Json:
    return await deferToThread(_shown, context)


def _shown(context: ApiContext) -> Json:
    editor = context.editor
    running = editor.settings()
    result: Json = {
        "file": str(running.config or ""),
        "problem": editor.settings_problem(),
        "flags": sorted(editor.flags),
    }
    data, document = editor.read()
    wanted = editor.read_settings(data) if data else running
    applicable, need_restart = applicable_now(wanted, running)
    last = editor.last_change()
    return result | {
        "unapplied": applicable != running,
        "need_restart": [problem.cause for problem in need_restart],
        "last_change": last and last.change._asdict(),
        "values": _values(context, document),
        "devices": [device_json(document, name) for name in document.names("device")],
        "groups": [group_json(document, name) for name in document.names("group")],
        "local_time": time.strftime("%a %H:%M %Z"),
    }


async def change(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but(*map(_field, _EDITABLE), "was")
    wanted: Json = {}
    for key in _EDITABLE:
        field, option = _field(key), OPTIONS[key]
        if field in given:
            read = given.texts if option.repeats else given.need
            wanted[key] = read(field, option.parse)

    def set_values(document: SettingsDocument) -> str:
        editing.check_unchanged(given, _values(context, document))
        for key, value in wanted.items():
            document.set((), key, value)
        return f"Changed {', '.join(wanted) or 'nothing'}"

    return await editing.edit(context, set_values)


async def revert(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but("change")
    change_id = given.get("change", str, "")
    return {"change": (await context.editor.revert(change_id))._asdict()}


async def backup(context: ApiContext, given: Arguments) -> Document:
    from dnsrelay.config.backup import make_backup  # tomlkit takes memory

    editor, rules = context.editor, await deferToThread(context.rules.current)
    _, document = await deferToThread(editor.read)
    data = await deferToThread(make_backup, document, editor.flags, editor.settings(), rules)
    return Document("application/zip", data)
