"""The tables of two dates as one, and which of its rows are the same tree."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Codes, Flags, Positions
from .._errors import DataWarning, warn
from .._formula import Column, Expression, factor
from .._native import core
from .._table import Coded, Factor, Plain, Source, as_decimals, loose_forms
from ._inventory import Plots
from ._labels import crossed, factor_of, listed_rows, refuse_rows


class _Row(int):
    """A row's number, which in a message also names its table."""

    table = ""

    def __format__(self, form: str) -> str:
        return f"{int(self):{form}} of {self.table}"


class BothDates(Source):
    """`later` says which rows are from the second table. A column that one table lacks is missing
    in its rows."""

    later: Flags
    tables: tuple[Source, ...]

    @classmethod
    def of(cls, before: Source, after: Source) -> "BothDates":
        def read(name: str) -> Plain | Coded:
            return _stacked([x.column(name) if name in x else x.n for x in (before, after)])

        both, positions = cls.__new__(cls), np.concatenate([before.positions, after.positions])
        both._open(
            tuple(dict.fromkeys(before.names + after.names)), len(positions), read, positions
        )
        both.later = np.repeat([False, True], [before.n, after.n])
        both.tables = before, after
        return both

    def take(self, rows: ArrayLike) -> "BothDates":
        taken, own = BothDates.__new__(BothDates), super().take(rows)
        taken._open(own.names, own.n, own.column, own.positions)
        taken.later, taken.tables = self.later[np.asarray(rows, np.intp)], self.tables
        return taken

    def factor(self, name: str) -> Factor:
        for table in self.tables:
            if table.origin and ("factor", name) not in self.cache:
                table.origin.warn_of_merged_labels(name)
        return super().factor(name)

    def position(self, row: int) -> int:
        place = _Row(super().position(row))
        place.table = "after" if self.later[row] else "before"
        return place


def _stacked(pieces: Sequence[Plain | Coded | int]) -> Plain | Coded:
    """Two columns, one of which may be only its number of rows."""
    model = max((x for x in pieces if not isinstance(x, int)), key=_length)
    columns = [
        _blank(model, x if isinstance(x, int) else 0) if isinstance(x, int) or not _length(x) else x
        for x in pieces
    ]
    if len({isinstance(x, Plain) and x.values.dtype.str for x in columns}) > 1:
        columns = [*map(_widened, columns)]
    plain = [x for x in columns if isinstance(x, Plain)]
    kinds = {x.values.dtype.kind for x in plain}
    if len(plain) == 2 and (len(kinds) == 1 or kinds <= set("iuf")):
        values = np.concatenate([x.values for x in plain])
        if all(x.mask is None for x in plain):
            return Plain(values)
        masks = [np.zeros(len(x.values), bool) if x.mask is None else x.mask for x in plain]
        return Plain(values, np.concatenate(masks))
    first, second = map(_coded, columns)
    cells = first.cells + second.cells
    places = np.arange(len(cells))
    if set(map(type, cells)) == {str}:
        index: dict[str, int] = {}
        places = np.fromiter((index.setdefault(x, len(index)) for x in cells), int, len(cells))
        cells = list(index)
    codes = np.concatenate(
        [first.codes, np.where(second.codes < 0, -1, second.codes + len(first.cells))]
    )
    categorical = second.categorical if first.categorical == "no" else first.categorical
    codes = np.append(places, -1).astype(np.int32)[codes]
    return Coded(codes, cells, categorical, first.spaced or second.spaced)


def _widened(column: Plain | Coded) -> Plain | Coded:
    """So that a 32-bit 12.7 at one date is the other's 12.7."""
    if isinstance(column, Plain) and column.values.dtype.kind == "f":
        return Plain(as_decimals(column, column.values.astype(float)), column.mask)
    return column


def _length(column: Any) -> int:
    return len(column.values if isinstance(column, Plain) else column.codes)


