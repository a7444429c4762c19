"""An SQLite file with a schema version. A damaged file is set aside, and never stops the relay."""

import os
import re
import sqlite3
import threading
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from dnsrelay.errors import UserError, explain
from dnsrelay.storage.files import set_aside

T = TypeVar("T")

_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# SQLite reports these kinds of damage with its generic error code, or with no code.
_DAMAGE_WORDS = re.compile("no such (table|column)|file format|already exists|not decode")


class UnusableError(Exception):
    """The file is damaged, or is from another version of dnsrelay."""


class Database:
    """One SQLite file. The methods block, and raise UserError if the file cannot be used."""

    def __init__(self, path: Path, scripts: Sequence[str], pragmas: str) -> None:
        """Each script upgrades the schema by one version. The first starts from an empty file."""
        self.path = path
        self._scripts = scripts
        self._pragmas = pragmas
        self._connection: sqlite3.Connection | None = None
        self._lock = threading.Lock()

    def write(self, work: Callable[[sqlite3.Connection], T], commit: bool = True) -> T:
        """Run `work` in a transaction. If the file is damaged, the work is done on a new file.

        If `commit` is false, the changes stay in memory until a later commit, and are lost if that
        commit fails.
        """
        with self._lock:
            try:
                try:
                    return self._transact(work, commit)
                except UnusableError as error:
                    set_aside(self.path, str(error))
                    return self._transact(work, commit)
            except (sqlite3.Error, OSError, UnusableError) as error:
                raise self._trouble(error) from None

    def _transact(self, work: Callable[[sqlite3.Connection], T], commit: bool) -> T:
        try:
            self._connection = self._connection or self._open()
            result = work(self._connection)
            if commit:
                self._connection.commit()
            return result
        except (sqlite3.Error, UnusableError) as error:
            self._close()
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in _DAMAGE_CODES or _DAMAGE_WORDS.search(str(error)):
                raise UnusableError("is damaged") from None
            raise

    def _open(self) -> sqlite3.Connection:
        # SQLite would create the file readable by everyone. Its journal files copy this mode.
        with suppress(FileExistsError):
            os.close(os.open(self.path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
        # Python would cache 128 statements, and the history's inserts are large and vary in length.
        connection = sqlite3.connect(self.path, check_same_thread=False, cached_statements=4)
        self._connection = connection
        return self._migrated(connection)

    def _migrated(self, connection: sqlite3.Connection) -> sqlite3.Connection:
        connection.row_factory = sqlite3.Row
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if not 0 <= version <= len(self._scripts):
            raise UnusableError("is from another version of dnsrelay")
        connection.executescript(self._pragmas)
        if missing := "; ".join(self._scripts[version:]):
            latest = len(self._scripts)
            connection.executescript(f"BEGIN; {missing}; PRAGMA user_version = {latest}; COMMIT")
        return connection

    def read(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work` on a separate connection, so that a long search does not delay writes.

        While there are uncommitted changes, the writing connection is used, because no other
        connection can see them.
        """
        if self.write(lambda connection: connection.in_transaction, commit=False):
            return self.write(work, commit=False)
        try:
            with closing(sqlite3.connect(self.path)) as connection:
                connection.row_factory = sqlite3.Row
                return work(connection)
        except sqlite3.Error:
            return self.write(work, commit=False)  # `write` handles a damaged file

    def read_copy(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work` on a copy in memory. Use this for a small file that cannot be written to."""
        try:
            data = self.path.read_bytes() if self.path.exists() else b""
            with closing(sqlite3.connect(":memory:")) as copy:
                if data:
                    copy.deserialize(data)
                return work(self._migrated(copy))
        except (sqlite3.Error, OSError, UnusableError) as error:
            raise self._trouble(error) from None

    def _trouble(self, error: Exception) -> UserError:
        return UserError(
            f"cannot use {self.path}: {explain(error)}. Check the disk and the folder's owner."
        )

    def close(self) -> None:
        with self._lock:
            if self._connection is not None:
                with suppress(sqlite3.Error):
                    self._connection.commit()
            self._close()

    def _close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None
