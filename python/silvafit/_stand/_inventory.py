"""The sampling design: which trees lie in which plots, and what area each plot stands for."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Array, Flags, Floats, Positions, first_true
from .._errors import DataError, DataWarning, warn
from .._formula import Column, Expression
from .._model import group_sums
from .._table import Coded, Factor, Plain, Source, as_source, cross, level_name, warn_of_lookalikes
from ._labels import crossed, factor_of, holds, labels_of, refuse_rows

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Inventory:
    """By plot: `labels`, `stratum`, and `per`, a ratio's denominator per unit area. By stratum:
    `strata`, their labels if they have any; `areas`, which sum to 1 for a mean per unit area;
    `unsampled`, the finite-population correction; and `spread`, which times the variance of its
    plots is its part of the sampling variance. `unit` says in words what the estimate is for."""

    labels: Array
    stratum: Positions
    per: Floats | None
    strata: Array
    areas: Floats
    unsampled: Floats
    spread: Floats
    unit: str

    @property
    def extent(self) -> str:
        plots, strata = len(self.labels), len(self.areas)
        return f"{plots:,} plot{'s' * (plots > 1)}" + f" in {strata:,} strata" * (strata > 1)

    @cached_property
    def counts(self) -> Positions:
        """Of each stratum's plots."""
        return np.bincount(self.stratum)

    @cached_property
    def denominator(self) -> float:
        return (
            1.0 if self.per is None else float((self.areas / self.counts)[self.stratum] @ self.per)
        )

    @cached_property
    def shares(self) -> Floats:
        """The estimate is Σ share·value over the plots."""
        return (self.areas / self.counts / self.denominator)[self.stratum]

    @cached_property
    def own_shares(self) -> Floats:
        """The same for each stratum's own mean, or ratio; NaN where that has no denominator."""
        sizes = np.bincount(self.stratum, self.per)
        return (1 / np.where(sizes > 0, sizes, np.nan))[self.stratum]

    def by_stratum(self, values: Floats) -> Floats:
        """Sums of plots × columns."""
        return np.column_stack([group_sums(x, self.stratum, len(self.areas)) for x in values.T])

    def deviations(self, values: Floats) -> Floats:
        """Plots × columns of values per unit area, as deviations from their stratum's mean, scaled
        so that the sum of n − 1 resampled ones has the stratum's sampling variance. A ratio R is
        linearised: its values are (y − Rx)/X."""
        if self.per is not None:
            values = (values - np.outer(self.per, self.shares @ values)) / self.denominator
        counts = self.counts
        scale = np.sqrt(self.spread * counts) / np.maximum(counts - 1, 1)
        means = self.by_stratum(values) / counts[:, None]
        return (values - means[self.stratum]) * scale[self.stratum, None]

    def sampling_variances(self, values: Floats) -> Floats:
        """Strata × columns: each one's part of the estimate's."""
        squares = self.by_stratum(np.square(self.deviations(values)))
        return squares * ((self.counts - 1) / self.counts)[:, None]

    def own_means(self, values: Floats) -> tuple[Floats, Floats]:
        """Each stratum's mean or ratio of the plots' values, and its sampling variance."""
        means = group_sums(self.own_shares * values, self.stratum, len(self.areas))
        residuals = values - means[self.stratum] * (1 if self.per is None else self.per)
        squares = np.bincount(self.stratum, np.square(self.own_shares * residuals))
        return means, squares * self.unsampled * self.counts / np.maximum(self.counts - 1, 1)


