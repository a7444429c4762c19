"""The rules that commands have given. Each is on disk before it is acknowledged."""

import dataclasses
import json
import sqlite3
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from twisted.internet.defer import DeferredLock
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.errors import UserError
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.storage.database import Database, UnusableError
from dnsrelay.storage.files import set_aside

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
# A rule's client may be a device's name or MAC. `replaced` holds what it takes to undo a rule:
# as a JSON array, those that it ended or took the place of.
_VERSION_2 = """
ALTER TABLE orders RENAME TO rules;
CREATE TABLE replaced (id TEXT PRIMARY KEY, stamp INTEGER NOT NULL, rules TEXT NOT NULL)"""
_OPPOSITES = {Action.BLOCK: Action.ALLOW, Action.ALLOW: Action.BLOCK}


class RuleStore:
    """Removed and ended rules stay, so that an old copy from another relay cannot revive them."""

    def __init__(self, path: Path, now: Callable[[], float] = time.time) -> None:
        self.rules: dict[str, CommandRule] = {}
        self.on_change: list[Callable[[Sequence[CommandRule]], None]] = []  # told what is new
        self._database = _database(path)
        self._now = now
        self._lock = DeferredLock()

    def load(self) -> None:
        with suppress(OSError):
            if self._database.path.stat().st_size == 0:  # SQLite would take it for a new one
                set_aside(self._database.path, "is empty")
        try:
            self.rules = {rule.id: rule for rule in self._database.write(_read_all)}
        except UserError as error:
            log.error(f"Rules from commands are not loaded: {error}")

    def close(self) -> None:
        self._database.close()

    def current(self) -> list[CommandRule]:
        now = self._now()
        return sorted((o for o in self.rules.values() if o.holds_at(now)), key=lambda o: o.stamp)

    async def add(self, rule: CommandRule) -> tuple[CommandRule, list[CommandRule]]:
        """Gives it as it is stored, and the rules that it replaces.

        A lasting rule ends its opposite. A shorter one only outranks it for a while.
        """
        async with self._lock:
            rule = self._stamped(rule)
            changes = [rule]
            if rule.action in _OPPOSITES:
                other = self.rules.get(dataclasses.replace(rule, action=_OPPOSITES[rule.action]).id)
                if other and (rule.until is None or (other.until or float("inf")) <= rule.until):
                    changes.append(self._stamped(other, removed=True))
            changed = {change.id for change in changes}
            replaced = [old for old in self.current() if old.id in changed]
            await self._commit(changes, replaced)
        return rule, replaced

    async def undo(self, rule: CommandRule) -> list[CommandRule]:
        """Remove it, and bring back what it replaced. Gives the latter."""
        async with self._lock:
            replaced = await deferToThread(self._database.write, partial(_read_replaced, rule))
            removal = self._stamped(rule, removed=True)
            restored = [
                dataclasses.replace(old, stamp=removal.stamp + place)
                for place, old in enumerate(replaced, 1)
                if old.holds_at(self._now())
            ]
            await self._commit(list({one.id: one for one in [removal, *restored]}.values()))
        return restored

    async def remove(self, rules: Iterable[CommandRule]) -> None:
        async with self._lock:
            await self._commit([self._stamped(rule, removed=True) for rule in rules])

    async def merge(self, rules: Iterable[CommandRule]) -> None:
        """Take from another relay's rules those that are newer than ours."""
        async with self._lock:
            newest = {rule.id: rule for rule in sorted(rules, key=lambda o: o.version)}
            known = self.rules
            await self._commit(
                [
                    o
                    for key, o in newest.items()
                    if key not in known or known[key].version < o.version
                ]
            )

    def _stamped(self, rule: CommandRule, removed: bool = False) -> CommandRule:
        # Later than all that we have seen, whatever any clock says.
        latest = max((known.stamp for known in self.rules.values()), default=0)
        stamp = max(int(self._now() * 1e6), latest + 1)
        return dataclasses.replace(rule, stamp=stamp, removed=removed)

    async def _commit(
        self, changes: Sequence[CommandRule], replaced: Sequence[CommandRule] = ()
    ) -> None:
        """`replaced` are those that the first change replaces."""

        def write(db: sqlite3.Connection) -> None:
            _insert(changes, db)
            if replaced:
                earlier = json.dumps(list(map(dataclasses.astuple, replaced)))
                row = changes[0].id, changes[0].stamp, earlier
                db.execute("INSERT OR REPLACE INTO replaced VALUES (?, ?, ?)", row)

        if not changes:
            return
        await deferToThread(self._database.write, write)
        self.rules.update((rule.id, rule) for rule in changes)
        for observer in self.on_change:
            observer(changes)


def write_rules(path: Path, rules: Sequence[CommandRule]) -> None:
    """For a state folder that no relay is using. Blocks."""
    with closing(_database(path)) as database:
        database.write(partial(_insert, rules))


def _database(path: Path) -> Database:
    return Database(path, [_VERSION_1, _VERSION_2], "PRAGMA synchronous = EXTRA")


def _insert(rules: Sequence[CommandRule], connection: sqlite3.Connection) -> None:
    rows = map(dataclasses.astuple, rules)
    connection.executemany("INSERT OR REPLACE INTO rules VALUES (?, ?, ?, ?, ?, ?, ?)", rows)


def _read_all(connection: sqlite3.Connection) -> list[CommandRule]:
    try:
        if connection.execute("PRAGMA quick_check").fetchone()[0] != "ok":
            raise ValueError("it fails SQLite's check")
        return [CommandRule.checked(*row) for row in connection.execute("SELECT * FROM rules")]
    except ValueError:
        raise UnusableError("is damaged") from None


def _read_replaced(rule: CommandRule, connection: sqlite3.Connection) -> list[CommandRule]:
    statement = "SELECT rules FROM replaced WHERE id = ? AND stamp = ?"
    row = connection.execute(statement, (rule.id, rule.stamp)).fetchone()
    try:
        return [CommandRule.checked(*fields) for fields in json.loads(row[0])] if row else []
    except (ValueError, TypeError):
        raise UserError("what that rule replaced cannot be read. Use: dnsrelay remove") from None
