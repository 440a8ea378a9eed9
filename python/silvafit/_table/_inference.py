"""Tell whether each column of a file holds numbers, dates, booleans or labels, and read it.

A column's decimal mark or order of dates is the one that reads all of its cells. Where several do,
and differently, the file's other columns decide, or else the file is refused.
"""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, first_true
from .._errors import DataError
from .._native import core
from ._cells import shown
from ._column import Coded, Column, Plain, coded
from ._factor import code_objects, code_text
from ._layout import Origin, as_cells
from ._spellings import CERTAIN_POINT, GAP_SIGNS, GAP_WORDS, MARKS, date_readings, number_readings

_BOOLEANS = {
    x: word == "True" for word in ("True", "False") for x in (word, word.upper(), word.lower())
}
_ISO = re.compile(r"(?:(?:[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9:]{5,8}(?:\.[0-9]{1,6})?)?)?\0)*+")
_SAMPLE = 200
# A column whose first cells, this many, all differ holds ids, which are not worth coding.
_IDS = 10_000


@dataclass
class _Spelled:
    """A column mostly of numbers or of dates, with the readings of each distinct cell."""

    codes: Array
    cells: list[str]
    option: str
    readings: list[dict[str, str]]

    def choices(self) -> set[str]:
        """The marks or orders that read every cell that any reads."""
        return set.intersection(*map(set, {tuple(x) for x in self.readings if x}))


def infer_columns(
    texts: Mapping[str, Array],
    origin: Origin,
    decimal: str | None,
    dates: str | None,
    labels: Collection[str],
    comma_separated: bool,
) -> dict[str, Column]:
    found: dict[str, Column | _Spelled] = {}
    evidence: set[str] = set()
    for name, cells in texts.items():
        if name in labels:
            found[name] = _labels(*_distinct(cells), frozenset())
        else:
            numbers = _plain_numbers(cells, decimal, evidence)
            found[name] = numbers or _spelled(*_distinct(cells), decimal, dates, evidence)
    return {
        name: _settled(name, x, evidence, comma_separated, origin) if isinstance(x, _Spelled) else x
        for name, x in found.items()
    }


def _distinct(cells: Array) -> tuple[Array, list[str]]:
    """Each row's code, and the cells without their padding and with their accents composed.
    Cells may recur among them."""
    if len(set(cells[:_IDS].tolist())) == _IDS:
        codes, distinct = np.arange(len(cells), dtype=np.int32), cells.tolist()
    elif cells.dtype.kind == "S":
        codes, distinct = code_text(cells)
    else:
        codes, distinct = code_objects(cells.tolist())
    texts = list(map(str.strip, map(bytes.decode, distinct)))
    if not all(map(str.isascii, texts)):
        texts = [unicodedata.normalize("NFC", x) for x in texts]
    return codes, texts


def _labels(codes: Array, cells: list[str], gaps: frozenset[str]) -> Coded:
    if gaps.isdisjoint(cells) and all(cells) and CERTAIN_POINT not in "".join(cells):
        return Coded(codes, cells)
    return coded(codes, ["" if x in gaps else x.replace(CERTAIN_POINT, ".") for x in cells])


def _plain_numbers(cells: Array, decimal: str | None, evidence: set[str]) -> Column | None:
    """The usual column, with one mark and no thousands, is read by the core."""
    for mark in (decimal or MARKS) if cells.dtype.kind == "S" else ():
        values, marked, not_thousands, exponent, leading_zero = core.read_numerals(cells, mark)
        if (row := first_true(others := np.isinf(values))) is not None:
            if cells[row].decode().strip() not in GAP_SIGNS:
                continue
            if not GAP_SIGNS.issuperset(_distinct(cells[others])[1]):
                continue
            values[others] = np.nan
        if marked and not (not_thousands or decimal):
            return None
        evidence.update(mark * marked)
        if marked or exponent:
            return Plain(values)
        if leading_zero or (np.abs(values) >= 2.0**53).any():
            return _labels(*_distinct(cells), GAP_SIGNS)
        return Plain(values if np.isnan(values).any() else values.astype(np.int64))
    return None


def _iso_dates(cells: list[str]) -> Column | None:
    if cells[0][4:5] != "-" and cells[0]:
        return None
    text = "\0".join([*cells, ""])
    try:
        unit = "datetime64[us]" if ":" in text else "datetime64[D]"
        return Plain(np.array(cells, unit)) if _ISO.fullmatch(text) else None
    except ValueError:
        return None


def _spelled(
    codes: Array, cells: list[str], decimal: str | None, dates: str | None, evidence: set[str]
) -> Column | _Spelled:
    sample = [x for x in cells[:: len(cells) // _SAMPLE + 1] if x not in GAP_SIGNS]
    if not sample:
        return Plain(np.full(len(codes), np.nan))
    if days := _iso_dates(cells):
        return days.take(codes)
    if all(x in _BOOLEANS or x in GAP_SIGNS for x in cells):
        flags = [_BOOLEANS.get(x) for x in cells]
        return coded(codes, flags) if None in flags else Plain(np.array(flags).take(codes))
    for option, read, given in (
        ("decimal", number_readings, decimal),
        ("dates", date_readings, dates),
    ):
        if 2 * sum(bool(read(x, given)) for x in sample) > len(sample):
            column = _Spelled(codes, cells, option, [read(x, given) for x in cells])
            if len(choices := column.choices()) == 1:
                evidence |= choices
            return column
    return _labels(codes, cells, GAP_WORDS)


def _settled(
    name: str, column: _Spelled, evidence: set[str], comma_separated: bool, origin: Origin
) -> Column:
    choices = column.choices()
    choices = choices & evidence or choices
    plain, words = [], False
    for code, (cell, readings) in enumerate(zip(column.cells, column.readings, strict=True)):
        meant = {x for choice, x in readings.items() if choice in choices or not choices}
        if len(meant) > 1:
            # Dates with points have the day first, and between commas a point is a decimal one.
            usual = "dmy" if column.option == "dates" else "." if comma_separated else ""
            if usual not in choices or not re.match(r"[+-]?[0-9]+\.", cell):
                row = int(np.argmax(column.codes == code))
                raise _ambiguous(name, cell, readings, column.option, origin.lines[row], origin)
            meant = {readings[usual]}
        words = words or not (meant or cell in GAP_SIGNS)
        plain.append(meant.pop() if meant else "" if cell in GAP_SIGNS else cell)
    # Whoever needs numbers or dates of such a column is told of its word, and not of a spelling.
    # Times with a zone stay text, for NumPy has no type that keeps one.
    if words:
        distinct = None
    elif column.option == "dates":
        distinct = _iso_dates(plain)
    else:
        distinct = _plain_numbers(as_cells(plain), ".", set())
    return distinct.take(column.codes) if distinct else _labels(column.codes, plain, frozenset())


def _ambiguous(
    name: str, cell: str, readings: dict[str, str], option: str, line: int, origin: Origin
) -> DataError:
    cures = " or ".join(f"{option}={choice!r} for {meant}" for choice, meant in readings.items())
    return origin.refusal(
        f"column {name!r} has {shown(cell)}, which is ambiguous. Give {cures}, or "
        f"text={name!r} if these are labels",
        line,
    )
