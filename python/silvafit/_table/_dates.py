"""Read a column as days since 1970-01-01."""

import datetime
import re
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from ._cells import is_number
from ._column import Column, Plain, Rows, bad_cell
from ._numbers import unreadable

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ].+)?")
_YEAR_LAST = re.compile(r"[0-9]{1,2}([-/.]) ?[0-9]{1,2}\1 ?[0-9]{2,4}\b")


def days_of(column: Column) -> Floats:
    """Whole days as float64; a zoned time counts on its local day. NaN is missing, and infinity
    stands for a cell that is no date."""
    if not isinstance(column, Plain):
        return column.per_row(
            [np.inf if x is None else x for x in map(day_of, column.cells)], np.nan
        )
    if column.values.dtype.kind != "M":
        return unreadable(column)
    days = column.values.astype("datetime64[D]", copy=False).view(np.int64).astype(np.float64)
    if (gaps := column.missing()) is not None:
        days[gaps] = np.nan
    return days


def day_of(cell: Any) -> int | None:
    if isinstance(cell, str):
        cell = _from_iso(cell.strip())
    if isinstance(cell, datetime.date):
        return cell.toordinal() - _EPOCH
    if isinstance(cell, np.datetime64):
        return int(cell.astype("datetime64[D]").astype(np.int64))
    return None


def _from_iso(text: str) -> datetime.datetime | None:
    if text[4:5] == text[7:8] == "/":
        text = text.replace("/", "-", 2)
    try:
        return datetime.datetime.fromisoformat(text) if _ISO.fullmatch(text) else None
    except ValueError:
        return None


def not_a_date(name: str, column: Column, rows: Rows, row: int) -> DataError:
    cell = column.cell(row)
    text = cell.strip() if isinstance(cell, str) else ""
    if _ISO.fullmatch(text):
        what, cure = "an impossible date or time", "Correct it; the order is year-month-day."
    elif _YEAR_LAST.match(text):
        what = "dates whose order of day and month is ambiguous"
        cure = (
            "Write them as year-month-day (2024-04-03), or convert the column with its format, "
            "as in pandas.to_datetime(column, format='%d/%m/%Y')."
        )
    else:
        what = "numbers where dates are needed" if is_number(cell) else "values that are not dates"
        cure = "Give datetime64, date or datetime values, or text as year-month-day (2024-04-03)."
    return bad_cell(name, column, rows, row, what, cure)
