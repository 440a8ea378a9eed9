"""One view of any table, which reads each column at most once."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Flags, Floats, Positions, read_only
from .._errors import DataError
from ._column import Column
from ._containers import Reader, open_mapping, open_table
from ._dates import days_of
from ._factor import Factor
from ._labels import holds_labels
from ._levels import factor_of
from ._names import unknown_column
from ._numbers import numbers_of


class Source:
    """The columns of a user's table, by name, as numbers, factors or days.

    Arrays come back read-only, since they are cached and may be the user's own memory. `cache`
    also takes whatever else is derived from these rows, under keys of the caller's choosing.
    """

    __slots__ = ("_columns", "_positions", "_read", "cache", "n", "names")

    def __init__(self, data: Any) -> None:
        if isinstance(data, Source):
            self._open(data.names, data.n, data._column, data._positions)
        else:
            self._open(*open_table(data), None)

    def _open(
        self, names: tuple[str, ...], n: int, read: Reader, positions: Positions | None
    ) -> "Source":
        self.names = names
        self.n = n
        self.cache: dict[Hashable, Any] = {}
        self._read = read
        self._positions: Positions | None = positions
        self._columns: dict[str, Column] = {}
        return self

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __repr__(self) -> str:
        return f"<Source of {self.n} rows: {', '.join(self.names)}>"

    @property
    def positions(self) -> Positions:
        """Where each row lies in the user's table, counting from 0."""
        return np.arange(self.n) if self._positions is None else self._positions

    def position(self, row: int) -> int:
        return int(row if self._positions is None else self._positions[row])

    def take(self, rows: ArrayLike) -> "Source":
        """These rows, by integer position. A column is gathered when it is first used."""
        chosen = np.asarray(rows)
        if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
            raise TypeError("rows must be a one-dimensional array of integer positions")
        chosen = chosen.astype(np.intp)
        positions = read_only(self.positions[chosen])
        return Source.__new__(Source)._open(
            self.names, len(chosen), lambda name: self._column(name).take(chosen), positions
        )

    def without_empty_rows(self, used: Iterable[str], ignored: Collection[str] = ()) -> "Source":
        """Less the rows with no value in any column but the `ignored`. Other columns are read
        only if the `used` ones leave that open."""
        empty = None
        for name in dict.fromkeys(x for x in (*used, *self.names) if x not in ignored):
            try:
                gaps = self.missing(name)
            except DataError:
                # Whoever uses the column will meet its fault.
                return self
            if gaps is None or not (empty := gaps if empty is None else empty & gaps).any():
                return self
        return self if empty is None else self.take(np.flatnonzero(~empty))

    def with_columns(self, columns: Mapping[str, Any]) -> "Source":
        """The same rows, with these columns added or replaced."""
        added, _, read_added = open_mapping(columns, self.n)

        def read(name: str) -> Column:
            return read_added(name) if name in added else self._column(name)

        names = tuple(dict.fromkeys(self.names + added))
        return Source.__new__(Source)._open(names, self.n, read, self._positions)

    def numbers(self, name: str) -> Floats:
        """Contiguous float64, NaN where missing. Booleans give 0 and 1, and numerals are read."""
        values: Floats | None = self.cache.get(key := ("numbers", name))
        if values is None:
            values = self.cache[key] = read_only(numbers_of(name, self._column(name), self))
        return values

    def days(self, name: str) -> Floats:
        """Days since 1970-01-01, NaN where missing."""
        days: Floats | None = self.cache.get(key := ("days", name))
        if days is None:
            days = self.cache[key] = read_only(days_of(name, self._column(name), self))
        return days

    def factor(self, name: str) -> Factor:
        """Any column as a factor of the levels that occur in these rows."""
        factor: Factor | None = self.cache.get(key := ("factor", name))
        if factor is None:
            factor = self.cache[key] = factor_of(name, self._column(name), self)
        return factor

    def is_factor(self, name: str) -> bool:
        """Whether the bare column is a factor: text, booleans or a categorical.

        Text that spells numbers such as "12.5" is not, and numbers mixed with text are refused.
        """
        answer: bool | None = self.cache.get(key := ("is_factor", name))
        if answer is None:
            answer = self.cache[key] = holds_labels(name, self._column(name), self)
        return answer

    def missing(self, name: str) -> Flags | None:
        """Which rows are empty, or None if none is. No cell, however odd, is an error here."""
        if (key := ("missing", name)) not in self.cache:
            gaps = self._column(name).missing()
            self.cache[key] = None if gaps is None else read_only(gaps)
        found: Flags | None = self.cache[key]
        return found

    def _column(self, name: str) -> Column:
        column = self._columns.get(name)
        if column is None:
            if name not in self.names:
                raise unknown_column(str(name), self.names)
            column = self._columns[name] = self._read(name)
        return column


def as_source(data: Any) -> Source:
    return data if isinstance(data, Source) else Source(data)
