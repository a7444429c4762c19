"""Editing the settings file and the tables of a running relay, and undoing the last change."""

from __future__ import annotations

import difflib
import hashlib
import os
import time
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from twisted.internet.defer import DeferredLock
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.config.file import is_properties, toml_text
from dnsrelay.config.flags import Flags
from dnsrelay.config.settings import Settings
from dnsrelay.errors import ConflictError, NotFoundError, UserError, counted, explain
from dnsrelay.lists.compiling.text import editable_text, with_text
from dnsrelay.lists.sources.unpack import unpacked
from dnsrelay.platform import system
from dnsrelay.policy.moves import MovedRules, Moves
from dnsrelay.policy.rulefile import FileEdit
from dnsrelay.policy.rulestore import RuleStore
from dnsrelay.storage import files, hangs
from dnsrelay.storage.userfiles import read_file
from dnsrelay.storage.writing import rewrite_file

if TYPE_CHECKING:
    from dnsrelay.config.document import SettingsDocument

VERSION = 1


class CannotEditError(UserError):
    """The relay cannot edit the file. `lines` shows the user how to make the change by hand."""

    def __init__(self, reason: str, lines: str) -> None:
        super().__init__(reason)
        self.lines = lines


class Change(NamedTuple):
    """An edit that was made to a file, as it is reported to the user."""

    id: str  # a digest of the file's content after the change
    summary: str
    time: float
    file: str


class Edit(NamedTuple):
    """The summary of an edit, and the devices or groups that it renamed, added or removed."""

    summary: str
    moves: Moves = Moves()


class LastChange(NamedTuple):
    """The most recent change, with what is needed to undo it."""

    change: Change
    earlier: bytes  # the file's content before the change
    moved_rules: bool


