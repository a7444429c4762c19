"""The tables of history.db. Each script migrates the previous version to the next."""

# Two summary tables save reading every query. `volume` has the counts per five minutes. `daily` has
# the counts per day and name, for the queries up to the id in `summed`.
_VERSION_1 = """
CREATE TABLE queries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time INTEGER NOT NULL,
    client TEXT NOT NULL,
    name TEXT NOT NULL,
    type TEXT NOT NULL,
    outcome TEXT NOT NULL,
    detail TEXT NOT NULL,
    aliases TEXT NOT NULL,
    ms REAL NOT NULL,
    count INTEGER NOT NULL
);
CREATE INDEX queries_by_time ON queries (time);
CREATE TABLE volume (
    time INTEGER NOT NULL,
    client TEXT NOT NULL,
    outcome TEXT NOT NULL,
    count INTEGER NOT NULL,
    PRIMARY KEY (time, client, outcome)
) WITHOUT ROWID;
CREATE TABLE daily (
    time INTEGER NOT NULL,
    name TEXT NOT NULL,
    aliases TEXT NOT NULL,
    blocked INTEGER NOT NULL,
    count INTEGER NOT NULL,
    PRIMARY KEY (time, name, aliases, blocked)
) WITHOUT ROWID;
CREATE TABLE summed (id INTEGER NOT NULL);
INSERT INTO summed VALUES (0)"""

# Adds the MAC and name of the device that had the address. `last` is the time of its last query.
_VERSION_2 = """
ALTER TABLE queries ADD mac TEXT NOT NULL DEFAULT '';
ALTER TABLE queries ADD device TEXT NOT NULL DEFAULT '';
ALTER TABLE volume RENAME TO volume_1;
CREATE TABLE volume (
    time INTEGER NOT NULL,
    client TEXT NOT NULL,
    mac TEXT NOT NULL,
    device TEXT NOT NULL,
    outcome TEXT NOT NULL,
    count INTEGER NOT NULL,
    last INTEGER NOT NULL,
    PRIMARY KEY (time, client, mac, device, outcome)
) WITHOUT ROWID;
INSERT INTO volume SELECT time, client, '', '', outcome, count, time FROM volume_1;
DROP TABLE volume_1"""

SCRIPTS = [_VERSION_1, _VERSION_2]
