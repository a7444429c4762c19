"""rules.db, which stores the rules from commands. Its methods block, and may raise UserError."""

import hashlib
import json
import sqlite3
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dnsrelay.errors import UserError
from dnsrelay.policy.commandrule import CommandRule
from dnsrelay.policy.moves import MovedRules
from dnsrelay.storage.database import Database, UnusableError
from dnsrelay.storage.files import set_aside
from dnsrelay.storage.userfiles import read_file

_VERSION_1 = """
CREATE TABLE orders (
    action TEXT NOT NULL,
    name TEXT NOT NULL,
    client TEXT NOT NULL,
    client_group TEXT NOT NULL,
    until REAL,
    stamp INTEGER NOT NULL,
    removed INTEGER NOT NULL,
    PRIMARY KEY (action, name, client, client_group)
)"""
# A rule's client may now be a device's name or MAC. The table `replaced` makes undo possible: for
# each rule, it has a JSON array of the rules that it ended or replaced.
_VERSION_2 = """
ALTER TABLE orders RENAME TO rules;
CREATE TABLE replaced (id TEXT PRIMARY KEY, stamp INTEGER NOT NULL, rules TEXT NOT NULL)"""
# Rules now have a `layer`. The table `edits` records how recent edits of the settings and the table
# changed the rules. Its `file` and `digest` are set until the edit is known to be written. The
# table `notes` has facts that only this relay knows, such as which pauses it has seen end.
_VERSION_3 = """
ALTER TABLE rules RENAME TO rules_2;
CREATE TABLE rules (
    action TEXT NOT NULL,
    name TEXT NOT NULL,
    client TEXT NOT NULL,
    client_group TEXT NOT NULL,
    until REAL,
    stamp INTEGER NOT NULL,
    removed INTEGER NOT NULL,
    layer INTEGER NOT NULL,
    PRIMARY KEY (action, name, client, client_group, layer)
);
INSERT INTO rules SELECT *, 0 FROM rules_2;
DROP TABLE rules_2;
CREATE TABLE edits (id TEXT PRIMARY KEY, moved TEXT NOT NULL, file TEXT, digest TEXT);
CREATE TABLE notes (kind TEXT NOT NULL, text TEXT NOT NULL, PRIMARY KEY (kind, text))"""

Notes = dict[str, set[str]]


class Stored(NamedTuple):
    """The rules and notes that were read from rules.db."""

    rules: list[CommandRule]
    notes: Notes


class FileEdit(NamedTuple):
    """An edit of the settings file or a table that must be saved together with rule changes."""

    id: str
    path: Path
    content: bytes
    write: Callable[[], None]
    needed: Collection[str] = ()  # the ids of the earlier edits that may still be undone


class RuleFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        scripts = [_VERSION_1, _VERSION_2, _VERSION_3]
        self._database = Database(path, scripts, "PRAGMA synchronous = EXTRA")
        self._last_state: tuple[int, ...] | None = None
        # The undo data is also kept in memory, so that it survives damage to the file.
        self._replaced: dict[str, tuple[int, str]] = {}  # the rows of the table `replaced`, by id
        self._edits: dict[str, str] = {}  # the column `moved` of the table `edits`, by id

    def close(self) -> None:
        self._database.close()

    def _state(self) -> tuple[int, ...] | None:
        with suppress(OSError):
            stat = self.path.stat()
            return stat.st_ino, stat.st_size, stat.st_mtime_ns
        return None

    def was_changed_by_others(self) -> bool:
        """Whether another program has changed, replaced or deleted the file."""
        return self._state() != self._last_state

    def set_aside_copies(self) -> set[str]:
        copies = self.path.parent.glob(f"{self.path.name}.set-aside-*[0-9]")
        return {path.name for path in copies}

    def read(self) -> Stored:
        """Read the rules and notes. A damaged file is set aside, and a new file replaces it."""
        self.close()  # otherwise SQLite might answer from its cache
        with suppress(OSError):
            if self.path.stat().st_size == 0:
                set_aside(self.path, "is empty")  # SQLite would treat it as a new database

        def work(db: sqlite3.Connection) -> Stored:
            stored = _read_all(db)
            for rule_id, stamp, text in db.execute("SELECT * FROM replaced"):
                self._replaced.setdefault(rule_id, (stamp, text))
            for edit_id, plan in db.execute("SELECT id, moved FROM edits"):
                self._edits.setdefault(edit_id, plan)
            return stored

        try:
            return self._database.write(work)
        except UserError:  # a migration fails on a full or read-only disk
            return self._database.read_copy(work)
        finally:
            self._record_state()

    def write(
        self,
        changes: Sequence[CommandRule],
        everything: Collection[CommandRule],
        notes: Notes,
        replaced: Sequence[CommandRule] = (),
    ) -> None:
        """Save `changes`.

        `everything` is all rules, including the changes. `replaced` are the rules that the first
        change replaces.
        """
        undoable = self._replaced.copy()
        if replaced:
            undoable[changes[0].id] = changes[0].stamp, json.dumps([r.fields for r in replaced])

        def work(db: sqlite3.Connection) -> None:
            _insert(changes, db)
            if db.execute("SELECT count(*) FROM rules").fetchone()[0] < len(everything):
                _insert(everything, db)  # the old file has just turned out to be damaged
            _store_replaced(undoable, db)
            db.executemany(
                "INSERT OR IGNORE INTO edits (id, moved) VALUES (?, ?)", self._edits.items()
            )
            stored = {tuple(row) for row in db.execute("SELECT kind, text FROM notes")}
            wanted = {(kind, text) for kind, texts in notes.items() for text in texts}
            db.executemany("DELETE FROM notes WHERE kind = ? AND text = ?", stored - wanted)
            db.executemany("INSERT INTO notes VALUES (?, ?)", wanted - stored)

        self._write(work)
        self._replaced = undoable

    def write_with(self, edit: FileEdit, moved: MovedRules, undone: MovedRules | None) -> bool:
        """Write both the edit and the rules, or neither.

        Return False if the rules are still pending.

        The plan is written to disk first. After any later failure, `read` can finish or drop it.
        """
        plan = json.dumps(moved.as_json())

        def begin(db: sqlite3.Connection) -> None:
            row = edit.id, plan, str(edit.path), _digest(edit.content)
            db.execute("INSERT OR REPLACE INTO edits VALUES (?, ?, ?, ?)", row)
            finished = db.execute("SELECT id FROM edits WHERE file IS NULL").fetchall()
            unneeded = [(key,) for (key,) in finished if key not in edit.needed]
            db.executemany("DELETE FROM edits WHERE id = ?", unneeded)

        def finish(db: sqlite3.Connection) -> None:
            _finish_edit(edit.id, moved, db)
            _store_replaced(self._replaced, db)

        self._write(begin)
        try:
            edit.write()
        except UserError:
            with suppress(UserError):
                self._write(lambda db: db.execute("DELETE FROM edits WHERE id = ?", [edit.id]))
            raise
        self._edits = {key: self._edits[key] for key in edit.needed if key in self._edits}
        self._edits[edit.id] = plan
        self._pass_on_replaced([*(undone.removed if undone else ()), *moved.removed], moved.added)
        try:
            self._write(finish)
        except UserError:
            return False
        return True

    def _pass_on_replaced(self, before: list[CommandRule], after: list[CommandRule]) -> None:
        """Copy undo data to moved rules, so that undoing them restores what they replaced."""
        texts = {(r.action, r.name, r.layer): self._replaced_text(r) for r in before}
        for rule in after:
            if text := texts.get((rule.action, rule.name, rule.layer)):
                self._replaced[rule.id] = rule.stamp, text

    def _replaced_text(self, rule: CommandRule) -> str:
        stamp, text = self._replaced.get(rule.id, (0, ""))
        return text if stamp == rule.stamp else ""

    def _write(self, work: Callable[[sqlite3.Connection], object]) -> None:
        try:
            self._database.write(work)
        finally:
            self._record_state()

    def _record_state(self) -> None:
        with suppress(OSError):
            if self.path.stat().st_size == 0:  # left by a full disk; it would look like damage
                self.close()
                self.path.unlink()
        self._last_state = self._state()

    def moved_by(self, edit_id: str) -> MovedRules | None:
        def work(db: sqlite3.Connection) -> MovedRules | None:
            row = db.execute("SELECT moved FROM edits WHERE id = ?", [edit_id]).fetchone()
            return _moved_rules(row[0]) if row else None

        return self._database.write(work)

    def replaced_by(self, rule: CommandRule) -> list[CommandRule]:
        """Return the rules that `rule` replaced, changed to its current device or group."""
        try:
            rows = json.loads(self._replaced_text(rule) or "[]")
            found = [CommandRule.checked(*fields) for fields in rows]
            return [replace(old, client=rule.client, group=rule.group) for old in found]
        except (ValueError, TypeError):
            raise UserError(
                "the rules that this rule replaced cannot be read. Use: dnsrelay remove"
            ) from None


