"""Read one parcel straight from its dict, which costs a fraction of reading it as a table.

Only the plainest values are read here, to the same bits. Anything else raises `Unusual`, and goes
the way of a batch, which has the errors and the warnings.
"""

import datetime
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled
from .._formula import Binary, Call, Column, Expression
from .._formula._calendar import DATE_FUNCTIONS, date_part
from .._table import level_name

_NUMBERS = frozenset({float, int, bool, np.float64, np.int64})
_LABELS = frozenset({str, np.str_})
_DATES = frozenset({datetime.date, datetime.datetime, np.datetime64})
_SCALARS = _NUMBERS | _LABELS | _DATES | {type(None)}
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_NO_PARAMETERS = np.empty(0)


class Unusual(Exception):
    pass


class OneRow:
    def __init__(self, table: Any) -> None:
        if type(table) is not dict or not _SCALARS.issuperset(map(type, table.values())):
            raise Unusual
        self.cells: dict[str, Any] = table

    def day(self, column: str) -> int:
        cell = self.cells.get(column)
        if type(cell) is np.datetime64:
            cell = cell.astype("datetime64[D]").item()
        elif isinstance(cell, str) and len(cell) == 10 and cell[4] == cell[7] == "-":
            try:
                cell = datetime.date.fromisoformat(cell)
            except ValueError:
                raise Unusual from None
        if not isinstance(cell, datetime.date):
            raise Unusual
        return cell.toordinal() - _EPOCH

    def number(self, expression: Expression) -> float:
        if type(expression) is Column:
            cell: Any = self.cells.get(expression.name)
            if type(cell) not in _NUMBERS or not -(2**53) < cell < 2**53:
                raise Unusual
            return float(cell)
        if type(expression) is Call and expression.function in DATE_FUNCTIONS:
            return _date_part(expression.function, self.day(expression.columns[0]))
        if (compiled := _exactly_compiled(expression)) is None:
            raise Unusual
        inputs = as_columns([self.number(x) for x in compiled.inputs])
        values, _, _ = compiled.program.evaluate(inputs, 1, _NO_PARAMETERS, False, False, 1)
        return finite(values.item())

    def label(self, expression: Expression) -> str:
        while type(expression) is Call and expression.function == "factor":
            expression = expression.arguments[0]
        cell = self.cells.get(expression.name) if type(expression) is Column else None
        if isinstance(cell, str) and cell.strip():
            return cell
        number = self.number(expression)
        return level_name(number if cell is None else cell)

    def crossed(self, expressions: Sequence[Expression]) -> str:
        labels = [self.label(x) for x in expressions]
        if len(labels) > 1 and any(":" in label or '"' in label for label in labels):
            raise Unusual
        return ":".join(labels)


def as_columns(values: list[float]) -> list[Floats]:
    return [np.array((value,)) for value in values]


def finite(value: float) -> float:
    if not math.isfinite(value):
        raise Unusual
    return value


@lru_cache(maxsize=4096)
def _date_part(function: str, day: int) -> float:
    return float(date_part(function, np.array([float(day)]))[0])


@lru_cache(maxsize=256)
def _exactly_compiled(expression: Expression) -> Compiled | None:
    """None if the core might round it otherwise than NumPy does, or pass over a division by 0."""
    for node in expression.nodes:
        if isinstance(node, Binary) and node.operator in ("^", "/"):
            return None
        if isinstance(node, Call) and node.function not in ("I", "abs", *DATE_FUNCTIONS):
            return None
    return Compiled(expression)
