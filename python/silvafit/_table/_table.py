"""The table that silvafit returns."""

import html
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn, cast

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, read_only
from .._errors import DataError
from ._column import Column
from ._layout import Origin
from ._libraries import extra
from ._lookalikes import unknown_column

_MOST_ROWS = 30
_END_ROWS = 5
_MOST_WIDTH = 40
_DIGITS = 6


def as_text(columns: Mapping[str, Array], n: int) -> str:
    padded = []
    for name, values in columns.items():
        cells = [_printable(name), *_cells(values)]
        width = max(map(len, cells))
        pad = str.rjust if values.dtype.kind in "fiu" else str.ljust
        padded.append([pad(cell, width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    return "\n".join(lines if 0 < n <= _MOST_ROWS else [*lines, f"[{n:,} rows]"])


def as_html(columns: Mapping[str, Array], n: int) -> str:
    head = "".join(f"<th>{html.escape(_printable(name))}</th>" for name in columns)
    body = "".join(
        "<tr>" + "".join(f"<td>{html.escape(cell)}</td>" for cell in row) + "</tr>"
        for row in zip(*map(_cells, columns.values()), strict=True)
    )
    count = "" if 0 < n <= _MOST_ROWS else f"<p>{n:,} rows</p>"
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{count}"


def _cells(values: Array) -> list[str]:
    if len(values) > _MOST_ROWS:
        ends = _cells(np.concatenate([values[:_END_ROWS], values[-_END_ROWS:]]))
        return [*ends[:_END_ROWS], "...", *ends[_END_ROWS:]]
    if values.dtype.kind == "f":
        return _floats(values.tolist())
    return [_printable(value) for value in values]


def _floats(values: list[float]) -> list[str]:
    """Equal decimals down the column, unless its sizes differ too much for that."""
    sizes = [abs(x) for x in values if math.isfinite(x) and x != 0] or [1.0]
    high, low = math.floor(math.log10(max(sizes))), math.floor(math.log10(min(sizes)))
    if high >= 12 or low < -5:
        return [f"{x:.{_DIGITS}g}" for x in values]
    decimals = max(_DIGITS - 1 - high, 2 - low, 0)
    while decimals and all(round(x, decimals) == round(x, decimals - 1) for x in sizes):
        decimals -= 1
    return [f"{x:.{decimals}f}" for x in values]


def _printable(value: object) -> str:
    """Text with its control characters spelled out, so that a label cannot steer a terminal."""
    text = str(value)
    text = text if len(text) <= _MOST_WIDTH else text[: _MOST_WIDTH - 3] + "..."
    return "".join(x if x.isprintable() else ascii(x)[1:-1] for x in text)


class Table(dict[str, Array]):
    """A read-only mapping from column name to NumPy array, all of one length.

    As for any mapping, `len(table)` counts the columns; `table.n` counts the rows. pandas, polars,
    pyarrow and DuckDB take it as it is.
    """

    # It is a dict because pandas takes any other mapping for a list of its keys.
    __slots__ = ()

    def __init__(self, columns: Mapping[str, ArrayLike]) -> None:
        super().__init__({name: _as_column(name, values) for name, values in columns.items()})
        if len(set(map(len, self.values()))) > 1:
            lengths = ", ".join(f"{name!r} has {len(x)}" for name, x in self.items())
            raise DataError(f"columns have unequal lengths: {lengths}.")

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(next(iter(self.values()), ()))

    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(str(unknown_column(str(name), tuple(self))))

    def __eq__(self, other: object) -> bool:
        same_names = isinstance(other, Table) and self.keys() == other.keys()
        return same_names and all(_same(self[x], cast(Table, other)[x]) for x in self)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (dict(self),)

    def __repr__(self) -> str:
        return as_text(self, self.n)

    def _repr_html_(self) -> str:
        return as_html(self, self.n)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        arrow = extra("pyarrow", "parquet", "giving a table to Arrow")
        columns = {name: arrow.array(x, from_pandas=True) for name, x in self.items()}
        return arrow.table(columns).__arrow_c_stream__(requested_schema)

    def to_pandas(self) -> Any:
        """A pandas DataFrame that holds copies of the columns."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas() needs pandas: pip install pandas") from error
        return pandas.DataFrame(self, copy=True)

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("a Table is read-only; dict(table) makes a copy to change")

    if not TYPE_CHECKING:
        __setitem__ = __delitem__ = __ior__ = _refuse
        clear = pop = popitem = setdefault = update = _refuse


class FileTable(Table):
    """It keeps its columns as they were read, and its rows' lines for messages."""

    __slots__ = ("_columns", "_origin")
    _columns: dict[str, Column]
    _origin: Origin


def table_of(names: Iterable[str], columns: Iterable[Array]) -> Table:
    """From columns that were just computed, which need no checks and have no other owner."""
    table = Table.__new__(Table)
    dict.__init__(table, zip(names, columns, strict=True))
    for column in table.values():
        column.setflags(write=False)
    return table


def _as_column(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values)
    if array.ndim > 1:
        raise DataError(f"column {name!r} has shape {array.shape}, but a column has one dimension.")
    return read_only(array if array.ndim else array.reshape(1))


def _same(a: Array, b: Array) -> bool:
    return np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind and a.dtype.kind in "fMm")
