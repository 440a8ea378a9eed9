"""Records of a fit's own copy of its rows."""

import datetime
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._arrays import Array as Values
from .._arrays import Positions, read_only
from .._table import Categorical, Coded, Column, KeptRows, Plain, Source, level_name
from ._fields import (
    ANY_NUMBER,
    FLAG,
    INDICES,
    TEXT,
    Array,
    Choice,
    Many,
    Maybe,
    Pairs,
    Ref,
    UnlessLeftOut,
    Whole,
)
from ._schema import Field, Reader, Record, Writer, require

_SCALAR, _MICROSECONDS = Array(None, 0), Whole(-(2**63), 2**63)
_MICROSECOND = datetime.timedelta(microseconds=1)


class _Cell(Field):
    """Text, a boolean, a whole number or {type: value}. Any other object can only be a label."""

    def write(self, value: Any, writer: Writer) -> Any:
        if isinstance(value, np.number | np.bool_ | np.datetime64):
            return {"scalar": _SCALAR.write(value, writer)}
        if isinstance(value, Integral):
            return value if isinstance(value, bool) else int(value)
        if isinstance(value, Decimal):
            return {"decimal": str(value)}
        if isinstance(value, Real):
            return {"number": ANY_NUMBER.write(value, writer)}
        if isinstance(value, datetime.datetime):
            return {"time": datetime.datetime.isoformat(value.replace(tzinfo=None))}
        if isinstance(value, datetime.date):
            return {"date": value.isoformat()}
        if type(value) is datetime.timedelta:
            return {"microseconds": value // _MICROSECOND}
        return level_name(value)

    def read(self, plain: Any, reader: Reader) -> Any:
        if isinstance(plain, str | int):
            return plain
        require(isinstance(plain, dict) and len(plain) == 1, f"{plain!r:.40} is not a cell")
        ((kind, value),) = plain.items()
        if kind == "scalar":
            return _SCALAR.read(value, reader)[()]
        if kind == "number":
            return ANY_NUMBER.read(value, reader)
        if kind == "microseconds":
            return _MICROSECONDS.read(value, reader) * _MICROSECOND
        if kind == "decimal":
            number = Decimal(TEXT.read(value, reader))
            require(number.is_finite() and abs(number.adjusted()) < 400, "a decimal is too large")
            return number
        require(kind in ("date", "time"), f"there are no cells of type {kind!r:.40}")
        return (datetime.date if kind == "date" else datetime.datetime).fromisoformat(value)


def _held_codes(column: Coded) -> Values:
    """Cells that no row holds came from rows that were not used, and stay out of the file."""
    return np.append(np.cumsum(column.counts() > 0) - 1, -1)[column.codes]


def _held_cells(column: Coded) -> list[Any]:
    return [cell for cell, count in zip(column.cells, column.counts(), strict=True) if count]


def _coded(codes: Values, cells: tuple[Any, ...], categorical: Categorical, spaced: bool) -> Coded:
    require(((codes >= -1) & (codes < len(cells))).all(), "a code has no cell")
    return Coded(codes, list(cells), categorical, spaced)


def _rows(n: int, positions: Positions | None, columns: dict[str, Column]) -> KeptRows:
    arrays = [x.values if isinstance(x, Plain) else x.codes for x in columns.values()]
    require(all(len(x) == n for x in arrays), f"each column must have {n} rows")
    if positions is not None:
        require(len(positions) == n and positions.min() >= 0, "each row must have a position")
        positions = read_only(positions)
    return KeptRows(
        Source.of_columns(columns, n, columns.__getitem__, positions), columns, copy=False
    )


KEPT = UnlessLeftOut(Ref("rows"))

Record("values", Plain, values=(Array(None, 1), "values"))
Record(
    "cells",
    Coded,
    _coded,
    codes=(Array("i4", 1), _held_codes),
    cells=(Many(_Cell()), _held_cells),
    categorical=Choice("no", "sorted", "listed"),
    spaced=FLAG,
)
Record(
    "rows",
    KeptRows,
    _rows,
    n=Whole(1),
    positions=Maybe(INDICES),
    columns=Pairs(TEXT, Ref("values", "cells"), 1),
)
