"""Why a store cannot be used, in its owner's words."""

import sqlite3
from typing import Any

from .._errors import DataError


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