class Editor:
    """Edits the settings file and the tables, and applies each change to the running relay.

    The file is read again for each change, so edits that were made by hand are kept.

    `prepare(content)` gets the relay ready for a settings file with that content, and may fail. It
    returns a function that applies the settings and cannot fail. Reloads hold the same `lock`.
    """

    def __init__(
        self,
        flags: Flags,
        settings: Callable[[], Settings],
        read_settings: Callable[[bytes], Settings],
        prepare: Callable[[bytes], Awaitable[Callable[[], None]]],
        reload_tables: Callable[[], Awaitable[None]],
        rules: RuleStore,
        previous: Path,
        lock: DeferredLock,
    ) -> None:
        self.flags = flags
        self.settings = settings
        self.read_settings = read_settings
        self._prepare = prepare
        self._reload_tables = reload_tables
        self._rules = rules
        self._previous = previous
        self._lock = lock

    def settings_problem(self) -> str:
        """Return why the settings file cannot be edited, or "" if it can. This blocks."""
        path = self.settings().config
        if path is None:
            return "The relay has no settings file. Make one with dnsrelay init, and restart it."
        return (
            f"{path} is not TOML, so the relay cannot edit it."
            if is_properties(path)
            else _write_problem(path)
        )

    def table_problem(self, path: Path | None) -> str:
        """Return why the table cannot be edited, or "" if it can. This blocks."""
        if path is None:
            return 'The relay has no table. Make dnsrelay.txt, and set hosts = "dnsrelay.txt".'
        try:
            hangs.call(path, partial(os.path.exists, path))
        except hangs.HungError:
            return f"The disk with {path} does not answer. Check it."
        if path.resolve() == system.HOSTS_FILE.resolve():
            return f"{path} is the system's hosts file, so the relay does not edit it."
        return _write_problem(path)

    def main_table(self) -> Path | None:
        """Return the table for new records: the first editable one, if any. This blocks."""
        tables = self.settings().hosts
        return min(tables, key=lambda path: bool(self.table_problem(path)), default=None)

    def read(self) -> tuple[bytes, SettingsDocument]:
        """Read the settings file, which counts as empty unless it is TOML. This blocks."""
        from dnsrelay.config.document import SettingsDocument  # importing tomlkit costs memory

        path = self.settings().config
        if path is None or is_properties(path):
            return b"", SettingsDocument("")
        data = read_file(path)
        self.read_settings(data)  # validate it, so that callers can trust the document's structure
        return data, SettingsDocument(editable_text(data))

    async def edit_settings(self, change: Callable[[SettingsDocument], Edit | str]) -> Change:
        """Edit the settings file. `change` runs on a thread, and returns a summary of its edit."""

        def edited() -> tuple[Path, bytes, bytes, Edit]:
            old, document = self.read()
            edit = change(document)
            new = with_text(old, document.text)
            path, problem = self.settings().config, self.settings_problem()
            for key in document.touched.intersection(self.flags):
                problem = f"The flag --{key} sets this, and overrides the file. Start without it."
            if path is None or problem:
                raise CannotEditError(problem, _added_lines(old, new))
            return path, old, new, edit if isinstance(edit, Edit) else Edit(edit)

        async with self._lock:
            return await self._commit(*await deferToThread(edited))

    async def edit_table(
        self, path: Path | None, change: Callable[[bytes], tuple[bytes, Edit]]
    ) -> Change:
        """Edit a table. `change` runs on a thread, and returns the new content and an `Edit`."""

        def edited() -> tuple[Path, bytes, bytes, Edit]:
            old = read_file(path) if path else b""
            problem = self.table_problem(path)
            if (text := unpacked(old)) != old:
                old, problem = text, f"{path} is compressed, so the relay cannot edit it."
            new, edit = change(old)
            if path is None or problem:
                raise CannotEditError(problem, _added_lines(old, new))
            return path, old, new, edit

        async with self._lock:
            return await self._commit(*await deferToThread(edited))

    async def _commit(
        self, path: Path, old: bytes, new: bytes, edit: Edit, undone_id: str = ""
    ) -> Change:
        # An edit that changes nothing must not use the file's digest as its id. Otherwise, undoing
        # it would undo the previous edit.
        change_id = "unchanged" if new == old else _digest(new)
        change = Change(change_id, edit.summary, time.time(), str(path))
        is_settings = path == self.settings().config
        apply = await self._prepare(new) if is_settings else lambda: None
        moves_rules = bool(undone_id) or any(edit.moves)
        write = partial(self._write, change, old, new, moves_rules)
        if moves_rules:
            file_edit = FileEdit(_edit_id(change), path, new, write)
            moved = await self._rules.move(file_edit, edit.moves, undone_id, apply)
            change = change._replace(summary=change.summary + _about_rules(moved))
        else:
            await deferToThread(write)
            apply()
        if not is_settings:
            await self._reload_tables()
        log.info(f"{change.summary}, in {path}")
        return change

    def _write(self, change: Change, old: bytes, new: bytes, moves_rules: bool) -> None:
        path = Path(change.file)
        if read_file(path) != old:
            raise ConflictError(f"{path} was edited just now, so nothing was changed. Try again.")
        if new == old:
            return
        header = {"change": change, "moved_rules": moves_rules}
        if not files.write(self._previous, "previous", VERSION, header, old):
            raise UserError(
                "nothing was changed: the previous version cannot be saved. Is the disk full?"
            )
        try:
            rewrite_file(path, new)
        except OSError as error:
            reason = f"Cannot write {path}: {explain(error)}."
            raise CannotEditError(reason, _added_lines(old, new)) from None

    def last_change(self) -> LastChange | None:
        """Return the last change, or None if its file has been edited since. This blocks."""
        settings = self.settings()
        if stored := files.read(self._previous, "previous", VERSION):
            change = Change(*stored[0]["change"])
            path = Path(change.file)
            if path in (settings.config, *settings.hosts) and _digest(read_file(path)) == change.id:
                return LastChange(change, stored[1], stored[0].get("moved_rules", False))
        return None

    async def revert(self, change_id: str = "") -> Change:
        async with self._lock:
            last = await deferToThread(self.last_change)
            if last is None or change_id not in ("", last.change.id):
                raise NotFoundError(
                    "there is nothing to undo, or the file has changed again since that edit"
                )
            change = last.change
            path = Path(change.file)
            current = await deferToThread(read_file, path)
            undone = change.summary.removeprefix("Took back: ")
            summary = f"Took back: {undone}" if undone == change.summary else undone
            undone_id = _edit_id(change) if last.moved_rules else ""
            return await self._commit(path, current, last.earlier, Edit(summary), undone_id)


def _edit_id(change: Change) -> str:
    return f"{change.id} {change.time}"


def _about_rules(moved: MovedRules) -> str:
    if moved.removed and not moved.added:
        return f" ({counted(len(moved.removed), 'rule')} removed with it)"
    if moved.added and not moved.removed:
        return f" ({counted(len(moved.added), 'rule')} added with it)"
    return ""


def _write_problem(path: Path) -> str:
    may_write = os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)
    return "" if may_write else f"The relay may not write to {path}."


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _added_lines(old: bytes, new: bytes) -> str:
    """Return the added lines, each under the header of its TOML table.

    If no line was added, return the removed lines as comments.
    """
    before, after = toml_text(old).splitlines(), toml_text(new).splitlines()
    added, removed = [], []
    for kind, start, end, new_start, new_end in difflib.SequenceMatcher(
        None, before, after
    ).get_opcodes():
        if kind == "equal":
            continue
        lines = list(filter(None, after[new_start:new_end]))
        headers = [line for line in after[:new_start] if line.startswith("[")]
        added += headers[-1:] + lines if lines and not lines[0].startswith("[") else lines
        removed += [f"# remove: {line}" for line in before[start:end] if line]
    return "\n".join(added or removed)
