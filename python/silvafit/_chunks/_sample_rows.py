"""A few rows that stand for all: together they have every level and both ends of every range."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Positions
from .._errors import DataError
from .._formula import Expression, factor, is_factor, numbers
from .._table import Coded, Column, Factor, Plain, Source, cross

# More than any smooth needs.
_DISTINCT_VALUES = 6


@dataclass(frozen=True)
class Needs:
    """`crossings` are always factors and `numeric` always numbers; `variables` may be either."""

    crossings: Sequence[tuple[Expression, ...]]
    variables: Sequence[tuple[Expression, ...]]
    numeric: Sequence[Expression]

    def rows_of(self, source: Source) -> Positions:
        chosen = np.zeros(source.n, bool)
        chosen[0] = True
        crossings, numeric = set(self.crossings), set(self.numeric)
        for together in self.variables:
            factors = tuple(x for x in together if is_factor(x, source))
            numeric.update(x for x in together if x not in factors)
            crossings.update([factors] if factors else [])
        for crossing in crossings:
            chosen[_first_and_last(cross([factor(x, source) for x in crossing]))] = True
        for expression in numeric:
            chosen[_ends_and_a_few(numbers(expression, source))] = True
        return np.flatnonzero(chosen)


def _first_and_last(levels: Factor) -> Positions:
    rows = np.arange(len(levels.codes))
    places = np.empty((2, len(levels.levels)), np.intp)
    places[0, levels.codes[::-1]] = rows[::-1]
    places[1, levels.codes] = rows
    return places.ravel()


def _ends_and_a_few(values: Floats) -> Positions:
    few = np.unique(values[:64], return_index=True)[1]
    if len(few) < _DISTINCT_VALUES:
        few = np.unique(values, return_index=True)[1]
    return np.array([values.argmin(), values.argmax(), *few[:_DISTINCT_VALUES]])


@dataclass(frozen=True)
class SampleRows:
    """The sample rows of some chunks, of which `first` is the number of the first."""

    columns: Mapping[str, Column]
    n: int
    first: int

    @classmethod
    def of(cls, source: Source, names: Sequence[str], needs: Needs, first: int) -> "SampleRows":
        rows = needs.rows_of(source)
        return cls(
            {name: _compact(source.column(name).take(rows)) for name in names}, len(rows), first
        )

    def source(self) -> Source:
        names = tuple(self.columns)
        return Source.of_columns(names, self.n, self.columns.__getitem__, None)

    def merged(self, later: "SampleRows", needs: Needs) -> "SampleRows":
        for name, column in self.columns.items():
            if (kind := _kind(later.columns[name])) != _kind(column):
                raise DataError(
                    f"chunk {later.first}: column {name!r} holds {kind}, but in chunk {self.first} "
                    f"it holds {_kind(column)}. Read every chunk with the same dtype=."
                )
        columns = {
            name: _joined(column, later.columns[name]) for name, column in self.columns.items()
        }
        both = SampleRows(columns, self.n + later.n, self.first)
        return SampleRows.of(both.source(), list(columns), needs, self.first)


def _compact(column: Column) -> Column:
    """Without the cells that none of these rows holds, unless they give a categorical's order."""
    if isinstance(column, Plain):
        return Plain(column.values)
    if column.categorical == "listed":
        return column
    held, codes = np.unique(column.codes, return_inverse=True)
    return Coded(codes, [column.cells[i] for i in held], column.categorical)


def _kind(column: Column) -> str:
    if isinstance(column, Coded):
        return "text" if column.categorical == "no" else "categories"
    return {"b": "booleans", "M": "dates", "m": "durations"}.get(
        column.values.dtype.kind, "numbers"
    )


def _joined(a: Column, b: Column) -> Column:
    if isinstance(a, Plain) and isinstance(b, Plain):
        return Plain(np.concatenate([a.values, b.values]))
    assert isinstance(a, Coded) and isinstance(b, Coded)
    places = {cell: place for place, cell in enumerate(dict.fromkeys([*a.cells, *b.cells]))}
    codes = [np.array([places[cell] for cell in side.cells])[side.codes] for side in (a, b)]
    # Chunks that list different categories agree on no order.
    order = a.categorical if a.categorical == "no" or a.cells == b.cells else "sorted"
    return Coded(np.concatenate(codes), list(places), order)
