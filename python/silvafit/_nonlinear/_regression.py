"""One equation on the rows of a fit, and its estimation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, first_true
from .._compiled import Compiled
from .._errors import DataError, FormulaError
from .._formula import Column
from .._model import Weights
from .._table import Source
from .._variance import VarGroups, VarianceModel, VarPower
from ._names import listed, misspelling_hint
from ._scatter import Scatter
from ._solution import UNBOUNDED, UNDEFINED, Solution
from ._starts import find_start


def requested_scatter(
    response: str, weights: Any, variance: Any, source: Source
) -> tuple[Scatter, Source]:
    """The user's `weights` and `variance`, and the table with an array of weights in it."""
    if variance is not None and not isinstance(variance, VarianceModel):
        raise TypeError(
            f"variance must be a variance model such as VarPower('d'), not {variance!r}."
        )
    if isinstance(variance, VarGroups) and variance._known:
        raise ValueError(
            "a fit estimates its groups' standard deviations, so leave out sd=. To keep known "
            "ones, pass weights of 1/sd^2."
        )
    if weights is None:
        return Scatter(1.0, variance), source
    own, attached = Weights.attach(weights, source)
    if own.portable:
        return Scatter(1.0, variance, own), source
    # Each equation of a system may have an array, so each gets a name of its own.
    name = f"(weights of {response})"
    source = source.with_columns({name: own.values(attached)})
    return Scatter(1.0, variance, Weights(Column(name)), array=True), source


@dataclass(frozen=True)
class Estimated:
    """`scatter` is known but for its common factor σ², and gives the rows `weights`. `moved` says
    whether the search left its start."""

    solution: Solution
    scatter: Scatter
    weights: Floats
    moved: bool

    @cached_property
    def scaled(self) -> Floats:
        """The residuals at weight 1."""
        return np.asarray(self.solution.residuals[:, 0] * np.sqrt(self.weights))