class Plots:
    """All the plots: the rows of a table of them, or else those that the trees' `rows` name. By
    row: its plot `of_row`, its `expansion`, and whether it is `empty`, with no tree in it."""

    def __init__(self, rows: Source, plot: str, table: Any, expansion: str | None) -> None:
        if isinstance(table, list | tuple | range):
            raise DataError(
                f"plots must be a table with a row a plot, such as {{{plot!r}: [...]}}."
            )
        self.rows, self.table = rows, None if table is None else as_source(table)
        self._variables = crossed(plot, "plot", rows)
        given = factor_of(self._variables, rows)
        refuse_rows(given.codes < 0, rows, f"no plot in column {plot!r}")
        self.names = given.levels if self.table is None else self._listed(self.table, plot)
        if not self.names:
            raise DataError("there are no plots: the table has no rows.")
        if self.table is None:
            warn_of_lookalikes(plot, given)
            self._warn_of_unused_categories()
        self.of_row = given.recode(self.names).astype(np.intp)
        if (row := first_true(self.of_row < 0)) is not None:
            name = given.levels[given.codes[row]]
            refuse_rows(self.of_row < 0, rows, f"a plot that is not in plots, such as {name!r}")
        self.expansion = None if expansion is None else _numbers(rows, expansion, zero=True)
        self.empty = np.zeros(rows.n, bool) if self.expansion is None else self.expansion == 0

    def _listed(self, table: Source, plot: str) -> tuple[str, ...]:
        given = factor_of(self._variables, table)
        refuse_rows(given.codes < 0, table, f"no name in column {plot!r}", "plots")
        if (code := first_true(np.bincount(given.codes, minlength=1) > 1)) is not None:
            raise DataError(
                f"plots lists {given.levels[code]!r} more than once. Give one row a plot, and if "
                f"their numbers restart in each stratum, cross the two, as in plot='zone:{plot}'."
            )
        return tuple(given.levels[code] for code in given.codes.tolist())

    def _warn_of_unused_categories(self) -> None:
        for name in (name for x in self._variables for name in x.columns):
            column = self.rows.column(name)
            if not isinstance(column, Coded) or column.categorical == "no":
                continue
            used = set(self.rows.factor(name).levels)
            if unused := [x for x in dict.fromkeys(map(level_name, column.cells)) if x not in used]:
                warn(
                    f"column {name!r} has {len(unused):,} categor{'ies' if unused[1:] else 'y'} "
                    f"with no trees, such as {unused[0]!r}. Are they empty plots? Those count only "
                    "if they are listed in plots, and the total is too high without them. "
                    "Otherwise remove the unused categories.",
                    DataWarning,
                )

    def labels(self) -> Array:
        return labels_of(self._variables, self.table or self.rows, self.names)

    def joined(self, trees: Source, plot: Positions) -> Source:
        """Some trees, with the columns of their plots too."""
        if (table := self.table) is None:
            return trees

        def read(name: str) -> Plain | Coded:
            return trees.column(name) if name in trees else table.column(name).take(plot)

        names = dict.fromkeys(trees.names + table.names)
        return Source.of_columns(names, trees.n, read, trees.positions, trees.origin)

    def holder(self, variables: tuple[Expression, ...]) -> Source:
        """The table in which to look for what a plot has one of."""
        if self.table is not None and (
            holds(self.table, variables) or not holds(self.rows, variables)
        ):
            return self.table
        return self.rows

    def numbers(
        self, column: str, what: str, *, zero: bool = False, gaps: Flags | None = None
    ) -> Floats:
        """Each plot's. The rows of `gaps` may have none, and a plot of only such rows has NaN."""
        source = self.holder((Column(_name(column)),))
        if source is self.rows:
            values = _numbers(source, column, zero, self.empty if gaps is None else gaps)
            values = self._by_plot(values, column, what)
            return self._complete(values, column, what) if gaps is None else values
        return _numbers(source, column, zero)

    def areas(self, given: Any) -> Floats:
        """NaN for an empty plot whose area is not known, and which is worth zero whatever it is."""
        if not isinstance(given, str):
            return np.full(len(self.names), 1.0 if given is None else _area(given, "plot_area"))
        areas = self.numbers(given, "area", gaps=self.empty)
        if given in self.rows:
            differing = _differ(self.rows.numbers(given), areas[self.of_row])
            refuse_rows(differing, self.rows, f"another {given!r} than their plot has in plots")
        return areas

    def classes(
        self, text: str, option: str, what: str
    ) -> tuple[Positions, tuple[str, ...], Array]:
        """Each plot's stratum or unit, and their names and labels."""
        variables = crossed(text, option, self.rows, self.table)
        source = self.holder(variables)
        given = factor_of(variables, source)
        lacking = (given.codes < 0) & (~self.empty if source is self.rows else True)
        refuse_rows(lacking, source, f"no {what} in column {text!r}", "rows")
        codes = given.codes.astype(np.intp)
        if source is self.rows:
            found = self._by_plot(np.where(codes < 0, np.nan, codes), text, what)
            codes = self._complete(found, text, what).astype(np.intp)
        elif holds(self.rows, variables):
            own = factor_of(variables, self.rows)
            differing = (own.codes >= 0) & (own.recode(given.levels) != codes[self.of_row])
            refuse_rows(differing, self.rows, f"another {text!r} than their plot has in plots")
        return codes, given.levels, labels_of(variables, source, given.levels)

    def stratum_areas(self, column: str, stratum: Positions) -> Floats:
        source = self.holder((Column(column),))
        of_row, gaps = (
            (stratum[self.of_row], self.empty) if source is self.rows else (stratum, False)
        )
        values = _numbers(source, column, False, gaps)
        areas = _first(values, of_row, int(stratum.max()) + 1)
        differing = _differ(values, areas[of_row])
        refuse_rows(differing, source, f"another {column!r} than the rest of their stratum", "rows")
        if np.isnan(areas).any():
            raise DataError(f"a stratum has no trees to give its area. Put {column!r} in plots.")
        return areas

    def _by_plot(self, values: Floats, column: str, what: str) -> Floats:
        found = _first(values, self.of_row, len(self.names))
        if (row := first_true(_differ(values, found[self.of_row]))) is not None:
            first = int(np.argmax((self.of_row == self.of_row[row]) & ~np.isnan(values)))
            cure = {
                "area": "for nested plots give each tree's own factor as expansion=",
                "number of years": "give it in plots, or in the table of one date alone",
            }.get(what, "if the plots' numbers restart, cross two columns, as in plot='zone:plot'")
            raise DataError(
                f"column {column!r} varies within plot {self.names[self.of_row[row]]!r}: rows "
                f"{self.rows.position(first)} and {self.rows.position(row)} differ. A plot has "
                f"one {what}; {cure}."
            )
        return found

    def _complete(self, values: Floats, column: str, what: str) -> Floats:
        if (empty := first_true(np.isnan(values))) is not None:
            raise DataError(
                f"plot {self.names[empty]!r} has no trees to give its {what}. Put the column "
                f"{column!r} in plots."
            )
        return values


