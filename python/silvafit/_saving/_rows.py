"""Records of a fit's own copy of its rows."""

import datetime
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._arrays import Array as Values
from .._arrays import Positions, read_only
from .._fitted import KeptRows
from .._table import level_name
from .._table._column import Categorical, Coded, Column, Plain
from ._fields import ANY_NUMBER, FLAG, INDICES, TEXT, Array, Choice, Many, Maybe, Pairs, Ref, Whole
from ._records import Field, Reader, Record, Writer, assembled, require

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


class KeptRef(Ref):
    """Rows without which the model cannot be made again."""

    def write(self, value: Any, writer: Writer) -> int:
        if not writer.rows:
            raise ValueError(
                "rows=False cannot be honoured, since a non-linear fit, a system and a calibrated "
                "fit need their rows. Save with them; or save an Equation made of the fit's coef, "
                "coef_cov and sigma, or the fit before it was calibrated."
            )
        return super().write(value, writer)


class UnlessLeftOut(Maybe):
    def write(self, value: Any, writer: Writer) -> Any:
        return super().write(value if writer.rows else None, writer)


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
    return assembled(KeptRows, n=n, _positions=positions, _columns=columns)


KEPT = KeptRef("rows")

RECORDS = [
    Record("values", Plain, Plain, values=(Array(None, 1), "values")),
    Record(
        "cells",
        Coded,
        _coded,
        codes=(Array("i4", 1), _held_codes),
        cells=(Many(_Cell()), _held_cells),
        categorical=(Choice("no", "sorted", "listed"), "categorical"),
        spaced=(FLAG, "spaced"),
    ),
    Record(
        "rows",
        KeptRows,
        _rows,
        n=(Whole(1), "n"),
        positions=(Maybe(INDICES), "_positions"),
        columns=(Pairs(TEXT, Ref("values", "cells"), 1), "_columns"),
    ),
]