def write_rules(path: Path, rules: Sequence[CommandRule]) -> None:
    """Write rules to a state folder that no relay is using."""
    with closing(RuleFile(path)) as file:
        file.write(rules, (), {})


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _insert(rules: Iterable[CommandRule], db: sqlite3.Connection) -> None:
    rows = ((*rule.fields[:7], rule.layer) for rule in rules)
    db.executemany("INSERT OR REPLACE INTO rules VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)


def _store_replaced(rows: dict[str, tuple[int, str]], db: sqlite3.Connection) -> None:
    stored = {row["id"]: row["stamp"] for row in db.execute("SELECT id, stamp FROM replaced")}
    missing = [(key, *row) for key, row in rows.items() if stored.get(key) != row[0]]
    db.executemany("INSERT OR REPLACE INTO replaced VALUES (?, ?, ?)", missing)


def _moved_rules(text: str) -> MovedRules:
    try:
        return MovedRules.from_json(json.loads(text))
    except (ValueError, TypeError, LookupError):
        raise UnusableError("is damaged") from None


def _finish_edit(edit_id: str, moved: MovedRules, db: sqlite3.Connection) -> None:
    # If the edit is finished late, a command may have changed one of the rules again.
    key = "action = ? AND name = ? AND client = ? AND client_group = ? AND layer = ?"
    for rule in moved.changes:
        values = *rule.fields[:4], rule.layer, rule.stamp
        if not db.execute(f"SELECT 1 FROM rules WHERE {key} AND stamp > ?", values).fetchone():
            _insert([rule], db)
    db.execute("UPDATE edits SET file = NULL, digest = NULL WHERE id = ?", [edit_id])


def _read_all(db: sqlite3.Connection) -> Stored:
    if db.execute("PRAGMA quick_check").fetchone()[0] != "ok":
        raise UnusableError("is damaged")
    for edit in db.execute("SELECT * FROM edits WHERE file IS NOT NULL").fetchall():
        was_written = False
        with suppress(UserError):
            was_written = _digest(read_file(Path(edit["file"]))) == edit["digest"]
        if was_written:
            _finish_edit(edit["id"], _moved_rules(edit["moved"]), db)
        else:
            db.execute("DELETE FROM edits WHERE id = ?", [edit["id"]])
    notes: Notes = {}
    for kind, text in db.execute("SELECT kind, text FROM notes"):
        notes.setdefault(kind, set()).add(text)
    try:
        return Stored(
            [CommandRule.checked(*row) for row in db.execute("SELECT * FROM rules")], notes
        )
    except ValueError:
        raise UnusableError("is damaged") from None