def read_inventory(
    plots: Plots,
    plot_area: Any,
    stand_area: Any,
    strata: str | None,
    per: str | None,
    post_stratified: Any,
    finite_population: bool,
) -> tuple[Inventory, Floats]:
    """The design, and the number of trees per unit area that each row stands for."""
    if plot_area is None and plots.expansion is None:
        raise TypeError("a total needs plot_area, or each tree's expansion factor.")
    if not isinstance(finite_population, bool | np.bool_):
        raise TypeError(f"finite_population must be True or False, not {finite_population!r}.")
    sizes = plots.areas(plot_area)
    density = (1.0 if plots.expansion is None else plots.expansion) / sizes[plots.of_row]
    stratum, names, labels = (
        (np.zeros(len(sizes), np.intp), (), np.empty(0))
        if strata is None
        else plots.classes(strata, "strata", "stratum")
    )
    areas, counts = _stratum_areas(plots, stand_area, stratum, names), np.bincount(stratum)
    covered = np.full(len(areas), np.nan)
    if plot_area is not None and stand_area is not None:
        covered = np.bincount(stratum, sizes) / areas
    unsampled = _unsampled(covered) if finite_population else np.ones(len(areas))
    if names or stand_area is not None:
        _warn_of_single_plots((counts == 1) & ~(covered >= 1 - _ROUNDING), names)
    # A stratum whose plots were drawn within it is a unit of its own, with W = 1.
    unit = _units(plots, post_stratified, stratum, names)
    whole, n = (np.bincount(unit, x)[unit] for x in (areas, counts))
    share, outside = areas / whole, np.bincount(unit, unsampled * areas)[unit] / whole
    spread = outside * np.square(whole) / n * (share + (1 - share) / n)
    words = "per unit area" if stand_area is None else f"on an area of {areas.sum():,.10g}"
    denominators, words = (None, words) if per is None else (_per(plots, per), f"per unit of {per}")
    design = Inventory(
        plots.labels(), stratum, denominators, labels, areas, unsampled, spread, words
    )
    return design, density