@dataclass(frozen=True)
class Regression:
    label: str
    compiled: Compiled
    source: Source
    observed: Floats
    scatter: Scatter
    threads: int

    def estimate(self, given: Mapping[str, float], *, redundant: bool = False) -> Estimated:
        """An error unless the rows determine every parameter, or `redundant` ones are allowed."""
        if self.source.n <= len(self.compiled.parameters):
            raise DataError(
                f"{self.label} has {len(self.compiled.parameters)} parameters, so it needs more "
                f"rows than {self.source.n}."
            )
        start = self._start(given)
        result = self._from(start, rough=bool(given))
        if given and not result.solution.sound and not (redundant and result.solution.converged):
            result = self._from_own_start() or result
        self._check(result, start, redundant)
        return result

    def _start(self, given: Mapping[str, float]) -> Floats:
        names = self.compiled.parameters
        start = find_start(self.compiled.expression, names, given, self.source, self.observed)
        if start is None:
            absent = [name for name in names if name not in given]
            raise FormulaError(
                f"{self.label} needs start values for {listed(absent)}: give them as start="
                f"{{{absent[-1]!r}: ...}}. Only parameters that enter linearly, or in a product of "
                "powers and exponentials, can be left out." + misspelling_hint(absent, self.source)
            )
        return start

    def _from_own_start(self) -> Estimated | None:
        try:
            result = self._from(self._start({}), rough=False)
        except (DataError, FormulaError):
            return None
        return result if result.solution.sound else None

    def _from(self, start: Floats, rough: bool) -> Estimated:
        model = self.scatter.model
        if model is None or model._known:
            return self._weighted(start, self.scatter)
        moved = False
        if rough or not isinstance(model, VarPower | VarGroups):
            # The residuals at a guess say nothing of the variance.
            first = self._weighted(start, replace(self.scatter, model=None))
            if first.solution.status == UNDEFINED:
                return first
            if first.solution.sound:
                start, moved = first.solution.theta, True
        result = self._with_variance(start, model)
        return replace(result, moved=moved or result.moved)

    def _weighted(self, start: Floats, scatter: Scatter) -> Estimated:
        weights = 1 / scatter.variances(self.source)
        solution = self._solve(start, weights)
        return Estimated(solution, scatter, weights, solution.steps > 0)

    def _solve(self, start: Floats, weights: Floats, **spread: Any) -> Solution:
        equations = [(self.compiled, self.observed, weights)]
        return Solution(equations, self.source, start, self.threads, **spread)

    def _with_variance(self, start: Floats, model: VarianceModel) -> Estimated:
        given = 1 / replace(self.scatter, model=None).variances(self.source)
        if isinstance(model, VarPower):
            solution = self._solve(start, given, log_covariate=self._varying_logs(model))
            model = model._with_exponent(solution.exponent)
        elif isinstance(model, VarGroups):
            groups = model._fittable(self.source)
            solution = self._solve(start, given, groups=groups.codes)
            sd = np.ones(len(groups.levels))
            if solution.status not in (UNDEFINED, UNBOUNDED):
                sd[groups.codes] = solution.deviations
            model = model._with_sd(dict(zip(groups.levels, sd.tolist(), strict=True)))
        else:
            model = model._estimated(self.source, lambda x: _Trial(self, start, given, x))
            return self._weighted(start, replace(self.scatter, model=model))
        if solution.status in (UNDEFINED, UNBOUNDED):
            return Estimated(solution, self.scatter, given, solution.steps > 0)
        scatter = replace(self.scatter, model=model)
        weights = 1 / scatter.variances(self.source)
        # The core's standard deviations have a geometric mean of 1, and a power's need not.
        solution.root = solution.root * np.sqrt(weights[0] / given[0]) * solution.deviations[0]
        return Estimated(solution, scatter, weights, solution.steps > 0)

    def _varying_logs(self, model: VarPower) -> Floats:
        if np.ptp(logs := model._logs(self.source)) < 1e-12:
            raise DataError(
                f"the covariate of {model!r} is the same in every row, so it has no exponent to "
                "estimate. Leave variance= out."
            )
        return logs

    def _check(self, result: Estimated, start: Floats, redundant: bool) -> None:
        solution = result.solution
        if solution.status == UNDEFINED:
            refuse_start(self.compiled, self.source, solution)
        if solution.status == UNBOUNDED:
            raise DataError(
                f"{self.scatter.model!r} cannot be estimated: {self.label} fits some rows exactly, "
                "so the likelihood grows without end as their variance shrinks. Use more rows or "
                "fewer groups, or give known weights."
            )
        # Parameters that were distinct at the start and merged on the way have run off.
        drifted = solution.confounded and not redundant and self._distinct_at(start)
        if not (redundant or (drifted and not solution.converged)):
            solution.refuse_confounding(self.source)
        if not solution.converged:
            solution.report_stall(self.label, result.moved)

    def _distinct_at(self, theta: Floats) -> bool:
        values = self.compiled.unchecked(self.source, theta).values
        return Solution([(self.compiled, values, None)], self.source, theta, self.threads).sound


def refuse_start(compiled: Compiled, source: Source, solution: Solution) -> None:
    """Say why the equation or its derivatives cannot be computed at the start values."""
    where = f"at the start values, {solution.values}"
    try:
        slopes = compiled.evaluate(source, solution.theta, by_parameters=True).by_parameters
    except DataError as fault:
        raise DataError(f"{where}, {fault} Or give other values in start=.") from None
    for name, own in zip(compiled.parameters, slopes, strict=True):
        if (row := first_true(~np.isfinite(own))) is not None:
            raise DataError(
                f"{where}, {compiled.expression.label} has no derivative in {name!r} in row "
                f"{source.position(row)}. A power needs a base above zero: check that row, or give "
                "other values in start=."
            )
    raise DataError(f"{where}, the sum of squares overflows. Give other values in start=.")


class _Trial:
    """The fit for some relative variances, as a variance model reads it."""

    def __init__(
        self, regression: Regression, start: Floats, given: Floats, relative: Floats
    ) -> None:
        self._regression, self._weights, self._relative = regression, given / relative, relative
        self._solution = regression._solve(start, self._weights)
        self.squares: Floats = given * np.square(self._solution.residuals[:, 0])

    @property
    def deviance(self) -> float:
        n, total = len(self.squares), np.sum(self.squares / self._relative)
        return float(n * (np.log(2 * np.pi * total / n) + 1) - np.log(self._weights).sum())

    @property
    def leverages(self) -> Floats:
        own, solution = self._regression, self._solution
        slopes = own.compiled.evaluate(own.source, solution.theta, by_parameters=True).by_parameters
        whitened = solution.inverse_root[:, : solution.rank].T @ slopes
        return np.asarray(self._weights * np.square(whitened).sum(0))
