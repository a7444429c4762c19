"""The database of recent queries. Its methods block, so writer.py calls them on a thread."""

import itertools
import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dnsrelay import limits
from dnsrelay.history.counts import Totals
from dnsrelay.history.schema import SCRIPTS
from dnsrelay.identity import Identity
from dnsrelay.storage.database import Database

SLOT_SECONDS = 300
_DAY = 86400

# Selects the queries since ?1. Whole days come from `daily`, and the partial day before them comes
# from `queries`.
_WITH_NAMES = """
WITH edge(time) AS (SELECT (max(?1, (SELECT min(time) FROM queries)) / 86400 + 1) * 86400),
names AS (
    SELECT name, aliases, blocked, count FROM daily WHERE time >= (SELECT time FROM edge)
    UNION ALL
    SELECT name, aliases, outcome = 'blocked', count FROM queries
    WHERE time >= ?1 AND time < (SELECT time FROM edge)
)
"""
_FROM_UPSTREAM = "outcome IN ('relayed', 'cached')"
_PRAGMAS = """
PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
PRAGMA journal_size_limit = 8000000"""

# Each statement releases the GIL and must wait to get it back, so we use few statements. All but
# the last have the same text, so SQLite compiles that text only once.
_ROWS_PER_STATEMENT = 250
_TOP = 10

Row = tuple[str, str, str, str, str, str, float, int, str, str]  # the columns from `client` on
Rows = list[dict[str, Any]]


class Senders(NamedTuple):
    """A filter on who sent a query. A query matches if any one field matches."""

    addresses: Sequence[str] = ()
    macs: Sequence[str] = ()
    names: Sequence[str] = ()
    addresses_without_mac: Sequence[str] = ()

    def as_sql(self) -> tuple[str, list[str]]:
        among = "IN (SELECT value FROM json_each(?))"
        condition = (
            f"(client {among} OR mac {among} OR device COLLATE NOCASE {among} "
            f"OR mac = '' AND client {among})"
        )
        return condition, [json.dumps(part) for part in self]


class Search(NamedTuple):
    """The filters for a search of the history."""

    name: str = ""  # a substring of the name
    senders: Senders | None = None
    outcome: str = ""
    after: int = 0  # `after` and `before` are row ids
    before: int = 2**62
    limit: int = 100
    since: int = 0  # `since` and `until` are Unix times
    until: int = 2**62


class PastQuery(NamedTuple):
    """A query from the history, as `History.asked` returns it."""

    name: str
    type: str
    aliases: str  # the answer's CNAME targets, with spaces between
    detail: str  # the answer's addresses or the blocking rule, as the log shows them
    client: Identity
    times: int


