"""Read a column as numbers."""

import math
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from ._cells import DATES, DURATIONS, as_number, has_decimal_comma, has_thousands_separator
from ._column import Coded, Column, Plain, Rows, bad_cell

_DECIMAL_COMMAS = (
    "If these are decimal commas, read the file with decimal=',' (decimal_comma=True in polars)."
)
_THOUSANDS = "If the marks separate thousands, remove them (thousands= in pandas)."


def numbers_of(column: Column) -> Floats:
    """Contiguous float64, not copied if the column is that already. NaN is missing, and infinity
    stands for a cell that is no number."""
    if isinstance(column, Coded):
        numbers = map(as_number, column.cells)
        return column.per_row([math.inf if x is None else x for x in numbers], np.nan)
    if column.values.dtype.kind in "Mm":
        return unreadable(column)
    values = np.ascontiguousarray(column.values, np.float64)
    if column.mask is not None and np.count_nonzero(column.mask):
        return np.where(column.mask, np.nan, values)
    return values if values.flags.aligned else values.copy()


def unreadable(column: Plain) -> Floats:
    gaps = column.missing()
    return np.full(len(column.values), np.inf) if gaps is None else np.where(gaps, np.nan, np.inf)


def infinite(name: str, column: Column, rows: Rows, row: int) -> DataError:
    cure = "Correct it, or set it to NaN to mark it as missing."
    return bad_cell(name, column, rows, row, "infinity", cure)


def not_a_number(name: str, column: Column, rows: Rows, row: int, also: str = "") -> DataError:
    what, cure = _diagnose(name, column.cell(row))
    return bad_cell(name, column, rows, row, what, cure + also)


def _diagnose(name: str, cell: Any) -> tuple[str, str]:
    if isinstance(cell, DATES):
        name = in_formula(name)
        return "dates", f"For a number, use week({name}), yday({name}) or year({name})."
    if isinstance(cell, DURATIONS):
        return "durations", "For a number of days, divide it by numpy.timedelta64(1, 'D')."
    # "1,234" may be either, and the wrong cure would be off by a factor of a thousand.
    cures = [_DECIMAL_COMMAS] * has_decimal_comma(cell) + [_THOUSANDS] * has_thousands_separator(
        cell
    )
    if cures:
        return "text", " ".join(cures)
    return "text" if isinstance(cell, str) else f"values of type {type(cell).__name__}", (
        "A number is needed: correct the cell, or have it read as missing "
        "(na_values= in pandas, null_values= in polars)."
    )


def in_formula(name: str) -> str:
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"
