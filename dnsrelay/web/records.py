"""The API calls that show and change the records of the table."""

import datetime
import time
import unicodedata
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from twisted.internet.threads import deferToThread

from dnsrelay.config.editor import Edit
from dnsrelay.config.values import number
from dnsrelay.devices.leaseformats import host_label
from dnsrelay.errors import NotFoundError, UsageError, printable
from dnsrelay.lists.compiling.indexstore import IndexStore
from dnsrelay.lists.compiling.text import NO_END
from dnsrelay.lists.rule import Rank, Rule
from dnsrelay.lists.tables.checks import check_record
from dnsrelay.lists.tables.editing import with_record, with_record_replaced
from dnsrelay.lists.tables.records import TableRecord
from dnsrelay.lists.tables.table import TableEntry, display_name
from dnsrelay.policy.moves import Move, Moves
from dnsrelay.policy.verdict import judge
from dnsrelay.policy.view import View
from dnsrelay.web.arguments import Arguments, name_part
from dnsrelay.web.context import ApiContext, Json
from dnsrelay.wire import codes
from dnsrelay.wire.reply import LOCAL_TTL

_PAGE_SIZE = 500
_FIELDS = ("name", "type", "value", "ttl")


async def show(context: ApiContext, given: Arguments) -> Json:
    typed = unicodedata.normalize("NFKC", given.get("name", str, "")).strip().lower()
    parts = {given.get("name", name_part, ""), typed}
    offset = given.get("offset", number(0, 2**31 - 1), 0)
    limit = given.get("limit", number(1, _PAGE_SIZE), _PAGE_SIZE)
    policy, editor = context.relay.policy.current(), context.editor
    found = islice(policy.table.search(parts), offset, offset + limit + 1)
    records = await deferToThread(lambda: [_record_json(one, policy.today) for one in found])
    table = await deferToThread(editor.main_table)
    return {
        "file": str(table or ""),
        "problem": await deferToThread(editor.table_problem, table),
        "records": records[:limit],
        "more": len(records) > limit,
    }


def _record_json(entry: TableEntry, today: int) -> Json:
    record = TableRecord.of(entry)
    ends = record.last_day != NO_END
    return {field: getattr(record, field) for field in _FIELDS} | {
        "blocks": entry.blocks,
        "through": str(datetime.date.fromordinal(record.last_day)) if ends else "",
        "expired": record.last_day < today,
        "display_name": display_name(record.name),
        "display_value": record.display_value,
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


async def add(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but(*_FIELDS)
    record = _record(given)
    name = display_name(record.name)

    def change(data: bytes) -> tuple[bytes, Edit]:
        policy = context.relay.policy.current()
        check_record(policy.table, policy.today, record, None)
        # A second line for an expired record would be listed twice, so renew the first line.
        if _matching(policy.table.entries_of(record.name), record):
            for entry in _entries_in(data, record)[-1:]:
                old = TableRecord.of(entry)
                new = record if "ttl" in given else record._replace(ttl=old.ttl)
                content = with_record_replaced(data, [entry.line], old, new)
                return content, Edit(f"Renewed the expired record of {name}, with no end date")
        return with_record(data, record), Edit(f"Added {name}")

    result = await _edit(context, await deferToThread(context.editor.main_table), change)
    return result | {"warnings": _warnings(context, record)}


async def replace(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but(*_FIELDS, "old")
    if "old" not in given:
        raise UsageError("old is missing")
    old, path = _find(context, _record(Arguments(given.mapping("old"))))
    new = _record(given, old.ttl)._replace(last_day=old.last_day)

    def change(data: bytes) -> tuple[bytes, Edit]:
        policy = context.relay.policy.current()
        check_record(policy.table, policy.today, new, old)
        content = _replaced(old, new, data)
        return content, Edit(f"Changed {display_name(old.name)}", _moves(context, old, new))

    return await _edit(context, path, change) | {"warnings": _warnings(context, new)}


async def remove(context: ApiContext, given: Arguments) -> Json:
    old, path = _find(context, _record(given))

    def change(data: bytes) -> tuple[bytes, Edit]:
        summary = f"Removed {display_name(old.name)}"
        return _replaced(old, None, data), Edit(summary, _moves(context, old, None))

    return await _edit(context, path, change)


def _warnings(context: ApiContext, record: TableRecord) -> list[str]:
    """Return the reasons why devices will not get a record that was saved."""
    policy, name = context.relay.policy.current(), display_name(record.name)
    if record.last_day < policy.today:
        day = datetime.date.fromordinal(record.last_day)
        return [f"The record of {name} expired after {day}. Add it again to renew it."]
    if record.value in ("0.0.0.0", "::"):
        return []
    asked = {record.name: codes.type_number(record.type)}
    if record.type == "CNAME":
        asked = {record.name: codes.A, record.value.removesuffix("."): codes.A}
    warnings = []
    for host, rdtype in asked.items():
        views = {"": policy.view_for([])}
        if not _block(views[""], host, rdtype):
            views = {f" for the group {g.name}": policy.view_for([g]) for g in policy.groups}
        for whom, view in views.items():
            if rule := _block(view, host, rdtype):
                warnings.append(
                    f"The name {display_name(host)} is blocked{whom} by {rule}. "
                    "Allow the name or remove that block, so that the record can be used."
                )
    return warnings


def _block(view: View, name: str, rdtype: int) -> Rule | None:
    """Return the rule that blocks a name. A pause is ignored, because it will end."""
    rules = [rule for rule in judge(view, name, rdtype).rules if rule.rank is not Rank.PAUSE]
    return rules[0] if rules and rules[0].blocks else None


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
    policy = context.relay.policy.current()
    entries = _matching(policy.table.entries_of(wanted.name), wanted)
    if not entries:
        raise _gone()
    entry = min(entries, key=lambda one: one.last_day < policy.today)
    return TableRecord.of(entry), paths[entry.source]


def _matching(entries: list[TableEntry], record: TableRecord) -> list[TableEntry]:
    return [entry for entry in entries if TableRecord.of(entry).key == record.key]


def _entries_in(data: bytes, record: TableRecord) -> list[TableEntry]:
    return _matching(IndexStore().table_of(data, "").entries_of(record.name), record)


def _gone() -> NotFoundError:
    return NotFoundError("the table has no such record. Check the current records.")


def _replaced(old: TableRecord, new: TableRecord | None, data: bytes) -> bytes:
    lines = [entry.line for entry in _entries_in(data, old)]
    if not lines:
        raise _gone()
    return with_record_replaced(data, lines, old, new)