class History:
    """Reads and writes history.db."""

    def __init__(self, path: Path, days: int) -> None:
        self.days = days
        self.database = Database(path, SCRIPTS, _PRAGMAS)

    def exists(self) -> bool:
        return os.path.exists(self.database.path)  # Path.exists raises in a forbidden folder

    def close(self) -> None:
        self.database.close()

    def add(self, time: int, rows: Sequence[Row]) -> None:
        """Add rows.

        Searches find them immediately, but they reach the disk at the next `commit`.
        """
        volume: defaultdict[tuple[str, str, str, str], int] = defaultdict(int)
        for client, _, _, outcome, _, _, _, count, mac, device in rows:
            volume[client, mac, device, outcome] += count
        slot = time - time % SLOT_SECONDS

        def work(db: sqlite3.Connection) -> None:
            most = min(_ROWS_PER_STATEMENT, db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // 10)
            for start in range(0, len(rows), most):
                part = rows[start : start + most]
                places = ",".join(["(NULL,?1,?,?,?,?,?,?,?,?,?,?)"] * len(part))
                values = [time, *itertools.chain.from_iterable(part)]
                db.execute(f"INSERT INTO queries VALUES {places}", values)
            db.executemany(
                "INSERT INTO volume VALUES (?, ?, ?, ?, ?, ?, ?) "
                "ON CONFLICT (time, client, mac, device, outcome) "
                "DO UPDATE SET count = count + excluded.count, last = excluded.last",
                [(slot, *key, count, time) for key, count in volume.items()],
            )

        self.database.write(work, commit=False)

    def commit(self) -> None:
        self.database.write(lambda db: None)

    def prune(self, now: float, clock_is_trusted: bool = True) -> None:
        """Delete expired queries. Then delete the oldest ones until the file is small enough.

        If the clock is not trusted, a long gap before the last day's queries may be a clock error.
        That gap does not count towards the age of older queries.
        """

        def drop_before(db: sqlite3.Connection, time: float) -> None:
            db.execute("DELETE FROM queries WHERE time < ?", [time])
            db.execute("DELETE FROM daily WHERE time < ?", [time])
            db.execute("DELETE FROM volume WHERE time < ?", [time - SLOT_SECONDS * bool(self.days)])

        def work(db: sqlite3.Connection) -> None:
            believed = now if clock_is_trusted else now - _last_gap(db, now)
            oldest = believed - self.days * _DAY if self.days else 2**62
            _drop_misdated(db, oldest, now)
            drop_before(db, oldest)
            while _bytes_used(db) > limits.HISTORY_BYTES:
                first, last = db.execute(
                    "SELECT (SELECT min(id) FROM queries), (SELECT max(id) FROM queries)"
                ).fetchone()
                if first is None:
                    db.execute("DELETE FROM volume")
                    break
                db.execute("DELETE FROM queries WHERE id <= ?", [first + (last - first) // 16])
                drop_before(db, db.execute("SELECT min(time) FROM queries").fetchone()[0] or now)
            db.executescript("PRAGMA incremental_vacuum")

        self.database.write(work)

    def update_daily_totals(self) -> None:
        """Add new queries to the daily totals.

        Readers do this first, so regular calls leave them less work.
        """
        self.database.write(_update_daily_totals, commit=False)

    def rows(self, statement: str, *values: object) -> Rows:
        return self.database.read(lambda db: list(map(dict, db.execute(statement, values))))

    def search(self, search: Search) -> Rows:
        """Return the matching queries, the newest first."""
        sent_by, senders = search.senders.as_sql() if search.senders else ("1", [])
        return self.rows(
            "SELECT id, time, client, name, type, outcome, detail, ms, count, device, mac "
            f"FROM queries WHERE {sent_by} AND instr(name, ?) AND ? IN ('', outcome) "
            "AND id > ? AND id < ? AND +time >= ? AND +time < ? ORDER BY id DESC LIMIT ?",
            *senders,
            search.name,
            search.outcome,
            search.after,
            search.before,
            search.since,
            search.until,
            search.limit,
        )

    def chart(self, since: int, step: int) -> Rows:
        return self.rows(
            "SELECT time - (time - ?1) % ?2 AS time, outcome, sum(count) AS count FROM volume "
            "WHERE time >= ?1 GROUP BY 1, 2",
            since,
            step,
        )

    def clients(self, since: int = 0) -> dict[Identity, Totals]:
        """Return the clients that sent the most queries."""
        rows = self.rows(
            "SELECT client, mac, device, sum(count) AS queries, max(last) AS last, "
            "sum(count * (outcome = 'blocked')) AS blocked FROM volume WHERE time >= ? "
            "GROUP BY 1, 2, 3 ORDER BY 4 DESC LIMIT ?",
            since,
            limits.LISTED_CLIENTS,
        )
        return {sender_of(row): Totals(row["queries"], row["blocked"], row["last"]) for row in rows}

    def has_device(self, name: str) -> bool:
        return bool(self.rows("SELECT 1 FROM volume WHERE device = ? COLLATE NOCASE LIMIT 1", name))

    def top_names(self, since: int, blocked: bool) -> Rows:
        self.update_daily_totals()
        return self.rows(
            _WITH_NAMES + "SELECT name, sum(count) AS count FROM names "
            "WHERE blocked = ?2 GROUP BY 1 ORDER BY 2 DESC LIMIT ?3",
            since,
            blocked,
            _TOP,
        )

    def asked(
        self,
        name_matters: Callable[[str], bool],
        detail_matters: Callable[[str], bool] | None,
        blocked: bool = False,
    ) -> list[PastQuery]:
        """Return the queries whose name, alias or answer passes the given tests.

        `blocked` chooses between the queries that were blocked and all the others.
        """
        has_detail = "outcome = 'blocked'" if blocked else _FROM_UPSTREAM

        def work(db: sqlite3.Connection) -> list[PastQuery]:
            distinct = (
                "SELECT DISTINCT name || ' ' || aliases AS line FROM names WHERE blocked = ?2"
            )
            lines = (line.split() for line in _lines(db, _WITH_NAMES, distinct, 0, blocked))
            wanted = {names[0] for names in lines if any(map(name_matters, names))}
            details = []
            if detail_matters:
                distinct = f"SELECT DISTINCT detail AS line FROM queries WHERE {has_detail}"
                details = list(filter(detail_matters, _lines(db, "", distinct)))
            found = db.execute(
                f"SELECT name, type, aliases, CASE WHEN {has_detail} THEN detail ELSE '' END, "
                "client, mac, device, sum(count) FROM queries WHERE (outcome = 'blocked') = ? AND "
                "(name IN (SELECT value FROM json_each(?)) OR "
                "detail IN (SELECT value FROM json_each(?))) GROUP BY 1, 2, 3, 4, 5, 6, 7",
                [blocked, json.dumps(list(wanted)), json.dumps(details)],
            )
            return [
                PastQuery(name, rdtype, aliases, detail, Identity(*sender), times)
                for name, rdtype, aliases, detail, *sender, times in found
            ]

        self.update_daily_totals()
        return self.database.read(work)


def sender_of(row: dict[str, Any]) -> Identity:
    return Identity(row["client"], row["mac"], row["device"])


def _lines(db: sqlite3.Connection, prefix: str, select: str, *values: object) -> list[str]:
    """Fetch a column as one joined value, because each separate row would wait for the GIL."""
    statement = f"{prefix} SELECT group_concat(line, char(10)) FROM ({select})"
    (joined,) = db.execute(statement, values).fetchone()
    return joined.split("\n") if joined else []


def _update_daily_totals(db: sqlite3.Connection) -> None:
    if not db.execute("SELECT 1 FROM queries WHERE id > (SELECT id FROM summed)").fetchone():
        return
    db.execute(
        "INSERT INTO daily SELECT time - time % 86400, name, aliases, outcome = 'blocked', "
        "sum(count) FROM queries WHERE id > (SELECT id FROM summed) GROUP BY 1, 2, 3, 4 "
        "ON CONFLICT (time, name, aliases, blocked) DO UPDATE SET count = count + excluded.count"
    )
    db.execute("UPDATE summed SET id = max(id, coalesce((SELECT max(id) FROM queries), 0))")


def _last_gap(db: sqlite3.Connection, now: float) -> float:
    """Return the seconds without queries before the last day's queries, or 0 if a day or less."""
    before, after = db.execute(
        "SELECT (SELECT max(time) FROM queries WHERE time < ?1), "
        "(SELECT min(time) FROM queries WHERE time >= ?1)",
        [now - _DAY],
    ).fetchone()
    gap = 0 if before is None else min(after or now, now) - before
    return gap if gap > _DAY else 0


def _drop_misdated(db: sqlite3.Connection, oldest: float, now: float) -> None:
    """Delete queries that are dated in the future, once a query stored after them has expired."""
    dropped = db.execute(
        "DELETE FROM queries WHERE time > ? AND id < (SELECT max(id) FROM queries WHERE time < ?)",
        [now + _DAY, oldest],
    )
    if dropped.rowcount:
        for table in ("daily", "volume"):
            latest = "SELECT max(?, max(time)) FROM queries"
            db.execute(f"DELETE FROM {table} WHERE time > ({latest})", [now + _DAY])


def _bytes_used(db: sqlite3.Connection) -> int:
    pages, free, size = (
        db.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)
