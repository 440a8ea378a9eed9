"""What one cell means: a gap, a number, a date or a label."""

import datetime
import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

BOOLEANS = (bool, np.bool_)
NUMBERS = (float, int, np.floating, np.integer, Decimal, Real)
DATES = (datetime.date, np.datetime64)
DURATIONS = (datetime.timedelta, np.timedelta64)

# Stricter than float(), which also reads "nan", "infinity" and "1_000".
_NUMBER = re.compile(r"\s*[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?\s*")
_GROUPED_NUMBER = re.compile(
    r"\s*[+-]?[1-9][0-9]{0,2}([,' \xa0\u202f])[0-9]{3}(?:\1[0-9]{3})*(?:\.[0-9]+)?\s*"
)
_COMMA_NUMBER = re.compile(
    r"\s*[+-]?(?:[0-9]+(?:[. \xa0][0-9]{3})*)?,[0-9]+(?:[eE][+-]?[0-9]+)?\s*"
)
# The minus sign of a typeset table, and full-width digits and signs.
TYPESET = str.maketrans("−＋－．０１２３４５６７８９", "-+-.0123456789")


def is_missing(cell: Any) -> bool:
    """True for None, NaN, NA, NaT, a masked value and blank text."""
    if isinstance(cell, str | bytes):
        return not cell or cell.isspace()
    if cell is None or type(cell).__name__ in ("NAType", "MaskedConstant"):
        return True
    if isinstance(cell, Decimal):
        return cell.is_nan()
    return isinstance(cell, (float, np.floating, *DATES, *DURATIONS)) and bool(cell != cell)


def is_number(cell: Any) -> bool:
    # NumPy counts a duration among the integers.
    return isinstance(cell, NUMBERS) and not isinstance(cell, (bool, np.timedelta64))


def as_number(cell: Any) -> float | None:
    """The number that a cell holds or spells, if any."""
    if isinstance(cell, str):
        text = cell if cell.isascii() else cell.translate(TYPESET)
        return float(text.strip()) if _NUMBER.fullmatch(text) else None
    if not (is_number(cell) or isinstance(cell, BOOLEANS)):
        return None
    try:
        return float(cell)
    except OverflowError:
        return float("inf")


def has_decimal_comma(cell: Any) -> bool:
    return isinstance(cell, str) and _COMMA_NUMBER.fullmatch(cell) is not None


def has_thousands_separator(cell: Any) -> bool:
    return isinstance(cell, str) and _GROUPED_NUMBER.fullmatch(cell) is not None


def decoded(cell: bytes) -> str:
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("latin-1")


def level_name(value: Any) -> str:
    """The text that names a level, alike for 7, 7.0 and "7". Text stays exactly as it is."""
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, bytes):
        return decoded(value)
    if isinstance(value, DATES):
        return _date_name(value)
    return _number_name(value) if is_number(value) else str(value)


def _number_name(value: Any) -> str:
    try:
        if value == int(value):
            return str(int(value))
    except (OverflowError, ValueError):
        return str(float(value))
    # A float32 is named by its own shortest digits, so that 0.1 is "0.1" in either width.
    return repr(float(str(value) if isinstance(value, np.floating) else value))


def _date_name(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        value = value.replace(tzinfo=None)
    day, _, time = str(np.datetime64(value, "us")).partition("T")
    time = time.rstrip("0").rstrip(".")
    return day if time in ("00:00:00", "") else f"{day}T{time}"


def level_order(cell: Any) -> tuple[int, Any]:
    """A sort key: booleans, then numbers by value, then dates and text by their names."""
    if isinstance(cell, BOOLEANS):
        return 0, bool(cell)
    if is_number(cell):
        return 1, cell.item() if isinstance(cell, np.generic) else cell
    return 2, level_name(cell)


def shown(cell: Any) -> str:
    """A cell as a message quotes it."""
    text = level_name(cell)
    text = text if len(text) <= 60 else text[:57] + "..."
    return repr(text) if isinstance(cell, str) else text
