"""Tell labels from numbers, in a column that stands bare in a formula."""

import re
from collections import Counter
from typing import Any

from .._arrays import first_true
from .._errors import DataWarning, warn
from ._cells import (
    DATES,
    DURATIONS,
    as_number,
    has_decimal_comma,
    has_thousands_separator,
    is_number,
    shown,
)
from ._column import Coded, Column, Plain, Rows
from ._numbers import in_formula, not_a_number

# More labels than this that spell numbers may well be measurements.
_FEW_LABELS = 20
# With this many different numbers for each word, the words mark gaps, however many rows have them.
_NUMBERS_PER_WORD = 4
_STARTS_AS_A_NUMBER = re.compile(r"\0[-\s+−＋－.,．$€£¥]*+\d")
_WITH_UNIT = re.compile(r"\s*+([$€£¥]?)\s*+[-+−]?\d[\d.,]*+\s*+(\D*[23]?)\s*")


def holds_labels(name: str, column: Column, rows: Rows) -> bool:
    """Whether the column is a factor. Numbers mixed with text are refused."""
    if isinstance(column, Plain):
        return column.values.dtype.kind == "b"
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
