"""Samples' rows as JSON and back. Every column is kept, since a later model may need it."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from .._arrays import Array, first_true
from .._errors import DataError
from .._table import Coded, Factor, Source, cross, is_number, level_name

_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
_SURROGATE = re.compile("[\ud800-\udfff]")


def ids_of(source: Source, columns: Sequence[str]) -> list[str]:
    """Each row's id as text, alike for 7, 7.0 and "7". Several columns give one as "north:7"."""
    if not columns:
        raise TypeError("id must name at least one column.")
    require_complete(source, columns)
    for name in columns:
        require_unicode(source, name, source.factor(name))
    factor = cross([source.factor(name) for name in columns])
    ids = [factor.levels[code] for code in factor.codes.tolist()]
    if len(factor.levels) < source.n:
        counts = Counter(ids)
        first, second, *_ = _rows_of(next(name for name in ids if counts[name] > 1), ids)
        raise DataError(
            f"column {':'.join(columns)!r} has the id {ids[first]!r} twice, in row "
            f"{source.position(first)} and row {source.position(second)}. Give each sample its own "
            "id; to correct a sample, add it again in a later batch."
        )
    return ids


def _rows_of(name: str, ids: list[str]) -> list[int]:
    return [row for row, x in enumerate(ids) if x == name]


def require_complete(source: Source, columns: Iterable[str], row: str = "sample") -> None:
    for name in columns:
        if (gaps := source.missing(name)) is not None:
            raise DataError(
                f"column {name!r} is missing in row {source.position(first_true(gaps) or 0)}. "
                f"Fill it in, or leave that {row} out."
            )


def require_unicode(source: Source, column: str, factor: Factor) -> None:
    """SQLite takes no text that has the surrogates of a failed decoding."""
    for code, label in enumerate(factor.levels):
        if not label.isascii() and _SURROGATE.search(label):
            row = source.position(int(np.argmax(factor.codes == code)))
            raise DataError(
                f"column {column!r} has {label!r} in row {row}, which is not valid Unicode. Read "
                "the file with the encoding in which it was written."
            )


def listed(items: Iterable[str]) -> str:
    """The first few."""
    first = list(islice(items, 6))
    return ", ".join(first[:5]) + ", ..." * (len(first) > 5)


def encoded(source: Source) -> list[str]:
    columns = [_values(source, name) for name in source.names]
    return [
        _encode(dict(zip(source.names, row, strict=True))) for row in zip(*columns, strict=True)
    ]


def _values(source: Source, name: str) -> list[Any]:
    column = source.column(name)
    if isinstance(column, Coded):
        cells = [*map(_plain, column.cells), None]
        return [cells[code] for code in column.codes.tolist()]
    gaps, array = column.missing(), column.values
    if array.dtype.kind in "Mm":
        distinct, codes = np.unique(array, return_inverse=True)
        names = [*map(level_name, distinct)]
        values = [names[code] for code in codes.tolist()]
    elif array.dtype.kind == "f" and (array.itemsize != 8 or np.isinf(array).any()):
        values = [*map(_plain, array)]
    else:
        values = array.tolist()
    for row in () if gaps is None else np.flatnonzero(gaps):
        values[row] = None
    return values


def _plain(cell: Any) -> Any:
    """A value that names the same level, as a float32 or a long Decimal would not as a float."""
    if isinstance(cell, bool | np.bool_):
        return bool(cell)
    if not is_number(cell):
        return level_name(cell)
    if isinstance(cell, int | np.integer):
        return int(cell)
    name = level_name(cell)
    if not math.isfinite(cell):
        return name
    return int(name) if cell == int(cell) != float(name) else float(name)


def decoded(
    cells: Sequence[str], labels: Iterable[str] = (), only: Sequence[str] = ()
) -> dict[str, list[Any]]:
    """The rows' columns, all or `only` some, with None where a row's batch did not have one.

    In the columns `labels`, one batch's True stays apart from another's 1, as when they were added.
    """
    rows = json.loads(f"[{','.join(cells)}]")
    names = only or dict.fromkeys(name for row in rows for name in row)
    columns = {name: [row.get(name) for row in rows] for name in names}
    for name in labels:
        kinds = set(map(type, columns.get(name, ())))
        if bool in kinds and kinds & {int, float}:
            columns[name] = [level_name(x) if type(x) is bool else x for x in columns[name]]
    return columns


def as_array(values: list[Any]) -> Array:
    kinds = set(map(type, values))
    numbers = kinds <= {int, float, type(None)}
    if numbers and all(abs(x) < 2**53 for x in values if type(x) is int):
        return np.array(values, np.int64 if kinds == {int} else np.float64)
    return np.array(values, bool if kinds == {bool} else object)
