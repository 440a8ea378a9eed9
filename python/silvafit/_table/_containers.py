"""Find the names, the length and the columns of any kind of table."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import DataError
from ._column import Column
from ._libraries import is_instance
from ._read import SCALAR_TYPES, length_of, read_column, read_scalar

Reader = Callable[[str], Column]
Opened = tuple[tuple[str, ...], int, Reader]


def open_table(data: Any) -> Opened:
    """A table's column names, its number of rows, and a function that reads one column."""
    if type(data) is dict or isinstance(data, Mapping):
        return open_mapping(data)
    if is_instance(data, "pandas", "DataFrame"):
        return _open_pandas(data)
    if is_instance(data, "polars", "DataFrame"):
        return _open_frame(data, data.columns)
    if is_instance(data, "pyarrow", "Table", "RecordBatch"):
        return _open_frame(data, data.schema.names)
    if isinstance(data, np.ndarray | np.void) and data.dtype.names and data.ndim <= 1:
        return _open_frame(data.reshape(-1), data.dtype.names)
    raise DataError(
        "data must be a table: a dict of columns, a pandas or polars DataFrame, a pyarrow Table "
        f"or a NumPy structured array, not {type(data).__name__}.{_cure_for_container(data)}"
    )


def _open_frame(frame: Any, keys: Sequence[Any]) -> Opened:
    names = _names_of(keys)
    return names, len(frame), lambda name: read_column(name, frame[keys[names.index(name)]])


def _open_pandas(frame: Any) -> Opened:
    keys = frame.columns.tolist()
    # Wrapping a column in a Series costs more than reading 3,000 rows. The way round that is
    # private to pandas, so the public one stays as a fallback.
    array_at = getattr(frame, "_get_column_array", None)
    if array_at is None:
        return _open_frame(frame, keys)
    names = _names_of(keys)
    return names, len(frame), lambda name: read_column(name, array_at(names.index(name)))


def open_mapping(mapping: Mapping[Any, Any], n: int | None = None) -> Opened:
    """As `open_table`. Scalars are repeated down the rows, and scalars alone make one row."""
    names = _names_of(mapping)
    if n is None and names and SCALAR_TYPES.issuperset(map(type, mapping.values())):
        row = tuple(mapping.values())
        return names, 1, lambda name: read_scalar(name, row[names.index(name)], 1)
    columns: dict[str, tuple[Any, int | None]] = {}
    first = "the table"
    for name, values in zip(names, mapping.values(), strict=True):
        length = length_of(name, values)
        columns[name] = values, length
        if n is None and length is not None:
            n, first = length, repr(name)
        elif length is not None and length != n:
            raise DataError(
                f"columns have unequal lengths: {name!r} has {length} rows and {first} has {n}. "
                "Give every column one value for each row, with None or NaN for a missing one."
            )
    rows = min(len(names), 1) if n is None else n

    def read(name: str) -> Column:
        values, length = columns[name]
        return read_scalar(name, values, rows) if length is None else read_column(name, values)

    return names, rows, read


def _names_of(keys: Any) -> tuple[str, ...]:
    names = tuple(map(str, keys))
    if len(set(names)) < len(names):
        name, count = Counter(names).most_common(1)[0]
        raise DataError(
            f"the table has {count} columns named {name!r}. Rename or drop all but one."
        )
    return names


def _cure_for_container(data: Any) -> str:
    if isinstance(data, str | os.PathLike):
        return " If this names a file, read it first, as with pandas.read_csv."
    if is_instance(data, "polars", "LazyFrame"):
        return " Call .collect() on it first."
    if is_instance(data, "pandas", "Series"):
        return " For one row, pass row.to_dict(); for one column, column.to_frame()."
    if isinstance(data, np.ndarray):
        return " Name its columns, as in {'dbh': array[:, 0], 'height': array[:, 1]}."
    if isinstance(data, list | tuple):
        return " Turn rows into columns, as in {'dbh': [row['dbh'] for row in rows]}."
    return ""
