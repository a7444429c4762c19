"""The lists, devices and groups in a settings file, and the changes that can be made to them."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from dnsrelay.config import values
from dnsrelay.errors import NotFoundError, UsageError, printable
from dnsrelay.identity import parse_client
from dnsrelay.lists.sources.spec import ListSpec

if TYPE_CHECKING:
    from dnsrelay.config.document import SettingsDocument
    from dnsrelay.config.folding import Place

KINDS = ("blacklist", "allowlist")


def as_list(value: Any) -> list[Any]:
    """Return the value as a list. A setting that may repeat may also be a single value."""
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


class ListEntry(NamedTuple):
    """One block list or allow list, as it is written in the settings file."""

    group: str  # empty if the list applies to everyone
    kind: str
    written: Any  # a string, or a TOML table with a `source` key

    @property
    def table(self) -> dict[str, Any]:
        return self.written if isinstance(self.written, dict) else {"source": self.written}

    @property
    def id(self) -> str:
        """The list's id in the API. It is a digest, as the source may be a path or hold a key."""
        return hashlib.sha256(str(self.table["source"]).encode()).hexdigest()[:12]

    @property
    def enabled(self) -> bool:
        return values.list_table(self.table) is not None

    @property
    def place(self) -> Place:
        return ("group", self.group) if self.group else ()

    def switched(self, on: bool) -> Any:
        table = {key: value for key, value in self.table.items() if key != "enabled"}
        if not on:
            return table | {"enabled": False}
        return table if len(table) > 1 else table["source"]

    def same_source(self, spec: ListSpec) -> bool:
        return values.list_source(self.table["source"]).source == spec.source


def list_entries(document: SettingsDocument) -> Iterator[ListEntry]:
    for group in ["", *document.names("group")]:
        for kind in KINDS:
            place = ListEntry(group, kind, "").place
            yield from (ListEntry(group, kind, one) for one in as_list(document.get(*place, kind)))


def _lists_beside(document: SettingsDocument, entry: ListEntry) -> list[ListEntry]:
    return [one for one in list_entries(document) if one[:2] == entry[:2]]


def add_list(document: SettingsDocument, new: ListEntry) -> None:
    if new.group:
        existing_name(document, "group", new.group)
    beside = _lists_beside(document, new)
    if any(one.same_source(values.list_source(new.table["source"])) for one in beside):
        raise UsageError("that list is there already")
    document.set(new.place, new.kind, [one.written for one in [*beside, new]])


def find_list(document: SettingsDocument, list_id: str, group: str, kind: str) -> ListEntry:
    for entry in list_entries(document):
        if (entry.id, entry.group, entry.kind) == (list_id, group, kind):
            return entry
    raise NotFoundError("the settings file has no such list. Look at the lists again.")


def replace_list(document: SettingsDocument, old: ListEntry, written: Any) -> None:
    """Replace the entry `old` with `written`, or remove it if `written` is None."""
    kept = [written if one == old else one.written for one in _lists_beside(document, old)]
    document.set(old.place, old.kind, [one for one in kept if one is not None])


def written_lists(
    document: SettingsDocument, group: str, kind: str, given: Sequence[str]
) -> list[Any]:
    """Return the lists in `given` in the form in which the settings file writes them.

    Each item of `given` is the id of a list in the file, a URL, or a name in the catalogue.
    """
    entries = list(list_entries(document))
    known = {entry.id: entry.switched(on=True) for entry in entries}
    known |= {entry.id: entry.written for entry in entries if entry[:2] == (group, kind)}
    try:
        for text in set(given) - known.keys():
            values.remote_list(text)
    except ValueError as error:
        raise UsageError(f"{kind}: {printable(str(error))}") from None
    return [known.get(text, text) for text in dict.fromkeys(given)]


def find_name(document: SettingsDocument, kind: str, name: str) -> str:
    """Return a device's or group's name as the file spells it, or "" if it is not there."""
    names = document.names(kind)
    return name if name in names else next((n for n in names if n.lower() == name.lower()), "")


def existing_name(document: SettingsDocument, kind: str, name: str) -> str:
    if found := find_name(document, kind, name):
        return found
    raise NotFoundError(f"the settings file has no {kind} {printable(name, 80)!r}")


def name_table(document: SettingsDocument, kind: str, name: str, old_name: str) -> Place:
    """Return the place of a device's or group's table, renaming `old_name` if the file has it."""
    old, holder = find_name(document, kind, old_name), find_name(document, kind, name)
    if holder and holder != old:
        raise UsageError(f"there is a {kind} called {holder} already. Choose another name.")
    if old and old != name:
        document.rename((kind, old), name)
    return kind, name


def set_memberships(
    document: SettingsDocument, name: str, aliases: Sequence[str], groups: Sequence[str] | None
) -> None:
    """Make the device a member of exactly these groups, and replace its `aliases` with `name`.

    If `groups` is None, the device stays in its current groups.
    """
    wanted = [existing_name(document, "group", group) for group in groups or ()]
    same = {parse_client(alias) for alias in (name, *aliases)}
    for group in document.names("group"):
        clients = as_list(document.get("group", group, "clients"))
        renamed = [name if parse_client(str(one)) in same else one for one in clients]
        if groups is not None:
            renamed = [*renamed, name] if group in wanted else [c for c in renamed if c != name]
        if (new := list(dict.fromkeys(renamed))) != clients:
            document.set(("group", group), "clients", new)