def _per(plots: Plots, column: str) -> Floats:
    values = plots.numbers(column, "per", zero=True)
    if not values.any():
        source = plots.holder((Column(column),))
        cure = "So per totals zero, and there is no ratio to it."
        refuse_rows(np.ones(source.n, bool), source, f"a {column!r} of zero", "rows", cure)
    return values


def _units(plots: Plots, given: Any, stratum: Positions, names: tuple[str, ...]) -> Positions:
    """For each stratum, the unit over which the plots were drawn at random."""
    count = max(len(names), 1)
    if not isinstance(given, bool | np.bool_ | str | None):
        raise TypeError(f"post_stratified must be True, False or a column's name, not {given!r}.")
    if given and not names:
        raise TypeError("post_stratified needs strata, the column of the plots' post-strata.")
    if not isinstance(given, str):
        return np.zeros(count, np.intp) if given else np.arange(count)
    of_plot, unit = plots.classes(given, "post_stratified", "unit")[0], np.empty(count, np.intp)
    unit[stratum] = of_plot
    if (plot := first_true(unit[stratum] != of_plot)) is not None:
        raise DataError(
            f"stratum {names[stratum[plot]]!r} lies in more than one {given!r}. Each has its own "
            f"strata, so cross the two columns, as in strata='{given}:stratum'."
        )
    return unit


def _first(values: Floats, codes: Positions, count: int) -> Floats:
    """Each code's first value that is not missing."""
    found, rows = np.full(count, np.nan), np.flatnonzero(~np.isnan(values))[::-1]
    found[codes[rows]] = values[rows]
    return found


def _differ(values: Floats, others: Floats) -> Flags:
    differing: Flags = np.abs(values - others) > _ROUNDING * others
    return differing


def _numbers(source: Source, column: str, zero: bool, gaps: Flags | bool = False) -> Floats:
    """Positive, or `zero` too. The rows of `gaps` may have none."""
    values = source.numbers(_name(column))
    usable = (values >= 0 if zero else values > 0) | (gaps & np.isnan(values))
    fault = f"a {column!r} that is missing or {'negative' if zero else 'not positive'}"
    refuse_rows(~usable, source, fault, "rows")
    return values


def _name(column: Any) -> str:
    if not isinstance(column, str):
        raise TypeError(f"a column's name is needed, not {column!r}.")
    return column


def _area(given: Any, what: str) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < math.inf:
        raise DataError(f"{what} must be a positive number or a column's name, not {given!r}.")
    return float(given)


def _stratum_areas(plots: Plots, given: Any, stratum: Positions, names: tuple[str, ...]) -> Floats:
    if isinstance(given, str):
        return plots.stratum_areas(given, stratum)
    if not hasattr(given, "items"):
        whole = 1.0 if given is None else _area(given, "stand_area")
        return whole * np.bincount(stratum) / len(stratum)
    if not names:
        raise TypeError("stand_area has an area by stratum, so strata must name their column.")
    areas = {_level(x): _area(area, f"the area of stratum {x!r}") for x, area in given.items()}
    if absent := [name for name in names if name not in areas]:
        raise DataError(f"stand_area has no area for stratum {', '.join(map(repr, absent))}.")
    if unvisited := [name for name in areas if name not in names]:
        raise DataError(
            f"stratum {', '.join(map(repr, unvisited))} has an area but no plots, so its total is "
            "not known. List its empty plots in plots, or merge it with another stratum."
        )
    return np.array([areas[name] for name in names])


def _level(key: Any) -> str:
    """A tuple names a stratum of crossed columns."""
    parts = key if isinstance(key, tuple) else (key,)
    return cross([Factor(np.zeros(1, np.int32), (level_name(x),)) for x in parts]).levels[0]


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
