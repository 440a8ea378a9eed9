"""One SQLite database: its connection, its transactions, its format and its failures."""

import os
import random
import sqlite3
import sys
import threading
import time
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from .._errors import DataError, DataWarning, warn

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
    # Format 1 lacks these two.
    "model_files": """(
        model INTEGER NOT NULL,
        key TEXT NOT NULL,
        file BLOB NOT NULL,
        PRIMARY KEY (model, key))""",
    "checksums": """(
        revision INTEGER PRIMARY KEY,
        count INTEGER NOT NULL,
        batch TEXT,
        model_crc INTEGER NOT NULL,
        readings_crc INTEGER NOT NULL,
        endings_crc INTEGER NOT NULL,
        entries_crc INTEGER NOT NULL,
        digest TEXT NOT NULL,
        checksum TEXT NOT NULL)""",
}
_APPEND_ONLY = "a silvafit store is never overwritten"
_SCHEMA = [
    *(f"CREATE TABLE IF NOT EXISTS {table} {columns}" for table, columns in _TABLES.items()),
    "CREATE INDEX IF NOT EXISTS entries_by_id ON entries (id)",
    "CREATE INDEX IF NOT EXISTS entries_by_revision ON entries (revision)",
    *(
        f"CREATE TRIGGER IF NOT EXISTS {table}_never_{change.lower()} BEFORE {change} ON {table} "
        f"BEGIN SELECT RAISE(ABORT, '{_APPEND_ONLY}'); END"
        for table in _TABLES
        for change in ("UPDATE", "DELETE")
    ),
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
]
# In nanoseconds. A file's time moves by ticks, and over a network may be seen late.
_TICK, _MOMENT = 10_000_000, 50_000_000
_NUMBERS = int, float, np.integer, np.floating


class StoreError(DataError):
    """A calibrator's store cannot be used as asked, and is unchanged.

    Attributes:
        reason: "locked", "read-only", "full", "unreachable", "damaged", "foreign", "newer",
            "model" or "closed". After the first three the same call may simply be tried again.
        last_good: The revision up to which a damaged store is sound, where that can be told.
    """

    def __init__(self, message: str, reason: str, last_good: int | None = None) -> None:
        super().__init__(message)
        self.reason, self.last_good = reason, last_good

    def __reduce__(self) -> tuple[Any, ...]:
        return StoreError, (str(self), self.reason, self.last_good)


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
_DAMAGED = "damaged", "is damaged. Keep the file, and restore a backup."


# SQLite's message may quote a damaged schema, which need not be UTF-8.
_FAILURES = sqlite3.Error, UnicodeDecodeError


