"""Find the columns of any kind of table, and bring each to a `Column`."""

import datetime
import io
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import DataError
from . import _libraries
from ._column import Coded, Column, Plain, coded
from ._factor import code_objects, code_text
from ._libraries import is_instance

_NUMBER_TYPES = {float, int, np.float64, np.int64, type(None)}
SCALAR_TYPES = frozenset({float, int, str, bool, type(None), np.float64, np.int64, datetime.date})
Reader = Callable[[str], Column]
Opened = tuple[tuple[str, ...], int, Reader]


def length_of(name: str, values: Any) -> int | None:
    """The number of rows in a column; None for a scalar, which fills a column of any length."""
    if isinstance(values, np.ndarray):
        return len(values) if values.ndim else None
    if type(values) in SCALAR_TYPES or isinstance(values, str | bytes | np.generic):
        return None
    if isinstance(values, Mapping | Set) or hasattr(values, "__next__"):
        raise DataError(
            f"column {name!r} is a {type(values).__name__}, which has no rows by position. "
            "Give a list or an array."
        )
    return len(values) if hasattr(values, "__len__") else None


def read_scalar(name: str, value: Any, n: int) -> Column:
    if n == 1 and (isinstance(value, float) or (type(value) is int and abs(value) < 2**31)):
        return Plain(np.array((value,)))
    if type(value) is str and value.strip():
        return Coded(np.zeros(n, np.int32), [value])
    if isinstance(value, np.generic | np.ndarray):
        column = read_column(name, value.reshape(1))
    else:
        column = _from_objects(name, [value])
    return column if n == 1 else column.take(np.zeros(n, np.intp))


def read_column(name: str, values: Any) -> Column:
    if isinstance(values, (list, tuple, range)):
        return _from_objects(name, values)
    if not isinstance(values, np.ndarray):
        if len(shape := getattr(values, "shape", ())) > 1:
            raise _not_flat(name, shape)
        values = _libraries.unwrap(values)
        if isinstance(values, Plain | Coded):
            return values
        if isinstance(values, list):
            return _from_objects(name, values)
    if values.ndim != 1 or values.dtype.names:
        raise _not_flat(name, values.shape + ((len(values.dtype),) if values.dtype.names else ()))
    if type(values) is not np.ndarray and isinstance(values, np.ma.MaskedArray):
        return _from_masked(name, values)
    return _from_array(name, np.asarray(values))


def _from_array(name: str, values: Array) -> Column:
    kind = values.dtype.kind
    if kind in "fiubMm":
        return Plain(
            values if values.dtype.isnative else values.astype(values.dtype.newbyteorder())
        )
    if kind in "US":
        return coded(*code_text(values))
    if kind == "c":
        raise DataError(f"column {name!r} holds complex numbers. Give their real part or modulus.")
    if kind == "O" and len(values) > 1000 and type(values[0]) is str and "pandas" in sys.modules:
        factorized = _libraries.factorize_text(values)
        if factorized is not None:
            return factorized
    return _from_objects(name, values.tolist())


def _from_masked(name: str, values: Any) -> Column:
    column, mask = _from_array(name, np.asarray(values.data)), np.ma.getmaskarray(values)
    if isinstance(column, Plain):
        return Plain(column.values, mask)
    return Coded(np.where(mask, -1, column.codes), column.cells)


def _from_objects(name: str, cells: Any) -> Column:
    if len(cells) == 0 or type(cells[0]) in _NUMBER_TYPES:
        numbers = _as_plain_numbers(cells)
        if numbers is not None:
            return Plain(numbers)
    try:
        codes, distinct = code_objects(cells)
    except TypeError:
        codes, distinct = code_objects([_hashable(name, cell) for cell in cells])
    types = set(map(type, distinct))
    if tuple in types:
        raise _nested(name)
    if any(issubclass(kind, datetime.datetime) for kind in types):
        # One instant in two zones compares equal, though it may fall on two local days.
        codes, distinct = code_objects([_wall_clock(_hashable(name, cell)) for cell in cells])
    return coded(codes, distinct)


def _as_plain_numbers(cells: Any) -> Array | None:
    """The cells as an array, if all are numbers or None and no long identifier loses a digit."""
    types = set(map(type, cells))
    if not types <= _NUMBER_TYPES:
        return None
    try:
        if types and types <= {int, np.int64}:
            return np.array(cells, np.int64)
        values = np.array(cells, np.float64)
    except OverflowError:
        return None
    has_integers = int in types or np.int64 in types
    return None if has_integers and np.count_nonzero(np.abs(values) >= 2.0**53) else values


def _hashable(name: str, cell: Any) -> Any:
    if type(cell).__name__ == "MaskedConstant":
        return None
    if isinstance(cell, np.ndarray) and cell.ndim == 0:
        cell = cell[()]
    try:
        hash(cell)
    except TypeError:
        raise _nested(name) from None
    return cell


def _wall_clock(cell: Any) -> Any:
    zoned = isinstance(cell, datetime.datetime) and cell.tzinfo is not None
    return cell.replace(tzinfo=None) if zoned else cell


def _not_flat(name: str, shape: tuple[int, ...]) -> DataError:
    return DataError(
        f"column {name!r} has shape {shape}, but a column has one dimension. Flatten it with "
        ".ravel(), or give each of its columns a name of its own."
    )


def _nested(name: str) -> DataError:
    return DataError(
        f"column {name!r} holds several values in a cell, but a column has one dimension. "
        "Give each value a column of its own."
    )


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
    if _libraries.is_dask(data):
        return open_table(data.compute())
    if not (cure := _cure_for_container(data)) and hasattr(data, "__arrow_c_stream__"):
        return open_table(_libraries.from_stream(data))
    raise DataError(
        "data must be a table: a path, a dict of columns, a DataFrame, an Arrow table or stream, "
        f"or a NumPy structured array, not {type(data).__name__}.{cure}"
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
    if isinstance(data, io.IOBase):
        return " Read it with sf.read_table."
    if is_instance(data, "polars", "LazyFrame"):
        return " Call .collect() on it first."
    if is_instance(data, "pandas", "Series"):
        return " For one row, pass row.to_dict(); for one column, column.to_frame()."
    if isinstance(data, np.ndarray):
        return " Name its columns, as in {'dbh': array[:, 0], 'height': array[:, 1]}."
    if isinstance(data, list | tuple):
        return " Turn rows into columns, as in {'dbh': [row['dbh'] for row in rows]}."
    return ""
