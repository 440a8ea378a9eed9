"""Samples' rows as JSON and back. Every column is kept, since a later model may need it."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, first_true
from .._errors import DataError
from .._table import Source, level_name
from .._table._cells import is_number
from .._table._column import Coded

_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def ids_of(source: Source, column: str) -> list[str]:
    """Each row's id as text, alike for 7, 7.0 and "7"."""
    require_complete(source, [column])
    factor = source.factor(column)
    ids = [factor.levels[code] for code in factor.codes.tolist()]
    if len(factor.levels) < source.n:
        counts = Counter(ids)
        first, second, *_ = _rows_of(next(name for name in ids if counts[name] > 1), ids)
        raise DataError(
            f"column {column!r} has the id {ids[first]!r} twice, in row {first} and row {second}. "
            "Give each sample its own id; to correct a sample, add it again in a later batch."
        )
    return ids


def _rows_of(name: str, ids: list[str]) -> list[int]:
    return [row for row, own in enumerate(ids) if own == name]


def require_complete(source: Source, columns: Iterable[str]) -> None:
    for name in columns:
        if (gaps := source.missing(name)) is not None:
            raise DataError(
                f"column {name!r} is missing in row {source.position(first_true(gaps) or 0)}. "
                "Fill it in, or leave that sample out."
            )


def encoded(source: Source) -> list[str]:
    columns = [_values(source, name) for name in source.names]
    return [
        _encode(dict(zip(source.names, row, strict=True))) for row in zip(*columns, strict=True)
    ]


def _values(source: Source, name: str) -> list[Any]:
    column = source._column(name)
    if isinstance(column, Coded):
        cells = [*map(_plain, column.cells), None]
        return [cells[code] for code in column.codes.tolist()]
    gaps, array = column.missing(), column.values
    if array.dtype.kind in "Mm":
        distinct, codes = np.unique(array, return_inverse=True)
        names = [*map(level_name, distinct)]
        values = [names[code] for code in codes.tolist()]
    else:
        values = array.tolist()
    if array.dtype.kind == "f" and (array.itemsize > 8 or np.isinf(array).any()):
        values = [*map(_plain, values)]
    for row in () if gaps is None else np.flatnonzero(gaps):
        values[row] = None
    return values


def _plain(cell: Any) -> Any:
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    if not is_number(cell):
        return level_name(cell)
    if isinstance(cell, int | np.integer):
        return int(cell)
    return float(cell) if math.isfinite(cell) else level_name(cell)


def decoded(cells: Sequence[str]) -> dict[str, list[Any]]:
    """The columns of all the rows, with None where a row's batch did not have one."""
    rows = json.loads(f"[{','.join(cells)}]")
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def as_array(values: list[Any]) -> Array:
    kinds = set(map(type, values))
    numbers = kinds <= {int, float, type(None)}
    if numbers and all(abs(x) < 2**53 for x in values if type(x) is int):
        return np.array(values, np.int64 if kinds == {int} else np.float64)
    return np.array(values, bool if kinds == {bool} else object)
