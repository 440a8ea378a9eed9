"""The sampling design: which trees lie in which plots, and what area each plot stands for."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Array, Flags, Floats, Positions, first_true
from .._errors import DataError, DataWarning, warn
from .._table import Plain, Source, as_source, level_name, warn_of_lookalikes

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Inventory:
    """By tree: `plot`, and `density`, the number per unit area that it stands for. By plot:
    `labels` and `stratum`. By stratum: `areas`, which sum to 1 for a mean per unit area, and
    `unsampled`, the finite-population correction."""

    plot: Positions
    density: Floats
    labels: Array
    stratum: Positions
    areas: Floats
    unsampled: Floats

    @property
    def counts(self) -> Positions:
        """Of each stratum's plots."""
        return np.bincount(self.stratum)

    @property
    def shares(self) -> Floats:
        """The area that each plot stands for."""
        return (self.areas / self.counts)[self.stratum]

    @property
    def weights(self) -> Floats:
        """The estimate is Σ weight·prediction over the trees."""
        return self.density * self.shares[self.plot]

    def deviations(self, values: Floats) -> Floats:
        """Plots × columns of values per unit area, as deviations from their stratum's mean, scaled
        so that the sum of n − 1 resampled ones has the stratum's sampling variance."""
        counts, sums = self.counts, np.zeros((len(self.areas), values.shape[1]))
        np.add.at(sums, self.stratum, values)
        scale = self.areas * np.sqrt(self.unsampled) / np.maximum(counts - 1, 1)
        return (values - (sums / counts[:, None])[self.stratum]) * scale[self.stratum, None]

    def sampling_variances(self, values: Floats) -> Floats:
        """Strata × columns: A²·s²/n."""
        counts, squares = self.counts, np.zeros((len(self.areas), values.shape[1]))
        np.add.at(squares, self.stratum, np.square(self.deviations(values)))
        return squares * ((counts - 1) / counts)[:, None]


def read_inventory(
    trees: Source,
    plot: str,
    plot_area: Any,
    stand_area: Any,
    plots: Any,
    strata: str | None,
    expansion: str | None,
    finite_population: bool,
) -> Inventory:
    if plot_area is None and expansion is None:
        raise TypeError("stand_total needs plot_area, or each tree's expansion factor.")
    if not isinstance(finite_population, bool | np.bool_):
        raise TypeError(f"finite_population must be True or False, not {finite_population!r}.")
    if isinstance(plots, list | tuple | range):
        raise DataError(f"plots must be a table with a row a plot, such as {{{plot!r}: [...]}}.")
    found = _Plots(trees, plot, None if plots is None else as_source(plots))
    sizes = found.areas(plot_area)
    density = (1.0 if expansion is None else _positive(trees, expansion)) / sizes[found.of_tree]
    stratum, names = found.strata(strata)
    areas = _stratum_areas(found, stand_area, stratum, names)
    covered = np.full(len(areas), np.nan)
    if plot_area is not None and stand_area is not None:
        covered = np.bincount(stratum, sizes) / areas
    unsampled = _unsampled(covered) if finite_population else np.ones(len(areas))
    if names or stand_area is not None:
        _warn_of_single_plots((np.bincount(stratum) == 1) & ~(covered >= 1 - _ROUNDING), names)
    return Inventory(found.of_tree, density, found.labels(), stratum, areas, unsampled)


class _Plots:
    """All the plots: the rows of a table of them, or else those in which there are trees."""

    def __init__(self, trees: Source, column: str, table: Source | None) -> None:
        if not isinstance(column, str):
            raise TypeError(f"plot must be a column's name, not {column!r}.")
        self._trees, self._column, self._table = trees, column, table
        given = trees.factor(column)
        refuse_rows(given.codes < 0, trees, f"no plot in column {column!r}")
        self.names = given.levels if table is None else _listed(table, column)
        if not self.names:
            raise DataError("there are no plots: the table has no rows.")
        if table is None:
            warn_of_lookalikes(column, given)
        self.of_tree = given.recode(self.names).astype(np.intp)
        if (row := first_true(self.of_tree < 0)) is not None:
            name = given.levels[given.codes[row]]
            refuse_rows(self.of_tree < 0, trees, f"a plot that is not in plots, such as {name!r}")

    def labels(self) -> Array:
        return labels_of(
            self._trees if self._table is None else self._table, self._column, self.names
        )

    def areas(self, given: Any) -> Floats:
        """NaN for an empty plot whose area is not known, and which is worth zero whatever it is."""
        if not isinstance(given, str):
            return np.full(len(self.names), 1.0 if given is None else _area(given, "plot_area"))
        source = self._holder(given)
        areas = self._by_plot(source, _positive(source, given), given)
        if source is not self._trees and given in self._trees:
            per_tree = self._trees.numbers(given)
            differing = np.abs(per_tree / areas[self.of_tree] - 1) > _ROUNDING
            refuse_rows(differing, self._trees, f"another {given!r} than their plot has in plots")
        return areas

    def strata(self, column: str | None) -> tuple[Positions, tuple[str, ...]]:
        if column is None:
            return np.zeros(len(self.names), np.intp), ()
        if not isinstance(column, str):
            raise TypeError(
                f"strata must be a column's name, not {column!r}. Give their areas as stand_area."
            )
        source = self._holder(column)
        given = source.factor(column)
        refuse_rows(given.codes < 0, source, f"no stratum in column {column!r}", "rows")
        codes = self._by_plot(source, given.codes.astype(float) + 1, column)
        if (empty := first_true(np.isnan(codes))) is not None:
            raise DataError(
                f"plot {self.names[empty]!r} has no trees to give its stratum. Put the column "
                f"{column!r} in plots."
            )
        stratum = codes.astype(np.intp) - 1
        if source is not self._trees and column in self._trees:
            of_trees = self._trees.factor(column)
            differing = (of_trees.codes >= 0) & (
                of_trees.recode(given.levels) != stratum[self.of_tree]
            )
            refuse_rows(differing, self._trees, f"another {column!r} than their plot has in plots")
        return stratum, given.levels

    def stratum_areas(self, column: str, stratum: Positions) -> Floats:
        source = self._holder(column)
        of_row = stratum[self.of_tree] if source is self._trees else stratum
        values, areas = _positive(source, column), np.full(int(stratum.max()) + 1, np.nan)
        areas[of_row[::-1]] = values[::-1]
        differing = np.abs(values / areas[of_row] - 1) > _ROUNDING
        refuse_rows(differing, source, f"another {column!r} than the rest of their stratum", "rows")
        if np.isnan(areas).any():
            raise DataError(f"a stratum has no trees to give its area. Put {column!r} in plots.")
        return areas

    def _holder(self, column: str) -> Source:
        listed = self._table is not None and (column in self._table or column not in self._trees)
        return self._table if self._table is not None and listed else self._trees

    def _by_plot(self, source: Source, values: Floats, column: str) -> Floats:
        if source is not self._trees:
            return values
        areas = np.full(len(self.names), np.nan)
        areas[self.of_tree[::-1]] = values[::-1]
        if (row := first_true(np.abs(values / areas[self.of_tree] - 1) > _ROUNDING)) is not None:
            first = int(np.argmax(self.of_tree == self.of_tree[row]))
            raise DataError(
                f"column {column!r} varies within plot {self.names[self.of_tree[row]]!r}: rows "
                f"{first} and {row} differ. A plot has one area and one stratum; for nested plots "
                "give each tree's own factor as expansion=."
            )
        return areas