def _blank(like: Plain | Coded, rows: int) -> Plain | Coded:
    if isinstance(like, Plain):
        return Plain(np.zeros(rows, like.values.dtype), np.ones(rows, bool))
    return Coded(np.full(rows, -1, np.int32), [])


def _coded(column: Plain | Coded) -> Coded:
    if isinstance(column, Coded):
        return column
    codes, distinct = core.code_sorted(column.values, column.missing(), 1)
    distinct = distinct.astype(column.values.dtype)
    return Coded(codes, list(distinct) if distinct.dtype.kind in "Mm" else distinct.tolist())


def _codes(variable: Expression, rows: Source) -> Codes:
    """Equal for equal labels. Unlike a factor's, they cost no name for each of a million trees."""
    column = rows.column(variable.name) if isinstance(variable, Column) else None
    if isinstance(column, Plain):
        return core.code_sorted(column.values, column.missing(), 1)[0]
    if isinstance(column, Coded) and set(map(type, column.cells)) == {str}:
        return column.codes
    return factor(variable, rows).codes


def paired_rows(both: BothDates, tree: str, plots: Plots) -> tuple[Positions, int]:
    """The rows of the survivors before, of the same after, and of all other trees; and the number
    of survivors."""
    variables = crossed(tree, "tree", both)
    ids, *others = (_codes(x, both) for x in variables)
    for codes in others:
        ids = core.code_pairs(ids, codes, int(codes.max(initial=0)) + 1, 1)[0]
    trees, plot, split = ~plots.empty, plots.of_row, both.n - int(both.later.sum())
    refuse_rows(trees & (ids < 0), both, f"no name in column {tree!r}")
    rows, twice, survivors = core.paired_rows(np.where(trees, ids, -1), split)
    cure = f"If the numbers restart in each plot, cross the two, as in tree='plot:{tree}'."
    refuse_rows(twice, both, f"a {tree!r} that is listed twice at one date", cure=cure)
    first, second = rows[:survivors], rows[survivors : 2 * survivors]
    if (moving := plot[first] != plot[second]).any():
        moved = np.zeros(both.n, bool)
        moved[second[moving]] = True
        cure = "Correct the plot, or if they are different trees give them different names."
        refuse_rows(moved, both, "moved to another plot between the dates", cure=cure)
    if plots.table is None:
        visited = np.zeros((2, len(plots.names)), bool)
        visited[0][plot[:split]] = visited[1][plot[split:]] = True
        if not visited.all() and (once := trees & ~(visited[0] & visited[1])[plot]).any():
            refuse_rows(
                once,
                both,
                f"a plot that is at only one date, such as {plots.names[plot[once.argmax()]]!r}",
                cure="If it was empty at the other, list it in plots or give it a row with "
                "expansion 0 there. If it was not visited, leave it out of both.",
            )
    if any(isinstance(both.column(name), Coded) for x in variables for name in x.columns):
        _warn_of_respelt(variables, both.take(rows[2 * survivors :]), plot[rows[2 * survivors :]])
    return rows, survivors


def _warn_of_respelt(
    variables: tuple[Expression, ...], unpaired: BothDates, plot: Positions
) -> None:
    """Of new trees whose names are nearly those of lost ones in their plot, as "07" and 7."""
    names, later = factor_of(variables, unpaired), unpaired.later
    alike = np.unique(loose_forms(names.levels), return_inverse=True)[1][names.codes]
    keys = plot * len(names.levels) + alike
    if (respelt := later & np.isin(keys, keys[~later])).any():
        new = respelt.argmax()
        now, was = (
            names.levels[names.codes[x]] for x in (new, (~later & (keys == keys[new])).argmax())
        )
        warn(
            f"{respelt.sum():,} new trees have nearly the name of a lost one, such as {now!r} and "
            f"{was!r} ({listed_rows(respelt, unpaired)}). They count as loss and ingrowth. If they "
            "are survivors, spell them alike.",
            DataWarning,
        )
