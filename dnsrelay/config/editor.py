"""Editing the settings file and the tables of a running relay, and undoing those edits."""

from __future__ import annotations

import dataclasses
import os
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from twisted.internet.defer import DeferredLock
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.config.byhand import added_lines, line_edits
from dnsrelay.config.file import TABLE_NAME, is_properties
from dnsrelay.config.flags import Flags
from dnsrelay.config.settings import Settings
from dnsrelay.config.undo import Change, UndoLog, UndoStep, digest
from dnsrelay.errors import ConflictError, NotFoundError, UserError, counted, explain
from dnsrelay.lists.compiling.text import editable_text, with_text
from dnsrelay.lists.sources.unpack import unpacked
from dnsrelay.platform import system
from dnsrelay.policy.moves import MovedRules, Moves
from dnsrelay.policy.rulefile import FileEdit
from dnsrelay.policy.rulestore import RuleStore
from dnsrelay.storage import hangs
from dnsrelay.storage.userfiles import read_file
from dnsrelay.storage.writing import rewrite_file

if TYPE_CHECKING:
    from dnsrelay.config.document import SettingsDocument


class CannotEditError(UserError):
    """The relay cannot edit the file. Creating this error blocks, because it compares the contents.

    `edits` tells the user how to make the change by hand. `lines` has only the added lines.
    """

    def __init__(self, reason: str, path: Path | None, old: bytes, new: bytes) -> None:
        super().__init__(reason)
        self.lines = added_lines(old, new)
        self.edits = [{"file": str(path or ""), **one._asdict()} for one in line_edits(old, new)]


class Edit(NamedTuple):
    """The summary of an edit, and the devices or groups that it renamed, added or removed."""

    summary: str
    moves: Moves = Moves()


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
            if not hangs.call(path, partial(os.path.exists, path)):
                return f"The relay cannot find {path}. Put the file back."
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
                raise CannotEditError(problem, path, old, new)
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
                raise CannotEditError(problem, path, old, new)
            return path, old, new, edit

        async with self._lock:
            return await self._commit(*await deferToThread(edited))

    async def _commit(
        self, path: Path, old: bytes, new: bytes, edit: Edit, undone: UndoStep | None = None
    ) -> Change:
        change_id = "unchanged" if new == old else os.urandom(8).hex()
        change = Change(change_id, edit.summary, time.time(), str(path))
        is_settings = path == self.settings().config
        apply = await self._prepare(new) if is_settings else lambda: None
        undone_id = undone.edit_id if undone and undone.moved_rules else ""
        moves_rules = bool(undone_id) or any(edit.moves)
        # Undoing an undo makes the change again, so that counts as a new change.
        undoes = undone.change.id if undone and not undone.undoes else ""
        step = UndoStep(change, await deferToThread(digest, new), moves_rules, undoes, old)
        undo_log = await deferToThread(self.undo_log)
        write = partial(_write, undo_log, step, new)
        if moves_rules:
            needed = [older.edit_id for older in undo_log.steps]
            file_edit = FileEdit(step.edit_id, path, new, write, needed)
            moved = await self._rules.move(file_edit, edit.moves, undone_id, apply)
            change = change._replace(summary=change.summary + _about_rules(moved, bool(undone)))
        else:
            await deferToThread(write)
            apply()
        if not is_settings:
            await self._reload_tables()
        log.info(f"{change.summary}, in {path}")
        return change

    def undo_log(self) -> UndoLog:
        """Read the recent changes. This blocks."""
        settings = self.settings()
        return UndoLog(self._previous, (settings.config, *settings.hosts))

    async def revert(self, change_id: str = "") -> Change:
        """Undo the change with this id. Without an id, undo the last change, even an undo."""

        def find() -> tuple[UndoStep, Path, bytes]:
            undo_log = self.undo_log()
            step = undo_log.find(change_id)
            if step is None and any(one.change.id == change_id for one in undo_log.undoable()):
                raise NotFoundError(
                    "the file has changed again since that edit. Undo the later changes first."
                )
            if step is None:
                raise NotFoundError(
                    "there is nothing to undo, or the file has changed again since that edit"
                )
            path = Path(step.change.file)
            current = read_file(path)
            if digest(current) != step.digest:
                raise _edited_just_now(path)
            if problem := _write_problem(path):
                raise CannotEditError(problem, path, current, step.earlier)
            return step, path, current

        async with self._lock:
            step, path, current = await deferToThread(find)
            undone = step.change.summary.removeprefix("Took back: ")
            summary = f"Took back: {undone}" if undone == step.change.summary else undone
            return await self._commit(path, current, step.earlier, Edit(summary), step)


def keeping_lost_table(wanted: Settings, running: Settings) -> Settings:
    """Keep the default table in the settings while its file is missing. This blocks.

    Otherwise the missing file would look like an edit of the settings that removes the table.
    """
    if not wanted.hosts and [path.name for path in running.hosts] == [TABLE_NAME]:
        with suppress(hangs.HungError):
            if not hangs.call(running.hosts[0], partial(os.path.exists, running.hosts[0])):
                return dataclasses.replace(wanted, hosts=running.hosts)
    return wanted


def _write(undo_log: UndoLog, step: UndoStep, new: bytes) -> None:
    path, old = Path(step.change.file), step.earlier
    if read_file(path) != old:
        raise _edited_just_now(path)
    if new == old:
        return
    if not undo_log.record(step):
        raise UserError(
            "nothing was changed: the previous version cannot be saved. Is the disk full?"
        )
    try:
        rewrite_file(path, new)
    except OSError as error:
        raise CannotEditError(f"Cannot write {path}: {explain(error)}.", path, old, new) from None


def _edited_just_now(path: Path) -> ConflictError:
    return ConflictError(f"{path} was edited just now, so nothing was changed. Try again.")


def _about_rules(moved: MovedRules, is_undo: bool) -> str:
    if is_undo and not any(moved.moves):
        return " (rules.db has no record of that change, so no rules were restored)"
    if moved.removed and not moved.added:
        return f" ({counted(len(moved.removed), 'rule')} removed with it)"
    if not moved.removed and (count := sum(rule.end > time.time() for rule in moved.added)):
        return f" ({counted(count, 'rule')} {'restored' if is_undo else 'added with it'})"
    return ""


def _write_problem(path: Path) -> str:
    may_write = os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)
    return "" if may_write else f"The relay may not write to {path}."
