"""Fit a yield study, which is then ready for any prices."""

import os
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, first_true, read_only
from .._design import Rows
from .._drawn import Drawn
from .._engine import is_ml
from .._errors import DataError, check_flags
from .._formula import numbers, parse, resolved
from .._mixed import Coefficients, Estimate, Sample, holding, select
from .._model import Error, Independent, check_choice, passed
from .._named import Named
from .._native import thread_count
from .._records import Record, Ref, save
from .._stand import StandTotal, stand_total
from .._table import Source, Table, as_source
from .._variance import VarianceModel, Weights
from ._grade_fit import GradeFit
from ._prices import price_list, price_lists, relative_to
from ._shares import estimate_shares, grades_of


class GradeYields(Drawn):
    """The result of `fit_grades`: every grade's share of a log, with no prices in it.

    With A the logs' shares, X their columns and W their weights, the matrices of Yandle (1960) are
    `coefficients` (B), `total_products` (A'WA) and `regression_products` (B'X'WA). Their grades
    are in the order of `grades`.
    """

    def __init__(self, study: Estimate) -> None:
        self._study = study
        self._grades = grades_of(study.design.formula)

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write one file that `load` opens, as a model's `save` does."""
        save(self, path, rows, {})

    def __repr__(self) -> str:
        return f"<GradeYields of {self.formula!r}: n {self.n:,}, edf {self._study.edf:.2f}>"

    @property
    def formula(self) -> str:
        """The formula that was fitted."""
        return self._study.design.formula.text

    @property
    def grades(self) -> tuple[str, ...]:
        """The grades' names, in the order of the formula's left side."""
        return self._grades

    @property
    def n(self) -> int:
        """The number of logs used."""
        return self._study.n

    @property
    def converged(self) -> bool:
        """Whether the search reached an optimum."""
        return self._study.converged

    @property
    def coef_names(self) -> tuple[str, ...]:
        """The fixed effects, which are the rows of `coefficients`."""
        return tuple(self._listed.names)

    @property
    def coefficients(self) -> Floats:
        """B: fixed effects × grades. Prices p give the coefficients Bp."""
        return read_only(self._listed.functionals.T @ self._study.coefficients)

    @property
    def total_products(self) -> Floats:
        """A'WA: grades × grades. Prices p give the total sum of squares p'(A'WA)p."""
        moments = self._study.moments
        return read_only(moments.products + moments.weight * np.outer(moments.means, moments.means))

    @property
    def residual_products(self) -> Floats:
        """E'WE, where E has each grade's residuals."""
        return read_only(self._study.solution.residual_squares)

    @property
    def regression_products(self) -> Floats:
        """A'WA − E'WE, which is B'X'WA where nothing is penalised."""
        return read_only(self.total_products - self.residual_products)

    def __getitem__(self, grade: str) -> GradeFit:
        """One grade's share, as a fit."""
        place = Named((name, place) for place, name in enumerate(self.grades))[grade]
        return self._fit(np.eye(len(self.grades))[place], self.grades[place])

    # Without this Python would iterate through __getitem__(0), (1), ...
    __iter__ = None

    def value(self, prices: Mapping[str, float]) -> GradeFit:
        """The value of a unit of a log's lumber, in the prices' unit, as a fit."""
        return self._fit(price_list(prices, self.grades), "value")

    def quality_index(self, prices: Mapping[str, float], *, base: str) -> GradeFit:
        """The value over the price of the `base` grade, as a fit."""
        relatives = relative_to(base, price_list(prices, self.grades), self.grades)
        return self._fit(relatives, "quality_index")

    def predict(self, logs: Any, *, random: bool = True) -> Table:
        """Each log's shares, a column for each grade."""
        return Table(dict(zip(self.grades, self._shares(as_source(logs), random), strict=True)))

    def reprice(
        self,
        price_table: Any,
        logs: Any,
        *,
        base: str | None = None,
        mean: bool = False,
        volume: Any = None,
        ignore: Collection[str] = (),
        random: bool = True,
        se: bool = False,
        kind: str = "confidence",
    ) -> Any:
        """The logs' values at many prices: an array of price lists × logs.

        Args:
            price_table: A row for each price list and a column for each grade. Columns of dates or
                text are passed over, as are those named in `ignore`.
            logs: A table with the columns of the formula's right side.
            base: A grade, to get quality indices.
            mean: Give the logs' mean, one value for each price list.
            volume: A column, an expression or an array that weights the mean.
            random: False treats every level of a random term as unseen.
            se: Give a pair of arrays: the values and their standard errors.
            kind: Those are for the mean of such logs, or with "prediction" for these very logs.
        """
        check_flags(mean=mean, se=se)
        check_choice("kind", kind, ("confidence", "prediction"))
        if volume is not None and not mean:
            raise ValueError("volume= weights the logs' mean, so pass mean=True with it.")
        ignored = (ignore,) if isinstance(ignore, str) else ignore
        prices, source = price_lists(price_table, self.grades, ignored), as_source(logs)
        if base is not None:
            prices = relative_to(base, prices, self.grades)
        shares = self._shares(source, random)
        weights = _mean_weights(shares, source, volume) if mean else np.ones(source.n)
        rows = np.flatnonzero(weights if mean else ~np.isnan(shares[0]))
        values = prices @ (shares[:, rows] @ weights[rows] if mean else shares)
        if not se:
            return values
        errors = self._unit_errors(source.take(rows), random, kind)
        sums = (weights[rows], 0 * rows, 1) if mean else (weights[rows], rows, source.n)
        squares = np.outer(
            [self._study.sigma2(x) for x in prices], sum(x.of_sums(*sums) for x in errors)
        )
        return values, np.where(np.isnan(values), np.nan, np.sqrt(squares).reshape(values.shape))

    def total(
        self, prices: Mapping[str, float], logs: Any, *, volume: Any, **options: Any
    ) -> StandTotal:
        """The value of a sale of logs, with its interval and the sources of its error.

        `volume` is each log's lumber tally, as a column, an expression or an array. The `options`
        are those of `stand_total`, such as `by`, `level` and `random`.
        """
        source = as_source(logs)
        volumes, name = _volumes(volume, source), "_" * max(map(len, source.names)) + "volume"
        if (row := first_true(np.isnan(volumes))) is not None:
            raise DataError(f"the volume is missing in row {source.position(row)}. Fill it in.")
        value = self.value(prices).times(name)
        return stand_total(value, source.with_columns({name: volumes}), **options)

    def _unit_errors(self, logs: Source, random: bool, kind: str) -> list[Error]:
        """Those of a value with σ = 1. The grades share their variance ratios, so any value's are
        these times its σ."""
        fit = max((self[grade] for grade in self.grades), key=lambda x: x.sigma)
        errors = [*fit._coefficient_errors(logs, random), *fit._effect_errors(logs, random)]
        if kind == "prediction":
            errors.append(Independent(fit._residual_variance(logs, None)))
        return passed(errors, 1 / (fit.sigma or 1))

    @cached_property
    def _listed(self) -> Coefficients:
        return Coefficients(self._study)

    @cached_property
    def _total(self) -> GradeFit:
        return self._fit(np.ones(len(self.grades)), "")

    def _fit(self, direction: Floats, name: str) -> GradeFit:
        fit = GradeFit(self._study, direction, name)
        fit._coefficients = self._listed
        return fit

    def _shares(self, source: Source, random: bool) -> Floats:
        """Grades × logs, NaN where an input is missing."""
        study, rows = self._study, self._total._complete_rows(source, random)
        self._total._inspect(rows.source, random)
        columns = study.columns(Rows(rows.source, random=random))
        return rows.spread(columns.multiply(study.coefficients, study.threads).T)


