"""The table that silvafit returns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, read_only
from .._errors import DataError
from ._names import unknown_column
from ._printing import as_html, as_text


class Table(Mapping[str, Array]):
    """A read-only mapping from column name to NumPy array, all of one length.

    As for any mapping, `len(table)` counts the columns; `table.n` counts the rows.
    """

    __slots__ = ("_columns",)

    def __init__(self, columns: Mapping[str, ArrayLike]) -> None:
        self._columns = {name: _as_column(name, values) for name, values in columns.items()}
        if len(set(map(len, self._columns.values()))) > 1:
            lengths = ", ".join(f"{name!r} has {len(x)}" for name, x in self._columns.items())
            raise DataError(f"columns have unequal lengths: {lengths}.")

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(next(iter(self._columns.values()), ()))

    def __getitem__(self, name: str) -> Array:
        try:
            return self._columns[name]
        except KeyError:
            raise KeyError(str(unknown_column(str(name), tuple(self._columns)))) from None

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table):
            return NotImplemented
        return self.keys() == other.keys() and all(_same(self[x], other[x]) for x in self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self._columns,)

    def __repr__(self) -> str:
        return as_text(self._columns, self.n)

    def _repr_html_(self) -> str:
        return as_html(self._columns, self.n)

    def to_pandas(self) -> Any:
        """A pandas DataFrame that holds copies of the columns."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas() needs pandas: pip install pandas") from error
        return pandas.DataFrame(self._columns, copy=True)


def table_of(names: Sequence[str], columns: Array) -> Table:
    """From one array of columns × rows, which needs no checks."""
    table = Table.__new__(Table)
    table._columns = dict(zip(names, read_only(columns), strict=True))
    return table


def _as_column(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values)
    if array.ndim > 1:
        raise DataError(f"column {name!r} has shape {array.shape}, but a column has one dimension.")
    return read_only(array if array.ndim else array.reshape(1))


def _same(a: Array, b: Array) -> bool:
    return np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind and a.dtype.kind in "fMm")