def address_of(path: PurePath) -> str:
    r"""SQLite takes no host in a URI, so that of \\server\share goes in the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else f"file://{uri.removeprefix('file:')}"


def checked_path(path: Any, option: str) -> Path:
    if not (isinstance(path, str | os.PathLike) and os.fspath(path)):
        raise TypeError(f"{option} must be a file's path, not {path!r}.")
    if "\0" in os.fspath(path):
        raise ValueError(f"{option} cannot have a NUL character in its path, as {path!r} does.")
    return Path(path).absolute()


class Database:
    """Every failure of SQLite comes out as a `StoreError`. A thread uses it within `with`, or
    within `transaction`."""

    def __init__(self, path: str | os.PathLike[str] | None, timeout: float, create: bool) -> None:
        if isinstance(timeout, bool) or not isinstance(timeout, _NUMBERS) or not timeout >= 0:
            raise ValueError(f"timeout must be a number of seconds, not {timeout!r}.")
        self.path = None if path is None or path == ":memory:" else checked_path(path, "store")
        self.name = f"the store {str(self.path)!r}" if self.path else "the store"
        self._filename = os.fsencode(self.path or "")
        self.timeout = float(timeout)
        self.format = self._settled_at = 0
        self._written: tuple[Any, ...] | None = None  # A revision that has not been read since.
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._file = self._file_state()
        self.was_empty = self._file is not None and self._file[1] == 0
        if self.path and not create and self._file is None:
            raise self._gone()
        with _OPENING:
            _OPEN.add(self)
        with self._lock:
            self._connect("rwc" if create else "rw")

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            if isinstance(error, StoreError) and error.reason == "damaged":
                self._locate_damage(error)
        finally:
            self._lock.release()

    def _explained(self, error: Exception) -> StoreError:
        code = getattr(error, "sqlite_errorcode", 0)
        reason, text = _EXPLANATIONS.get(code) or _EXPLANATIONS.get(code & 0xFF, _DAMAGED)
        if reason == "foreign" and self.path:
            # A store that has lost its header still has its schema.
            with suppress(OSError), self.path.open("rb") as file:
                reason, text = (
                    _DAMAGED if _APPEND_ONLY.encode() in file.read(4096) else (reason, text)
                )
        return StoreError(f"{self.name} {text} (SQLite: {error})", reason)

    def _locate_damage(self, error: StoreError) -> None:
        """Add to the error what can be told."""

    def _has_committed(self) -> bool:
        """Whether the last transaction is in the file."""
        return False

    def _connect(self, mode: str) -> None:
        address = f"{address_of(self.path)}?mode={mode}" if self.path else ":memory:"
        try:
            # The waiting is done here, where Ctrl-C is heard.
            connection = sqlite3.connect(
                address, timeout=0, isolation_level=None, check_same_thread=False, uri=True
            )
        except sqlite3.Error as error:
            raise self._explained(error) from error
        self.close()
        self._connection, self._process, self._file = connection, os.getpid(), self._file_state()
        # A rollback journal keeps the whole store in one file. EXTRA also syncs the journal's
        # removal, which is the moment of the commit.
        try:
            for setting in "synchronous = EXTRA", "fullfsync = ON", "trusted_schema = OFF":
                self.query(f"PRAGMA {setting}")
        except BaseException:
            self._process = -1  # The next call connects again.
            raise

    def close(self) -> None:
        connection, self._connection, self._settled_at = self._connection, None, 0
        if connection is not None:
            connection.close()

    def __del__(self) -> None:
        if hasattr(self, "_connection"):
            self.close()

    def connection(self) -> sqlite3.Connection:
        if self._connection is not None and self.path and self._process != os.getpid():
            self._connect("rw")  # SQLite's locks do not survive a fork.
        if self._connection is None:
            raise StoreError(f"{self.name} is closed. Make a new Calibrator.", "closed")
        return self._connection

    def _file_state(self) -> tuple[int, ...] | None:
        try:
            found = os.stat(self._filename)
        except OSError:
            return None
        return found.st_ino, found.st_size, found.st_ctime_ns, found.st_mtime_ns

    def _gone(self) -> StoreError:
        return StoreError(f"{self.name} does not exist. Check its path.", "unreachable")

    def follow_path(self) -> None:
        """A backup may have been moved or copied into the file's place."""
        if not self.path or self._connection is None or self._connection.in_transaction:
            return
        if (state := self._file_state()) is None:
            raise self._gone()
        if self._file is None or state[0] != self._file[0]:
            self._connect("rw")
        elif state != self._file:
            self.query("PRAGMA shrink_memory")
        self._file, self._settled_at = state, 0

    def is_untouched(self) -> bool:
        """True if the file's state shows that nothing was written since `read_at`, a moment ago."""
        return 0 < time.time_ns() - self._settled_at < _MOMENT and self._file_state() == self._file

    def read_at(self, start: int) -> None:
        """Note a read that began at this time, with `follow_path`. On Linux a later write changes
        the file's time, unless that is coarse or fresh, or the write goes to a log."""
        changed = self._file[2] if self._file else start
        settled = sys.platform == "linux" and changed % _TICK and start - changed > 2 * _TICK
        self._settled_at = start if settled and not os.path.exists(self._filename + b"-wal") else 0

    def _pauses(self) -> Iterator[float]:
        """Short and uneven, so that a busy writer cannot keep a reader out."""
        end = time.monotonic() + self.timeout
        while (left := end - time.monotonic()) > 0:
            yield min(left, _JITTER.uniform(0.0005, 0.005))

    def query(self, statement: str, *values: Any, wait: bool = True) -> list[Any]:
        pauses = None
        while True:
            try:
                return self.connection().execute(statement, values).fetchall()
            except _FAILURES as error:
                failure, pauses = self._explained(error), pauses or self._pauses()
                if not (wait and failure.reason == "locked" and (pause := next(pauses, 0))):
                    raise failure from error
            time.sleep(pause)

    def insert(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        try:
            self.connection().executemany(statement, rows)
        except _FAILURES as error:
            raise self._explained(error) from error

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and on the disk when it ends. No other writer runs meanwhile. While it
        waits for its turn, other threads may read and fork."""
        pauses = self._pauses()
        while True:
            with self:
                begun = False
                try:
                    logged = self._begin()
                    begun = True
                    self.is_blank()
                    yield
                    return self._commit(logged)
                except StoreError as error:
                    if begun or error.reason != "locked" or not (pause := next(pauses, 0)):
                        raise
                finally:
                    self._roll_back()
            time.sleep(pause)

    def _roll_back(self) -> None:
        # If even this fails, the journal undoes the write when the file is next read.
        with suppress(*_FAILURES):
            if self._connection is not None:
                self._connection.rollback()

    def _begin(self) -> bool:
        """True if another program has set a write-ahead log, and still keeps it so."""
        self.follow_path()
        self.query("BEGIN IMMEDIATE", wait=False)
        if self.query("PRAGMA journal_mode") != [("wal",)]:
            return False
        self.is_blank()
        self._roll_back()
        with suppress(StoreError):
            self.query("PRAGMA journal_mode = DELETE", wait=False)
        self.query("BEGIN IMMEDIATE", wait=False)
        if logged := self.query("PRAGMA journal_mode") == [("wal",)]:
            warn(
                f"another program holds {self.name} in SQLite's WAL mode, in which a copy of the "
                "file alone may lack revisions. Close that program, and copy with backup().",
                DataWarning,
            )
        return logged

    def _commit(self, logged: bool) -> None:
        try:
            self.query("COMMIT")
        except StoreError as error:
            self._roll_back()
            if error.reason == "locked" or not self._has_committed():
                raise
            # An error would say that nothing was written.
            with suppress(DataWarning):
                warn(
                    f"{self.name} has this revision, but its disk did not confirm that, so a power "
                    f"cut may undo it. Check the disk. (SQLite: {error.__cause__})",
                    DataWarning,
                )
        if logged:
            with suppress(StoreError):
                self.query("PRAGMA wal_checkpoint")

    def is_blank(self) -> bool:
        """True for a new file and False for a store, whose `format` this reads. Anything else is
        refused. A later version may move the file to its own format while this one has it open."""
        ((application, version, objects, checked),) = self.query(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master), "
            "(SELECT count(*) FROM sqlite_master WHERE name = 'checksums') "
            "FROM pragma_application_id, pragma_user_version"
        )
        if application == version == objects == 0:
            return True
        if application != APPLICATION_ID:
            if self.query("SELECT 1 FROM sqlite_master WHERE instr(sql, ?)", _APPEND_ONLY):
                raise self.damaged("its header does not name it as a store")
            raise StoreError(f"{self.name} {FOREIGN}", "foreign")
        if version > FORMAT:
            raise StoreError(
                f"{self.name} has the newer format {version}, and this silvafit reads up to "
                f"format {FORMAT}. Upgrade silvafit.",
                "newer",
            )
        if version != 1 + checked:
            raise self.damaged(f"its tables are not those of format {version}")
        self.format = version
        return False

    def damaged(self, what: str) -> StoreError:
        return StoreError(
            f"{self.name} is damaged: {what}. Keep the file, and restore a backup.", "damaged"
        )

    def create_tables(self) -> None:
        """Those of the latest format, to which this brings a blank file or an earlier store."""
        for statement in _SCHEMA:
            self.query(statement)

    def image(self) -> bytes:
        """The whole file, between two transactions."""
        self.follow_path()
        try:
            self.query("BEGIN")
            self.is_blank()
            content = self.connection().serialize()
        except _FAILURES as error:
            raise self._explained(error) from error
        finally:
            self._roll_back()
        # The copy has a rollback journal, whatever another program has set here.
        return content[:18] + b"\1\1" + content[20:]


_JITTER = random.SystemRandom()
_OPEN: weakref.WeakSet[Database] = weakref.WeakSet()
_OPENING = threading.RLock()
_HELD: list[Database] = []


def _before_fork() -> None:
    """A child that began inside another thread's call could neither end that nor start its own."""
    _OPENING.acquire()
    for database in list(_OPEN):
        database._lock.acquire()
        _HELD.append(database)


def _after_fork() -> None:
    while _HELD:
        _HELD.pop()._lock.release()
    _OPENING.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