def _volumes(volume: Any, source: Source) -> Floats:
    volumes = np.ones(source.n)
    if volume is not None:
        if np.ndim(volume) and np.shape(volume) != (source.n,):
            raise DataError(f"volume has shape {np.shape(volume)}, but there are {source.n} logs.")
        weighting, source = Weights.attach(volume, source)
        volumes = numbers(weighting.expression, source)
    if (row := first_true(volumes < 0)) is not None:
        raise DataError(f"the volume is negative in row {source.position(row)}. Correct it.")
    return volumes


def _mean_weights(shares: Floats, source: Source, volume: Any) -> Floats:
    volumes = _volumes(volume, source)
    counted = volumes != 0
    if (row := first_true(counted & np.isnan(shares[0] + volumes))) is not None:
        raise DataError(
            f"the log in row {source.position(row)} has a missing "
            f"{'volume' if np.isnan(volumes[row]) else 'input'}, so the group has no mean. Fill it "
            "in, or leave the log out."
        )
    if not counted.any():
        raise DataError("the group has no logs with a volume above zero, so it has no mean.")
    weights: Floats = volumes / volumes.sum()
    return weights


Record(
    "grade_yields",
    GradeYields,
    lambda estimate: GradeYields(estimate),
    estimate=(Ref("estimate"), "_study"),
)


def fit_grades(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    variance: VarianceModel | None = None,
    method: str = "REML",
    hold: Any = None,
    missing: str = "drop",
    threads: int | None = None,
) -> GradeYields:
    """Fit each lumber grade's share of a log, to be priced later.

    The left side of `formula` names the grades' columns, as in "FAS + Sel + `1C` ~ s(dib)". They
    hold tallies or proportions, and each log's are divided by their sum. The right side and the
    options are those of `fit`; `hold` may also be an earlier study. `missing` is about the other
    columns: an empty tally is always an error.
    """
    data = as_source(data)
    parsed = parse(formula, lambda: data.names)
    grades_of(parsed)
    ml, count = is_ml(method), thread_count(threads)
    held, variance = holding(
        hold[hold.grades[0]] if isinstance(hold, GradeYields) else hold, variance
    )
    source, weighting = select(parsed, parsed.predictor_columns, data, weights, variance, missing)
    sample = Sample.of(parsed := resolved(parsed, source), source, weighting, variance)
    return GradeYields(estimate_shares(parsed, sample, ml=ml, hold=held, threads=count))
