"""Read a column as numbers, as days since 1970-01-01 or as a factor, and tell which it is."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Floats, first_true, read_only
from .._errors import DataError, DataWarning, warn
from ._cells import (
    DATES,
    DURATIONS,
    as_number,
    has_decimal_comma,
    has_thousands_separator,
    is_number,
    level_name,
    level_order,
    shown,
)
from ._column import Coded, Column, Plain, Positioned, bad_cell
from ._factor import Factor, code_sorted, translate
from ._spellings import GAP_SIGNS, ORDERS, date_readings

_DECIMAL_COMMAS = (
    "If these are decimal commas, read the file with sf.read_table and decimal=',' "
    "(decimal_comma=True in polars)."
)
_THOUSANDS = (
    "If the marks separate thousands, read the file with sf.read_table and decimal='.' "
    "(thousands= in pandas)."
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ].+)?")
_ONE_ROW = read_only(np.zeros(1, np.int32))
# More labels than this that spell numbers may well be measurements.
_FEW_LABELS = 20
# With this many different numbers for each word, the words mark gaps, however many rows have them.
_NUMBERS_PER_WORD = 4
_STARTS_AS_A_NUMBER = re.compile(r"\0[-\s+−＋－.,．$€£¥]*+\d")
_WITH_UNIT = re.compile(r"\s*+([$€£¥]?)\s*+[-+−]?\d[\d.,]*+\s*+(\D*[23]?)\s*")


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


def infinite(name: str, column: Column, rows: Positioned, row: int) -> DataError:
    cure = "Correct it, or set it to NaN to mark it as missing."
    return bad_cell(name, column, rows, row, "infinity", cure)


def not_a_number(
    name: str, column: Column, rows: Positioned, row: int, also: str = ""
) -> DataError:
    cell = column.cell(row)
    what, cure = _diagnose(name, cell)
    if isinstance(column, Coded) and _looks_numeric(cell):
        # One word makes a reader keep the whole column as text, decimal commas and all.
        word = first_true(column.per_row([not _looks_numeric(x) for x in column.cells], False))
        if word is not None:
            row, (what, cure) = word, _diagnose(name, column.cell(word))
            cure += f" Its other cells, such as {shown(cell)}, are numbers to sf.read_table."
    return bad_cell(name, column, rows, row, what, cure + also)


def _diagnose(name: str, cell: Any) -> tuple[str, str]:
    if day_of(cell) is not None:
        name = in_formula(name)
        return (
            "dates",
            f"For a number, use as.Date({name}), week({name}), yday({name}) or year({name}).",
        )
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
        + " sf.read_table takes it for a gap."
        * (cell in GAP_SIGNS)
    )


def in_formula(name: str) -> str:
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"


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


def not_a_date(name: str, column: Column, rows: Positioned, row: int) -> DataError:
    cell = column.cell(row)
    text = cell.strip() if isinstance(cell, str) else ""
    if _ISO.fullmatch(text):
        what, cure = "an impossible date or time", "Correct it; the order is year-month-day."
    elif readings := {x for order in ORDERS for x in date_readings(text, order).values()}:
        ambiguous = "whose order of day and month is ambiguous"
        what = f"dates {ambiguous if len(readings) > 1 else 'that are not year-month-day'}"
        cure = (
            "Read the file with sf.read_table and dates='dmy' or dates='mdy', or write them as "
            "year-month-day (2024-04-03)."
        )
    elif is_number(cell):
        what = "numbers where dates are needed"
        cure = (
            "If they are a spreadsheet's serial numbers, format those cells as dates. Otherwise "
            "write them as year-month-day (2024-04-03)."
        )
    else:
        what = "values that are not dates"
        cure = "Give datetime64, date or datetime values, or text as year-month-day (2024-04-03)."
    return bad_cell(name, column, rows, row, what, cure)


def factor_of(name: str, column: Column, rows: Positioned) -> Factor:
    if isinstance(column, Plain) and column.values.dtype.kind == "f":
        endless = np.isinf(column.values)
        row = first_true(endless if column.mask is None else endless & ~column.mask)
        if row is not None:
            raise infinite(name, column, rows, row)
    return factor_of_any(column)


def factor_of_any(column: Column) -> Factor:
    return _from_coded(column) if isinstance(column, Coded) else _from_plain(column)


def factor_of_numbers(values: Floats) -> Factor:
    """The factor of finite numbers, with NaN as missing."""
    return _from_plain(Plain(values))


def _from_plain(column: Plain) -> Factor:
    codes, distinct = code_sorted(column.values, column.missing())
    names = _names_of(distinct)
    if distinct.dtype.kind == "M" and len(set(names)) < len(names):
        # Times less than a microsecond apart share a name.
        return _from_coded(Coded(codes, list(names), "listed"))
    return Factor(read_only(codes), names)


def _names_of(distinct: Array) -> tuple[str, ...]:
    if distinct.dtype.kind in "iub":
        return tuple(map(str, distinct.tolist()))
    if distinct.dtype == np.float64:
        return tuple([str(int(x)) if x.is_integer() else repr(x) for x in distinct.tolist()])
    return tuple(map(level_name, distinct))


def _from_coded(column: Coded) -> Factor:
    if len(column.codes) == 1 and column.codes[0] >= 0:
        return Factor(_ONE_ROW, (level_name(column.cell(0)),))
    codes, held = code_sorted(column.codes, column.missing())
    cells = column.cells
    cells = cells if len(held) == len(cells) else [cells[i] for i in held.tolist()]
    kinds = set(map(type, cells))
    plain = kinds in ({str}, {int})
    names = list(map(str if plain else level_name, cells))
    order: Sequence[int] = range(len(cells))
    if column.categorical != "listed":
        order = sorted(order, key=cells.__getitem__ if plain else lambda i: level_order(cells[i]))
    elif len(set(cells if plain else names)) == len(names):
        return Factor(read_only(codes), tuple(names))
    # Cells that share a name, such as 7 and "7", become one level.
    levels = tuple(dict.fromkeys(map(names.__getitem__, order)))
    position = dict(zip(levels, range(len(levels)), strict=True))
    return Factor(read_only(translate(codes, list(map(position.__getitem__, names)))), levels)


def holds_labels(name: str, column: Column, rows: Positioned) -> bool:
    """Whether the column is a factor. Numbers mixed with text are refused."""
    if isinstance(column, Plain):
        return column.values.dtype.kind == "b"
    warn_of_reference(name, column)
    if column.categorical != "no" or _plainly_words(column):
        return True
    held = [(x, n) for x, n in zip(column.cells, column.counts().tolist(), strict=True) if n]
    cells = [cell for cell, _ in held]
    if all(is_number(cell) or isinstance(cell, DATES + DURATIONS) for cell in cells):
        return False
    if not _mostly_numbers(held):
        _warn_of_units(name, cells)
        return True
    row = first_true(column.per_row([as_number(cell) is None for cell in column.cells], False))
    if row is not None:
        also = f" If the column holds labels, write factor({in_formula(name)})."
        raise not_a_number(name, column, rows, row, also)
    # Text of digits alone is a label, such as "07". A point, a sign or padding marks a number.
    if not all(isinstance(cell, str) and cell.isdigit() for cell in cells):
        return False
    _warn_of_numerals(name, column, len(cells))
    return True


def warn_of_reference(name: str, column: Column) -> None:
    if isinstance(column, Coded) and column.unordered:
        held = [column.cells[i] for i in np.flatnonzero(column.counts())]
        if held and (lowest := min(held, key=level_order)) != held[0]:
            warn(
                f"column {name!r} is an unordered Arrow dictionary, so its reference level, "
                f"{shown(held[0])}, may only be the first that its rows held. Cast it to text for "
                f"the sorted order, from {shown(lowest)}, or choose the level with relevel().",
                DataWarning,
            )


def _plainly_words(column: Coded) -> bool:
    """Settles the usual case by one search: every cell is text, and none could be a number."""
    try:
        joined = "\0" + "\0".join(column.cells)
    except TypeError:
        return False
    return bool(column.cells) and _STARTS_AS_A_NUMBER.search(joined) is None


def _mostly_numbers(held: list[tuple[Any, int]]) -> bool:
    numeric = [count for cell, count in held if _looks_numeric(cell)]
    most_rows = 2 * sum(numeric) > sum(count for _, count in held)
    return most_rows or len(numeric) > _NUMBERS_PER_WORD * (len(held) - len(numeric))


def _looks_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return (
            as_number(cell) is not None or has_decimal_comma(cell) or has_thousands_separator(cell)
        )
    return is_number(cell)


def _warn_of_units(name: str, cells: list[Any]) -> None:
    matches = [m for cell in cells if isinstance(cell, str) and (m := _WITH_UNIT.fullmatch(cell))]
    for unit, count in Counter(match.groups() for match in matches).most_common(1):
        if count > _FEW_LABELS and 2 * count > len(cells):
            example = next(match.string for match in matches if match.groups() == unit)
            warn(
                f"column {name!r} is text such as {shown(example)}, and is taken as a factor of "
                f"{len(cells)} levels. Write factor({in_formula(name)}) to confirm that, or "
                "take the unit out of the cells to use the numbers.",
                DataWarning,
            )


def _warn_of_numerals(name: str, column: Coded, levels: int) -> None:
    """One odd cell, even in a row that is not used, makes a file's reader keep numbers as text."""
    odd = [cell for cell in column.cells if as_number(cell) is None] + [" "] * column.spaced
    if odd or levels > _FEW_LABELS:
        cause = f" (a cell {shown(odd[0])} may have made it text)" if odd else ""
        warn(
            f"column {name!r} is text that holds only whole numbers{cause}, and is taken as a "
            f"factor of {levels} levels. Write factor({in_formula(name)}) to confirm that, or "
            f"I({in_formula(name)}) to use the numbers.",
            DataWarning,
        )
