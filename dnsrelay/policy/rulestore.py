"""The rules that commands have given. Each is on disk before it is acknowledged."""

import dataclasses
import sqlite3
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from twisted.internet.defer import DeferredLock
from twisted.internet.threads import deferToThread

from dnsrelay import log
from dnsrelay.errors import UserError
from dnsrelay.policy.commandrule import Action, CommandRule
from dnsrelay.storage.database import Database, UnusableError
from dnsrelay.storage.files import set_aside

VERSION = 1
_SCHEMA = """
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
_OPPOSITES = {Action.BLOCK: Action.ALLOW, Action.ALLOW: Action.BLOCK}


class RuleStore:
    """Removed and ended rules stay, so that an old copy from another relay cannot revive them."""

    def __init__(self, path: Path, now: Callable[[], float] = time.time) -> None:
        self.rules: dict[str, CommandRule] = {}
        self.on_change: list[Callable[[Sequence[CommandRule]], None]] = []  # told what is new
        self._database = Database(path, VERSION, _SCHEMA, "PRAGMA synchronous = EXTRA")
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

    async def add(self, rule: CommandRule) -> CommandRule:
        """A lasting rule ends its opposite. A shorter one only outranks it for a while."""
        async with self._lock:
            rule = self._stamped(rule)
            changes = [rule]
            if rule.action in _OPPOSITES:
                other = self.rules.get(dataclasses.replace(rule, action=_OPPOSITES[rule.action]).id)
                if other and (rule.until is None or (other.until or float("inf")) <= rule.until):
                    changes.append(self._stamped(other, removed=True))
            await self._commit(changes)
        return rule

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

    async def _commit(self, changes: Sequence[CommandRule]) -> None:
        if not changes:
            return
        rows = [dataclasses.astuple(rule) for rule in changes]
        statement = "INSERT OR REPLACE INTO orders VALUES (?, ?, ?, ?, ?, ?, ?)"
        await deferToThread(
            self._database.write, lambda db: db.executemany(statement, rows).close()
        )
        self.rules.update((rule.id, rule) for rule in changes)
        for observer in self.on_change:
            observer(changes)


def _read_all(connection: sqlite3.Connection) -> list[CommandRule]:
    try:
        if connection.execute("PRAGMA quick_check").fetchone()[0] != "ok":
            raise ValueError("it fails SQLite's check")
        return [CommandRule.checked(*row) for row in connection.execute("SELECT * FROM orders")]
    except ValueError:
        raise UnusableError("is damaged") from None
