"""The API calls that show, add, switch and remove lists."""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING

from twisted.internet.threads import deferToThread

from dnsrelay.config import entries, values
from dnsrelay.config.entries import KINDS, ListEntry
from dnsrelay.config.options import parse_value
from dnsrelay.config.settings import OPTIONS
from dnsrelay.errors import ConflictError, NotFoundError
from dnsrelay.history.listhits import Hits
from dnsrelay.lists.sources import catalog
from dnsrelay.lists.sources.downloads import HeldBack
from dnsrelay.lists.sources.spec import ListSpec
from dnsrelay.policy.sources import SourceStatus
from dnsrelay.web import editing
from dnsrelay.web.arguments import Arguments, one_line
from dnsrelay.web.context import ApiContext, Json

if TYPE_CHECKING:
    from dnsrelay.config.document import SettingsDocument


def statuses(context: ApiContext) -> list[Json]:
    """Return the status of each table and list that is in use."""
    totals = context.history.list_hits.totals()
    return [
        _status(context, one, totals.get(one.name, Hits()))
        for one in context.relay.policy.statuses()
    ]


def _status(context: ApiContext, source: SourceStatus, hits: Hits) -> Json:
    return {
        "name": source.name,
        "kind": source.kind,
        "rules": source.report.rules,
        "skipped": source.report.skipped,
        "age": source.updated and max(round(time.time() - source.updated), 0),
        "hits": context.history.counts.decided_by(source.name),
        "total_hits": hits.all,
        "unique_hits": hits.unique,
        "problem": source.problem,
        "fetching": source.fetching,
        "held_back": source.held_back and {"rules": source.held_back.rules},
    }


def _spec(context: ApiContext, entry: ListEntry) -> ListSpec:
    folder = (context.editor.settings().config or Path()).parent
    spec: ListSpec = parse_value("", OPTIONS[entry.kind], entry.switched(on=True), folder)[0]
    return spec


def _title(context: ApiContext, entry: ListEntry) -> str:
    return _spec(context, entry).label + (f" for {entry.group}" if entry.group else "")


async def show(context: ApiContext, given: Arguments) -> Json:
    """Return the lists in the settings file, then the lists from flags, which have no id."""
    _, document = await deferToThread(context.editor.read)
    context.relay.journal.flush()
    specs = [source.spec for source in context.relay.policy.statuses()]
    in_use = {spec: status for spec, status in zip(specs, statuses(context), strict=True) if spec}
    rows, listed = [], set()
    for entry in entries.list_entries(document):
        if entry.group or entry.kind not in context.editor.flags:
            spec = _spec(context, entry)
            status = in_use.get(spec) if entry.enabled else None
            rows.append(_row(spec, entry, status) | {"id": entry.id, "enabled": entry.enabled})
            listed.add((entry.kind, entry.group, spec))
    running = context.editor.settings()
    for kind in KINDS:
        for spec in getattr(running, kind):
            if (kind, "", spec) not in listed:
                rows.append(_row(spec, ListEntry("", kind, ""), in_use.get(spec)))
    offered = [
        {"source": catalog.PREFIX + name, "about": about} for name, about in catalog.ABOUT.items()
    ]
    return {"lists": rows, "catalog": offered}


def _row(spec: ListSpec, entry: ListEntry, status: Json | None) -> Json:
    name = status["name"] if status else spec.label
    return {
        "id": "",
        "name": name,
        "kind": entry.kind,
        "group": entry.group,
        "enabled": True,
        "status": status,
    }


def _kind(text: str) -> str:
    if text not in KINDS:
        raise ValueError("it must be blacklist or allowlist")
    return text


def _place(given: Arguments) -> tuple[str, str]:
    return given.get("group", str, ""), given.get("kind", _kind, "blacklist")


async def add(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but("source", "name", "group", "kind")
    given.need("source", values.remote_list)
    source, name = given.need("source", str.strip), given.get("name", one_line, "")
    entry = ListEntry(*_place(given), {"source": source, "name": name} if name else source)

    def change(document: SettingsDocument) -> str:
        entries.add_list(document, entry)
        return f"Added the list {_title(context, entry)}"

    return await editing.edit(context, change)


async def switch(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but("list", "group", "kind", "enabled")
    wanted, enabled = (
        (given.need("list", str), *_place(given)),
        given.need("enabled", values.switch),
    )

    def change(document: SettingsDocument) -> str:
        entry = entries.find_list(document, *wanted)
        entries.replace_list(document, entry, entry.switched(enabled))
        return f"Switched {'on' if enabled else 'off'} the list {_title(context, entry)}"

    return await editing.edit(context, change)


async def remove(context: ApiContext, given: Arguments) -> Json:
    given.refuse_all_but("list", "group", "kind")
    wanted = given.need("list", str), *_place(given)

    def change(document: SettingsDocument) -> str:
        entry = entries.find_list(document, *wanted)
        entries.replace_list(document, entry, None)
        return f"Removed the list {_title(context, entry)}"

    return await editing.edit(context, change)


async def refresh(context: ApiContext, given: Arguments) -> Json:
    name = given.need("name", str)
    shown = given.get("rules", values.number(0, 10**9), None)
    held = _accept(context, name, shown) if given.get("accept", values.switch, False) else None
    await context.relay.policy.refresh_list(name)
    for status in statuses(context):
        if status["name"] == name:
            if held and status["rules"] != held.rules:  # for example, a fetch was under way
                why = status["problem"].rstrip(".") or "a good download has replaced it"
                raise ConflictError(f"{name} is not accepted: {why}. See: dnsrelay status")
            return {"status": status}
    raise NotFoundError("no list of that name is in use. See: dnsrelay status")


def _accept(context: ApiContext, name: str, shown_rules: int | None) -> HeldBack | None:
    for source in context.relay.policy.statuses():
        if source.name == name:
            if source.held_back is None:
                raise ConflictError(f"no download of {name} is held back. See: dnsrelay status")
            if shown_rules not in (None, source.held_back.rules):
                raise ConflictError(
                    f"another download of {name} has come meanwhile, so nothing was accepted. "
                    "Check the list again."
                )
            source.held_back.accepted = True
            return source.held_back
    return None
