"""The API calls that show and change the settings."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from twisted.internet.threads import deferToThread

from dnsrelay.config import values
from dnsrelay.config.editor import keeping_lost_table
from dnsrelay.config.entries import as_list
from dnsrelay.config.options import Option, ValueKind
from dnsrelay.config.settings import OPTIONS, applicable_now
from dnsrelay.web import editing
from dnsrelay.web.arguments import Arguments, one_line
from dnsrelay.web.context import ApiContext, Document, Json
from dnsrelay.web.household import device_json, group_json

if TYPE_CHECKING:
    from dnsrelay.config.document import SettingsDocument


def _fields() -> dict[str, tuple[str, Option]]:
    """The editable settings by their names in JSON, each with its key in the file."""
    editable = ((key, option) for key, option in OPTIONS.items() if option.editable)
    return {key.replace("-", "_"): (key, option) for key, option in editable}


def _values(context: ApiContext, document: SettingsDocument) -> Json:
    return {
        field: _as_json(option, context.editor.flags.get(key, document.get(key)))
        for field, (key, option) in _fields().items()
    }


def _as_json(option: Option, value: object) -> object:
    """Convert a value from the settings file to JSON. An unset value becomes [], false or ""."""
    if option.repeats:
        return list(map(str, as_list(value)))
    if option.kind is ValueKind.SWITCH:
        return values.switch(str(value or 0))
    if value is None:
        return ""
    # The file may spell a choice in any letter case, but a form knows only the declared spelling.
    return str(option.parse(str(value)) if option.kind is ValueKind.CHOICE else value)


def _from_json(option: Option, given: Arguments, field: str) -> object:
    """The value to write into the file, or None to go back to the default."""
    if option.repeats:
        return given.texts(field, option.parse)
    if option.kind is ValueKind.SWITCH:
        return given.need(field, option.parse)
    parsed = given.get(field, option.parse, None)
    if parsed is None or option.kind is ValueKind.NUMBER:
        return parsed
    return str(parsed) if option.kind is ValueKind.CHOICE else given.need(field, one_line)


def _declaration(field: str, key: str, option: Option) -> Json:
    return {
        "name": field,
        "key": key,
        "label": option.label,
        "hint": option.hint,
        "kind": option.kind,
        "repeats": option.repeats,
        "choices": option.choices,
        "default": option.default_text,
    }


async def show(context: ApiContext, given: Arguments) -> Json:
    return await deferToThread(_shown, context)


def _shown(context: ApiContext) -> Json:
    from dnsrelay.config.backup import missing_files  # tomlkit takes memory

    editor = context.editor
    running = editor.settings()
    result: Json = {
        "file": str(running.config or ""),
        "problem": editor.settings_problem(),
        "flags": sorted(editor.flags),
    }
    data, document = editor.read()
    wanted = editor.read_settings(data) if data else running
    applicable, need_restart = applicable_now(keeping_lost_table(wanted, running), running)
    undo_log = editor.undo_log()
    last = undo_log.last()
    return result | {
        "unapplied": applicable != running,
        "need_restart": [problem.cause for problem in need_restart],
        "last_change": last and last.change._asdict(),
        "undoable": [step.change._asdict() for step in undo_log.undoable()],
        "backup_lacks": missing_files(document, running),
        "values": _values(context, document),
        "fields": [_declaration(field, *declared) for field, declared in _fields().items()],
        "devices": [device_json(document, name) for name in document.names("device")],
        "groups": [group_json(document, name) for name in document.names("group")],
        "local_time": time.strftime("%a %H:%M %Z"),
    }


async def change(context: ApiContext, given: Arguments) -> Json:
    fields = _fields()
    given.refuse_all_but(*fields, "was")
    wanted = {
        key: _from_json(option, given, field)
        for field, (key, option) in fields.items()
        if field in given
    }

    def set_values(document: SettingsDocument) -> str:
        editing.check_unchanged(given, _values(context, document))
        for key, value in wanted.items():
            if value is None:
                document.unset(key)
            else:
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
