"""The revision that a number, a stamp or a time names."""

import datetime
import re
from bisect import bisect_right
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import DataError
from .._table import Source, level_name, nearest
from ._store import Store
from ._times import localised

_STAMP = re.compile(r"r([0-9]{1,18})-[0-9a-f]{16}")
_NUMBER = re.compile(r"-?[0-9]{1,30}")


def revision_of(store: Store, latest: int, as_of: Any, what: str = "as_of") -> int:
    if isinstance(as_of, str):
        as_of = as_of.strip()
        if stamp := _STAMP.fullmatch(as_of):
            if (number := int(stamp[1])) > latest or store.sealed(number).stamp != as_of:
                raise DataError(
                    f"{what} is the stamp {as_of!r}, which is from another history than that of "
                    f"{store.name}: another store, or this one before a backup was restored."
                )
            return number
        as_of = int(as_of) if _NUMBER.fullmatch(as_of) else as_of
    if isinstance(as_of, Integral) and not isinstance(as_of, bool | np.timedelta64):
        if not 0 <= (number := int(as_of)) <= latest:
            raise DataError(f"{what} is {number}, but the store has the revisions 0 to {latest}.")
        return number
    if (time := _in_utc(as_of)) is None:
        raise DataError(
            f"{what} must be a revision's number, as add() returns, a stamp or a time, not "
            f"{as_of!r}."
        )
    history = store.history(latest)
    if not (count := bisect_right(history, time, hi=latest + 1, key=lambda x: x.time)):
        raise DataError(f"{what} is {time}, before the store was made at {history[0].time}.")
    return count - 1


def _in_utc(given: Any) -> str | None:
    """As the store writes it. A time without a zone is in UTC, as those of revisions() are."""
    try:
        if isinstance(given, np.datetime64) or type(given) is datetime.date:
            given = level_name(given)
        time = datetime.datetime.fromisoformat(given) if isinstance(given, str) else given
        if not isinstance(time, datetime.datetime) or time != time:
            return None
        if time.tzinfo is not None:
            time = time.astimezone(datetime.UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        return None
    return f"{time.isoformat(timespec='microseconds')}Z"


def revisions_of(store: Store, latest: int, as_of: Any, data: Any, source: Source) -> int | Array:
    """One for all the rows, or if `as_of` names a column, one for each."""
    if not isinstance(as_of, str) or as_of not in source:
        try:
            return revision_of(store, latest, as_of)
        except DataError as error:
            if isinstance(as_of, str) and (meant := nearest(as_of, source.names)):
                error.args = (f"{error} Did you mean the column {meant!r}?",)
            raise
    given = localised(data, source, [as_of], "UTC").factor(as_of)
    rows = np.zeros(len(given.levels) + 1, np.intp)
    rows[given.codes[::-1]] = np.arange(source.n)[::-1]
    if (given.codes < 0).any():
        raise DataError(
            f"as_of's column {as_of!r} is missing in row {source.position(rows[-1])}. Give each "
            "parcel a revision, a stamp or a time."
        )
    numbers = [
        revision_of(store, latest, x, f"as_of's column {as_of!r} in row {source.position(row)}")
        for x, row in zip(given.levels, rows.tolist(), strict=False)
    ]
    return np.array(numbers, np.int64)[given.codes]