def refuse_rows(faults: Flags, source: Source, fault: str, what: str = "trees") -> None:
    """An error that counts and names the rows."""
    if faults.any():
        rows = source.positions[faults]
        listed = ", ".join(map(str, rows[:8])) + ", ..." * (len(rows) > 8)
        raise DataError(
            f"{len(rows):,} of {source.n:,} {what} have {fault} (row{'s' * (len(rows) > 1)} "
            f"{listed}). A total leaves nothing out, so correct these rows or remove them."
        )


def labels_of(source: Source, column: str, names: tuple[str, ...]) -> Array:
    """The names of levels, as numbers where the column holds numbers, so that tables join."""
    given = source.column(column)
    if isinstance(given, Plain) and given.values.dtype.kind in "iuf":
        return np.array(names).astype(given.values.dtype)
    return np.array(names)


def _listed(table: Source, column: str) -> tuple[str, ...]:
    given = table.factor(column)
    refuse_rows(given.codes < 0, table, f"no name in column {column!r}", "plots")
    if (code := first_true(np.bincount(given.codes, minlength=1) > 1)) is not None:
        raise DataError(f"plots lists {given.levels[code]!r} more than once. Give one row a plot.")
    return tuple(given.levels[code] for code in given.codes.tolist())


def _positive(source: Source, column: str) -> Floats:
    if not isinstance(column, str):
        raise TypeError(f"a column's name is needed, not {column!r}.")
    values = source.numbers(column)
    refuse_rows(~(values > 0), source, f"a {column!r} that is missing or not positive", "rows")
    return values


def _area(given: Any, what: str) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < math.inf:
        raise DataError(f"{what} must be a positive number or a column's name, not {given!r}.")
    return float(given)


def _stratum_areas(plots: _Plots, given: Any, stratum: Positions, names: tuple[str, ...]) -> Floats:
    if isinstance(given, str):
        return plots.stratum_areas(given, stratum)
    if not hasattr(given, "items"):
        whole = 1.0 if given is None else _area(given, "stand_area")
        return whole * np.bincount(stratum) / len(stratum)
    if not names:
        raise TypeError("stand_area has an area by stratum, so strata must name their column.")
    areas = {level_name(x): _area(area, f"the area of stratum {x!r}") for x, area in given.items()}
    if absent := [name for name in names if name not in areas]:
        raise DataError(f"stand_area has no area for stratum {', '.join(map(repr, absent))}.")
    if unvisited := [name for name in areas if name not in names]:
        raise DataError(
            f"stratum {', '.join(map(repr, unvisited))} has an area but no plots, so its total is "
            "not known. List its empty plots in plots, or merge it with another stratum."
        )
    return np.array([areas[name] for name in names])


def _unsampled(covered: Floats) -> Floats:
    if np.isnan(covered).any():
        raise DataError("finite_population needs stand_area, and the area of every plot.")
    if covered.max() > 1 + _ROUNDING:
        raise DataError(
            f"the plots cover {covered.max():.3g} times the area of their stand or stratum. Give "
            "plot_area and stand_area in the same unit."
        )
    return np.where(covered > 1 - _ROUNDING, 0.0, 1 - covered)


def _warn_of_single_plots(single: Flags, names: tuple[str, ...]) -> None:
    if single.any():
        listed = ", ".join(repr(names[h]) for h in np.flatnonzero(single)[:8]) if names else ""
        warn(
            f"{f'stratum {listed}' if names else 'the stand'} has only one plot, so its sampling "
            "error cannot be estimated and is left out: the interval is too narrow."
            + " Merge it with a similar stratum."
            * bool(names),
            DataWarning,
        )
