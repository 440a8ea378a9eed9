"""One SQLite database: its connection, its transactions, its format and its failures."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import DataError

# Both are promises for ever; docs/mill-store.md describes the format. The id spells "SlvF".
APPLICATION_ID = 0x536C7646
FORMAT = 2

_TABLES = {
    "revisions": """(
        revision INTEGER PRIMARY KEY,
        time TEXT NOT NULL,
        action TEXT NOT NULL,
        model INTEGER NOT NULL)""",
    "models": """(
        model INTEGER PRIMARY KEY,
        description TEXT NOT NULL)""",
    "entries": """(
        entry INTEGER PRIMARY KEY,
        revision INTEGER NOT NULL,
        id TEXT NOT NULL,
        replaces INTEGER,
        cells TEXT)""",
    "readings": """(
        revision INTEGER NOT NULL,
        entry INTEGER NOT NULL,
        series TEXT NOT NULL,
        day INTEGER NOT NULL,
        residual REAL NOT NULL,
        variance REAL NOT NULL,
        PRIMARY KEY (revision, entry)) WITHOUT ROWID""",
    # Format 1 lacks this one.
    "model_files": """(
        model INTEGER NOT NULL,
        key TEXT NOT NULL,
        file BLOB NOT NULL,
        PRIMARY KEY (model, key))""",
}
_SCHEMA = [
    *(f"CREATE TABLE IF NOT EXISTS {table} {columns}" for table, columns in _TABLES.items()),
    "CREATE INDEX IF NOT EXISTS entries_by_id ON entries (id)",
    "CREATE INDEX IF NOT EXISTS entries_by_revision ON entries (revision)",
    *(
        f"CREATE TRIGGER IF NOT EXISTS {table}_never_{change.lower()} BEFORE {change} ON {table} "
        "BEGIN SELECT RAISE(ABORT, 'a silvafit store is never overwritten'); END"
        for table in _TABLES
        for change in ("UPDATE", "DELETE")
    ),
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
]
_LONGEST_TIMEOUT = 1e6
_NUMBERS = int, float, np.integer, np.floating


class StoreError(DataError):
    """A calibrator's store cannot be used as asked, and is unchanged.

    `reason` is "locked", "read-only", "full", "unreachable", "damaged", "foreign", "newer",
    "model" or "closed". After the first three the same call may simply be tried again.
    """

    def __init__(self, message: str, reason: str) -> None:
        super().__init__(message)
        self.reason = reason

    def __reduce__(self) -> tuple[Any, ...]:
        return StoreError, (str(self), self.reason)


FOREIGN = "is not a silvafit store, and was left as it is. Give the path of a store or a new file."

_LOCKED = "locked", "is locked by another program. Try again, or give a longer timeout=."
_READ_ONLY = "read-only", "is read-only, or was moved. Allow writing to the file and its folder."
_EXPLANATIONS = {
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_LOCKED: _LOCKED,
    sqlite3.SQLITE_READONLY: _READ_ONLY,
    sqlite3.SQLITE_PERM: _READ_ONLY,
    sqlite3.SQLITE_FULL: ("full", "is full, or its disk is. Free some space and try again."),
    sqlite3.SQLITE_IOERR_WRITE: (
        "full",
        "could not be written. Check whether its disk or quota is full, and try again.",
    ),
    sqlite3.SQLITE_IOERR: ("unreachable", "could not be read or written. Check its disk."),
    sqlite3.SQLITE_CANTOPEN: (
        "unreachable",
        "cannot be opened. Check that the path names a file in a folder that exists, and that "
        "neither is read-only.",
    ),
    sqlite3.SQLITE_NOTADB: ("foreign", FOREIGN),
}
_DAMAGED = "damaged", "is damaged. Keep the file, and restore a copy of it."


def explained(error: sqlite3.Error, name: str) -> StoreError:
    code = getattr(error, "sqlite_errorcode", 0)
    reason, text = _EXPLANATIONS.get(code) or _EXPLANATIONS.get(code & 0xFF, _DAMAGED)
    return StoreError(f"{name} {text} (SQLite: {error})", reason)


class Database:
    """Every failure of SQLite comes out as a `StoreError`. The caller keeps threads apart."""

    def __init__(self, path: str | os.PathLike[str] | None, timeout: float) -> None:
        if isinstance(timeout, bool) or not isinstance(timeout, _NUMBERS) or not timeout >= 0:
            raise ValueError(f"timeout must be a number of seconds, not {timeout!r}.")
        if path is not None and not (isinstance(path, str | os.PathLike) and os.fspath(path)):
            raise TypeError(f"store must be a file's path, or None for memory, not {path!r}.")
        if path is not None and "\0" in os.fspath(path):
            raise ValueError(f"store cannot have a NUL character in its path, as {path!r} does.")
        self.path = None if path is None or path == ":memory:" else Path(path).absolute()
        self.name = f"the store {str(self.path)!r}" if self.path else "the store"
        self._timeout = min(float(timeout), _LONGEST_TIMEOUT)
        self._connection: sqlite3.Connection | None = None
        self._connect("rwc")

    def _connect(self, mode: str) -> None:
        address = f"{self.path.as_uri()}?mode={mode}" if self.path else ":memory:"
        try:
            self._connection = sqlite3.connect(
                address, self._timeout, isolation_level=None, check_same_thread=False, uri=True
            )
        except sqlite3.Error as error:
            raise explained(error, self.name) from error
        self._process = os.getpid()
        # A rollback journal keeps the whole store in one file. EXTRA also syncs the journal's
        # removal, which is the moment of the commit.
        for setting in "synchronous = EXTRA", "fullfsync = ON", "trusted_schema = OFF":
            self.query(f"PRAGMA {setting}")

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def __del__(self) -> None:
        if hasattr(self, "_connection"):
            self.close()

    def connection(self) -> sqlite3.Connection:
        if self._connection is not None and self.path and self._process != os.getpid():
            # SQLite's locks do not survive a fork.
            self.close()
            self._connect("rw")
        if self._connection is None:
            raise StoreError(f"{self.name} is closed. Make a new Calibrator.", "closed")
        return self._connection

    def query(self, statement: str, *values: Any) -> list[Any]:
        try:
            return self.connection().execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise explained(error, self.name) from error

    def insert(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        try:
            self.connection().executemany(statement, rows)
        except sqlite3.Error as error:
            raise explained(error, self.name) from error

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and on the disk when it ends. No other writer runs meanwhile."""
        connection = self.connection()
        try:
            self.query("BEGIN IMMEDIATE")
            self.check_format()
            yield
            self.query("COMMIT")
        except BaseException:
            # If even this fails, the journal undoes the write when the file is next read.
            with suppress(sqlite3.Error):
                connection.rollback()
            raise

    def check_format(self) -> None:
        """A later version may move the file to its own format while this one has it open."""
        self.is_blank()

    def is_blank(self) -> bool:
        """True for a new file and False for a store. Anything else is refused."""
        ((application, version, objects),) = self.query(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        )
        if application == version == objects == 0:
            return True
        if application != APPLICATION_ID or version < 1:
            raise StoreError(f"{self.name} {FOREIGN}", "foreign")
        if version > FORMAT:
            raise StoreError(
                f"{self.name} has the newer format {version}, and this silvafit reads up to "
                f"format {FORMAT}. Upgrade silvafit.",
                "newer",
            )
        return False

    def create_tables(self) -> None:
        """Those of the latest format, to which this brings a blank file or an earlier store."""
        for statement in _SCHEMA:
            self.query(statement)
