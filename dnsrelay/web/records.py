"""The API calls that show and change the records of the table."""

import datetime
import time
from collections.abc import Callable
from pathlib import Path

from twisted.internet.threads import deferToThread

from dnsrelay.config.editor import Edit
from dnsrelay.config.values import number
from dnsrelay.devices.leaseformats import host_label
from dnsrelay.errors import NotFoundError, UsageError, printable
from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.compiling.text import NO_END, editable_text, with_text
from dnsrelay.lists.tables.records import TableRecord, with_line_replaced, with_record
from dnsrelay.lists.tables.table import Table, TableEntry
from dnsrelay.policy.moves import Move, Moves
from dnsrelay.web.arguments import Arguments, name_part
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.wire.reply import LOCAL_TTL

_MAX_NAMES = 500
_FIELDS = ("name", "type", "value", "ttl")


async def show(context: ApiContext, given: Arguments) -> Json:
    part, editor = given.get("name", name_part, ""), context.editor
    found: list[TableEntry] = []
    for file in context.relay.policy.current().table.files:
        found += await deferToThread(file.first_entries, _MAX_NAMES + 1, part)
    table = await deferToThread(editor.main_table)
    return {
        "file": str(table or ""),
        "problem": await deferToThread(editor.table_problem, table),
        "records": list(map(_record_json, found[:_MAX_NAMES])),
        "more": len(found) > _MAX_NAMES,
    }


def _record_json(entry: TableEntry) -> Json:
    record = TableRecord.of(entry)
    ends = record.last_day != NO_END
    return {field: getattr(record, field) for field in _FIELDS} | {
        "blocks": entry.blocks,
        "through": str(datetime.date.fromordinal(record.last_day)) if ends else "",
    }


def _record(given: Arguments, ttl: int = LOCAL_TTL) -> TableRecord:
    name, kind, value = (
        given.need("name", str),
        given.get("type", str, ""),
        given.need("value", str),
    )
    try:
        return TableRecord.parse(name, kind, value, given.get("ttl", number(0, 2**31 - 1), ttl))
    except ValueError as error:
        raise UsageError(printable(str(error))) from None


def _entries_of(table: Table, name: str) -> list[TableEntry]:
    return [entry for file in table.files for entry in file.entries_of(name)]


def _check_fits(context: ApiContext, new: TableRecord, old: TableRecord | None = None) -> None:
    for other in map(TableRecord.of, _entries_of(context.relay.policy.current().table, new.name)):
        if old and other.key == old.key:
            continue
        if other.key == new.key:
            raise UsageError("the table has that record already")
        if "CNAME" in (other.type, new.type):
            raise UsageError(f"{new.name} has a {other.type} record, and an alias must stand alone")


async def add(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but(*_FIELDS)
    record = _record(given)

    def change(data: bytes) -> tuple[bytes, Edit]:
        _check_fits(context, record)
        content = with_text(data, with_record(editable_text(data), record))
        return content, Edit(f"Added {record.name}")

    return await _edit(context, await deferToThread(context.editor.main_table), change)


async def replace(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but(*_FIELDS, "old")
    if "old" not in given:
        raise UsageError("old is missing")
    old, path = _find(context, _record(Arguments(given.mapping("old"))))
    new = _record(given, old.ttl)._replace(last_day=old.last_day)

    def change(data: bytes) -> tuple[bytes, Edit]:
        _check_fits(context, new, old)
        content = _replaced(old, new, data)
        return content, Edit(f"Changed {old.name}", _moves(context, old, new))

    return await _edit(context, path, change)


async def remove(context: ApiContext, given: Arguments) -> Json:
    old, path = _find(context, _record(given))

    def change(data: bytes) -> tuple[bytes, Edit]:
        return _replaced(old, None, data), Edit(f"Removed {old.name}", _moves(context, old, None))

    return await _edit(context, path, change)


def _moves(context: ApiContext, old: TableRecord, new: TableRecord | None) -> Moves:
    """If this record gives a device its name, return the moves that keep the device's rules."""
    directory, label = context.relay.devices.directory, host_label(old.name)
    if old.type not in ("A", "AAAA") or label in directory.devices:
        return Moves()
    if not context.rules.indexed.any_for((label, ""), time.time()):
        return Moves()
    holder = directory.identify(old.value)
    if holder.name != label or (new and host_label(new.name) == label):
        return Moves()
    new_label = host_label(new.name) if new and new.value == old.value else ""
    target = new_label if new_label and new_label not in directory.devices else old.value
    is_shared = any(other.address != old.value for other in directory.find(label))
    back = [Move("client", new_label, [label])] if target == new_label else []
    return Moves([Move("client", label, [target, label] if is_shared else [target])], back)


async def _edit(
    context: ApiContext, path: Path | None, change: Callable[[bytes], tuple[bytes, Edit]]
) -> Json:
    return {"change": (await context.editor.edit_table(path, change))._asdict()}


def _find(context: ApiContext, wanted: TableRecord) -> tuple[TableRecord, Path]:
    paths = {printable(str(path)): path for path in context.editor.settings().hosts}
    for entry in _entries_of(context.relay.policy.current().table, wanted.name):
        if (record := TableRecord.of(entry)).key == wanted.key:
            return record, paths[entry.source]
    raise _gone()


def _gone() -> NotFoundError:
    return NotFoundError("the table has no such record. Check the current records.")


def _replaced(old: TableRecord, new: TableRecord | None, data: bytes) -> bytes:
    """Replace or remove a record. Other records on the same line are kept, each on its own line."""
    entries = IndexStore().table_of(data, "").entries
    lines = {e.line for e in entries if e.name == old.name and TableRecord.of(e).key == old.key}
    if not lines:
        raise _gone()
    text = editable_text(data)
    for line in sorted(lines, reverse=True):
        records = (TableRecord.of(entry) for entry in entries if entry.line == line)
        kept = (new if record.key == old.key else record for record in records)
        text = with_line_replaced(text, line, list(filter(None, kept)))
    return with_text(data, text)
