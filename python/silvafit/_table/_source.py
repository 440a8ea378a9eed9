"""One view of any table, which reads each column at most once."""

import datetime
import os
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Flags, Floats, Positions, read_only
from .._errors import DataError
from .._native import core
from ._cells import as_number
from ._column import Coded, Column, Plain
from ._conversion import (
    day_of,
    days_of,
    factor_of,
    holds_labels,
    infinite,
    not_a_date,
    not_a_number,
    numbers_of,
)
from ._factor import COLUMN_THREADS, Factor
from ._files import read_table
from ._layout import Origin
from ._lookalikes import unknown_column
from ._read import Reader, open_mapping, open_table
from ._surprises import as_decimals, index_of, warn_of_order
from ._table import FileTable


class _RowInFile(int):
    """A row's position, which in a message also gives its line."""

    place: str

    def __str__(self) -> str:
        return f"{int(self)} ({self.place})"


class Source:
    """The columns of a user's table, by name, as numbers, factors or days.

    Arrays come back read-only, since they are cached and may be the user's own memory. `cache`
    also takes whatever else is derived from these rows, under keys of the caller's choosing.
    """

    __slots__ = (
        "_columns",
        "_positions",
        "_read",
        "cache",
        "index",
        "n",
        "names",
        "origin",
        "scalars",
    )
    # The cells of a dict of one row, the plainest of which the core reads without any array.
    scalars: tuple[Any, ...] | None
    # Of a table from pandas.
    index: Any

    def __init__(self, data: Any) -> None:
        if type(data) is not dict and isinstance(data, str | os.PathLike):
            data = read_table(data)
        if isinstance(data, Source):
            self._open(data.names, data.n, data.column, data._positions, data.origin)
            self.index = data.index
        elif isinstance(data, FileTable):
            self._open(tuple(data), data.n, data._columns.__getitem__, None, data._origin)
        else:
            self._open(*open_table(data), None)
            if self.n == 1 and type(data) is dict:
                self.scalars = tuple(data.values())
            elif (index := index_of(data)) is not None:
                warn_of_order(data if isinstance(data, dict) else {}, index)
                self.index = index

    @classmethod
    def of_columns(
        cls,
        names: Iterable[str],
        n: int,
        read: Reader,
        positions: Positions | None = None,
        origin: Origin | None = None,
    ) -> "Source":
        return cls.__new__(cls)._open(tuple(names), n, read, positions, origin)

    def _open(
        self,
        names: tuple[str, ...],
        n: int,
        read: Reader,
        positions: Positions | None,
        origin: Origin | None = None,
    ) -> "Source":
        self.names = names
        self.n = n
        self.origin = origin
        self.cache: dict[Hashable, Any] = {}
        self._read = read
        self._positions: Positions | None = positions
        self._columns: dict[str, Column] = {}
        self.scalars = None
        self.index = None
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
        position = int(row if self._positions is None else self._positions[row])
        if self.origin is None or not len(self.origin.lines):
            return position
        placed = _RowInFile(position)
        placed.place = self.origin.place(position)
        return placed

    def take(self, rows: ArrayLike) -> "Source":
        """These rows, by integer position. A column is gathered when it is first used."""
        chosen = np.asarray(rows)
        if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
            raise TypeError("rows must be a one-dimensional array of integer positions")
        chosen = chosen.astype(np.intp)
        positions = read_only(self.positions[chosen])
        return Source.of_columns(
            self.names,
            len(chosen),
            lambda name: self.column(name).take(chosen),
            positions,
            self.origin,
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
        warn_of_order(columns, self.index)

        def read(name: str) -> Column:
            return read_added(name) if name in added else self.column(name)

        names = tuple(dict.fromkeys(self.names + added))
        joined = Source.of_columns(names, self.n, read, self._positions, self.origin)
        joined.index = self.index
        return joined

    def numbers(self, name: str) -> Floats:
        """Contiguous float64, NaN where missing. Booleans give 0 and 1, and numerals are read."""
        return self._checked(name, "numbers", self.unchecked_numbers)

    def days(self, name: str) -> Floats:
        """Days since 1970-01-01, NaN where missing."""
        return self._checked(name, "days", self.unchecked_days)

    def unchecked_numbers(self, name: str) -> Floats:
        """With infinity in the cells that cannot be read. The core checks the rows that it uses."""
        values: Floats | None = self.cache.get(("numbers", name))
        return numbers_of(self.column(name)) if values is None else values

    def unchecked_decimals(self, name: str) -> Floats:
        """The same, for comparing and rounding."""
        return as_decimals(self.column(name), self.unchecked_numbers(name))

    def unchecked_days(self, name: str) -> Floats:
        if self.scalars and name in self.names:
            cell = self.scalars[self.names.index(name)]
            if type(cell) in (str, datetime.date) and (day := day_of(cell)) is not None:
                return np.array((float(day),))
        days: Floats | None = self.cache.get(("days", name))
        return days_of(self.column(name)) if days is None else days

    def unreadable(self, name: str, row: int, form: str) -> DataError:
        """Why a cell cannot be read in the form "numbers" or "days"."""
        column = self.column(name)
        if form == "days":
            return not_a_date(name, column, self, row)
        fault = not_a_number if as_number(column.cell(row)) is None else infinite
        return fault(name, column, self, row)

    def _checked(self, name: str, form: str, read: Callable[[str], Floats]) -> Floats:
        values: Floats | None = self.cache.get((form, name))
        if values is None:
            values = read_only(read(name))
            if (row := self.survey(values)[0]) >= 0:
                raise self.unreadable(name, row, form)
            self.cache[form, name] = values
        return values

    def survey(self, values: Floats) -> tuple[int, bool, float, float]:
        """Of a column that does not change: its first infinite row or −1, whether it has NaN, and
        its range."""
        if (key := ("survey", id(values))) not in self.cache:
            self.cache[key] = values, core.survey(values, COLUMN_THREADS.get())
        found: tuple[int, bool, float, float] = self.cache[key][1]
        return found

    def factor(self, name: str) -> Factor:
        """Any column as a factor of the levels that occur in these rows."""
        factor: Factor | None = self.cache.get(key := ("factor", name))
        if factor is None:
            factor = self.cache[key] = factor_of(name, self.column(name), self)
            if self.origin:
                self.origin.warn_of_merged_labels(name)
        return factor

    def is_factor(self, name: str) -> bool:
        """Whether the bare column is a factor: text, booleans or a categorical.

        Text that spells numbers such as "12.5" is not, and numbers mixed with text are refused.
        """
        answer: bool | None = self.cache.get(key := ("is_factor", name))
        if answer is None:
            answer = self.cache[key] = holds_labels(name, self.column(name), self)
        return answer

    def missing(self, name: str) -> Flags | None:
        """Which rows are empty, or None if none is. No cell, however odd, is an error here."""
        if (key := ("missing", name)) not in self.cache:
            gaps = self.column(name).missing()
            self.cache[key] = None if gaps is None else read_only(gaps)
        found: Flags | None = self.cache[key]
        return found

    def column(self, name: str) -> Column:
        column = self._columns.get(name)
        if column is None:
            if name not in self.names:
                raise unknown_column(str(name), self.names)
            column = self._columns[name] = self._read(name)
        return column


def as_source(data: Any) -> Source:
    return data if isinstance(data, Source) else Source(data)


class KeptRows:
    """Some columns, copied as they were read, so that a later change to the table is not seen."""

    def __init__(self, source: Source, columns: Iterable[str], *, copy: bool = True) -> None:
        self.n = source.n
        self.positions = source._positions
        read = {name: source.column(name) for name in columns}
        self.columns = {name: _copied(x) for name, x in read.items()} if copy else read

    def source(self) -> Source:
        """The rows, with their positions in the user's table. What it derives is not kept."""
        return Source.of_columns(self.columns, self.n, self.columns.__getitem__, self.positions)


def _copied(column: Column) -> Column:
    if isinstance(column, Plain):
        return Plain(column.values.copy())
    return Coded(column.codes.copy(), list(column.cells), column.categorical, column.spaced)
