"""Read a column as numbers, and tell numbers from labels."""

import math
import re
from typing import Any

import numpy as np

from .._arrays import Floats, first_true
from .._errors import DataError, DataWarning, warn
from ._cells import DATES, DURATIONS, as_number, has_decimal_comma, is_number
from ._column import Coded, Column, Plain, Rows, bad_cell

# More whole-number labels than this, held as text, may well be measurements.
_FEW_LABELS = 20
_NUMERAL = re.compile(r"\0[\s0-9.,eE+-]++\0")


def numbers_of(name: str, column: Column, rows: Rows) -> Floats:
    """Contiguous float64 with NaN for missing values, not copied if the column is that already."""
    if isinstance(column, Plain):
        values = _from_plain(name, column, rows)
    else:
        values = _from_coded(name, column, rows)
    if len(values) == 1 and not math.isinf(values.item()):
        return values
    row = first_true(np.isinf(values))
    if row is not None:
        raise infinite(name, column, rows, row)
    return values


def infinite(name: str, column: Column, rows: Rows, row: int) -> DataError:
    cure = "Correct it, or set it to NaN to mark it as missing."
    return bad_cell(name, column, rows, row, "infinity", cure)


def _from_plain(name: str, column: Plain, rows: Rows) -> Floats:
    if column.values.dtype.kind in "Mm":
        gaps = column.missing()
        if len(column.values) and (gaps is None or not gaps.all()):
            raise _not_a_number(name, column, rows, 0 if gaps is None else int(gaps.argmin()))
        return np.full(len(column.values), np.nan)
    values = np.ascontiguousarray(column.values, np.float64)
    if column.mask is not None and np.count_nonzero(column.mask):
        return np.where(column.mask, np.nan, values)
    return values if values.flags.aligned else values.copy()


def _from_coded(name: str, column: Coded, rows: Rows) -> Floats:
    numbers = [as_number(cell) for cell in column.cells]
    if None in numbers:
        row = first_true(column.per_row([number is None for number in numbers], False))
        if row is not None:
            raise _not_a_number(name, column, rows, row)
    return column.per_row(numbers, np.nan)


def _not_a_number(name: str, column: Column, rows: Rows, row: int, also: str = "") -> DataError:
    what, cure = _diagnose(name, column.cell(row))
    return bad_cell(name, column, rows, row, what, cure + also)


def _diagnose(name: str, cell: Any) -> tuple[str, str]:
    if isinstance(cell, DATES):
        name = _in_formula(name)
        return "dates", f"For a number, use week({name}), yday({name}) or year({name})."
    if isinstance(cell, DURATIONS):
        return "durations", "For a number of days, divide it by numpy.timedelta64(1, 'D')."
    if has_decimal_comma(cell):
        return "text", (
            "If these are decimal commas, read the file with decimal=',' "
            "(decimal_comma=True in polars)."
        )
    return "text" if isinstance(cell, str) else f"values of type {type(cell).__name__}", (
        "A number is needed: correct the cell, or have it read as missing "
        "(na_values= in pandas, null_values= in polars)."
    )


def holds_labels(name: str, column: Column, rows: Rows) -> bool:
    """Whether a column that stands bare in a formula is a factor."""
    if isinstance(column, Plain):
        return column.values.dtype.kind == "b"
    if column.categorical != "no" or _plainly_words(column):
        return True
    held = [(x, n) for x, n in zip(column.cells, column.counts().tolist(), strict=True) if n]
    if all(is_number(cell) or isinstance(cell, DATES + DURATIONS) for cell, _ in held):
        return False
    numeric = sum(count for cell, count in held if _looks_numeric(cell))
    if 2 * numeric <= sum(count for _, count in held):
        return True
    row = first_true(column.per_row([as_number(cell) is None for cell in column.cells], False))
    if row is not None:
        also = f" If the column holds labels, write factor({_in_formula(name)})."
        raise _not_a_number(name, column, rows, row, also)
    return _are_numerals_labels(name, [cell for cell, _ in held])


def _plainly_words(column: Coded) -> bool:
    """Settles the usual case by one search: every cell is text, and none could be a number."""
    try:
        joined = "\0" + "\0".join(column.cells) + "\0"
    except TypeError:
        return False
    return bool(column.cells) and _NUMERAL.search(joined) is None


def _looks_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return as_number(cell) is not None or has_decimal_comma(cell)
    return is_number(cell)


def _are_numerals_labels(name: str, cells: list[Any]) -> bool:
    """Text of digits alone is a label, such as "07". A point, a sign or padding marks a number."""
    if not all(isinstance(cell, str) and cell.isdigit() for cell in cells):
        return False
    if len(cells) > _FEW_LABELS:
        warn(
            f"column {name!r} is text that holds only whole numbers, and is taken as a factor of "
            f"{len(cells)} levels. Write factor({_in_formula(name)}) to confirm that, or "
            f"I({_in_formula(name)}) to use the numbers.",
            DataWarning,
        )
    return True


def _in_formula(name: str) -> str:
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"
