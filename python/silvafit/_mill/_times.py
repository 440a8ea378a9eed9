"""Times that have a zone. A `Source` keeps only their clocks, so the zone is sought in the
table."""

import datetime
import re
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from .._arrays import Array, Floats
from .._errors import DataWarning, warn
from .._table import Coded, Source

_ZONED = re.compile(r"\d{4}[-/]\d\d[-/]\d\d[T ][\d:.,]+ *[-+Z]")
_WEEK, _YEAR_2200 = 604_800, 7_258_118_400
_WITHOUT_ZONE = datetime.date, float, int
_HOUR = datetime.timedelta(hours=1)


def checked_timezone(name: Any) -> str | None:
    name = name.key if isinstance(name, ZoneInfo) else name
    try:
        if name is not None:
            _zone(name)
    except (KeyError, ValueError, TypeError, OSError):
        raise ValueError(
            f"timezone must name a zone, such as 'Europe/Helsinki', not {name!r}. Where the system "
            "has no list of zones, as on Windows, install the package tzdata."
        ) from None
    return None if name is None else str(name)


def _zone(name: str) -> datetime.tzinfo:
    return datetime.UTC if name == "UTC" else ZoneInfo(name)


@lru_cache(maxsize=8)
def clock_changes(name: str) -> tuple[Floats, Floats]:
    """From 1970 to 2200, in seconds: the instants at which the zone's offset changes, and the
    offsets before, between and after them."""
    zone = _zone(name)

    def offset(instant: int) -> float:
        ahead = datetime.datetime.fromtimestamp(instant, zone).utcoffset()
        return ahead.total_seconds() if ahead else 0.0

    changes, offsets = [], [offset(0)]
    for end in range(_WEEK, _YEAR_2200, _WEEK):
        if offset(end) != offsets[-1]:
            week = range(end - _WEEK, end + 1)
            changes.append(week[bisect_left(week, True, key=lambda x: offset(x) != offsets[-1])])
            offsets.append(offset(end))
    return np.array(changes, float), np.array(offsets)


def localised(data: Any, source: Source, columns: Iterable[str], zone: str | None) -> Source:
    """With the zoned times of these columns as the clocks of `zone` show them. Without a zone they
    stay as written, with a warning if those are plainly not one mill's clocks."""
    local = {}
    for name in columns:
        if name not in source.names:
            continue
        if source.scalars:
            cell = source.scalars[source.names.index(name)]
            if type(cell) in _WITHOUT_ZONE or (type(cell) is str and len(cell) <= 10):
                continue
        column = source.column(name)
        if isinstance(column, Coded):
            found = _of_cells(data, name, column, zone)
        else:
            dated = column.values.dtype.kind == "M"
            found = _of_timestamps(data, name, column.values, zone) if dated else None
        if found is not None:
            local[name] = found
    return source.with_columns(local) if local else source


def _given(data: Any, name: str) -> Any:
    """A column as the user has it, unless a file's reader has been there first."""
    has_names = isinstance(data, Mapping) or hasattr(data, "columns")
    try:
        return data[name] if has_names else None
    except KeyError:
        return None


def _of_timestamps(data: Any, name: str, clocks: Array, zone: str | None) -> Array | None:
    """A column of pandas, polars or pyarrow, which has one zone."""
    given = _given(data, name)
    if hasattr(getattr(given, "dtype", None), "pyarrow_dtype"):
        given = getattr(given, "array", given).__arrow_array__()
    kind = (
        getattr(given, "dtype", None) if hasattr(given, "dtype") else getattr(given, "type", None)
    )
    if not (getattr(kind, "tz", None) or getattr(kind, "time_zone", None)):
        return None
    instants = np.asarray(given, "datetime64[us]")
    if zone is None:
        if (instants == clocks.astype(instants.dtype)).any():
            _warn_of_zones(name)
        return None
    changes, offsets = clock_changes(zone)
    seconds = instants.astype("datetime64[s]").astype(np.int64)
    ahead = offsets[np.searchsorted(changes, seconds, "right")].astype(np.int64)
    local: Array = instants + ahead.astype("timedelta64[s]")
    return local


def _of_cells(data: Any, name: str, column: Coded, zone: str | None) -> Array | None:
    cells, codes, given = column.cells, column.codes, _given(data, name)
    if given is not None and any(issubclass(x, datetime.datetime) for x in set(map(type, cells))):
        one = isinstance(given, datetime.datetime)
        cells = [given] if one else np.asarray(given, object).ravel().tolist()
        codes = np.where(codes < 0, -1, np.arange(len(codes)) % len(cells))
    times = {place: time for place, cell in enumerate(cells) if (time := _zoned(cell))}
    if not times:
        return None
    if zone is None:
        offsets = {time.utcoffset() or 0 * _HOUR for time in times.values()}
        if not all(offsets) or max(offsets) - min(offsets) > _HOUR:
            _warn_of_zones(name)
        return None
    local = np.array([*cells, None], object)
    for place, time in times.items():
        local[place] = time.astimezone(_zone(zone)).replace(tzinfo=None).isoformat()
    return local[codes]


def _zoned(cell: Any) -> datetime.datetime | None:
    if isinstance(cell, str) and len(cell) > 10 and _ZONED.match(text := cell.strip()):
        try:
            cell = datetime.datetime.fromisoformat(text.replace("/", "-", 2))
        except ValueError:
            return None
    zoned = isinstance(cell, datetime.datetime) and cell.tzinfo is not None and 1 < cell.year < 9999
    return cell if zoned else None


def _warn_of_zones(name: str) -> None:
    warn(
        f"column {name!r} has times in UTC or in several zones. Each counts on the day that it is "
        "written with, so one instant may get two prices. Give the calibrator the mill's "
        "timezone=, such as 'Europe/Helsinki'.",
        DataWarning,
    )
