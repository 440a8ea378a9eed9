"""One equation on the rows of a fit, and its estimation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled
from .._errors import DataError, FormulaError
from .._table import Source
from .._variance import ResidualVariance, VarGroups, VarianceModel, VarPower
from ._names import listed, misspelling_hint
from ._solution import STALLED, UNBOUNDED, UNDEFINED, Solution
from ._starts import fewest_needed, find_start


def profile_loglik(squares: float, weights: Floats) -> float:
    if squares == 0:
        return math.inf
    n = len(weights)
    return (float(np.log(weights).sum()) - n * (math.log(2 * math.pi * squares / n) + 1)) / 2


@dataclass(frozen=True)
class Estimated:
    """`scatter` is known but for its common factor σ², and gives the rows `weights`. `moved` says
    whether the search left its start."""

    solution: Solution
    scatter: ResidualVariance
    weights: Floats
    moved: bool

    @cached_property
    def scaled(self) -> Floats:
        """The residuals at weight 1."""
        return np.asarray(self.solution.residuals[:, 0] * np.sqrt(self.weights))

    @cached_property
    def squares(self) -> float:
        return float(np.square(self.scaled).sum())

    @cached_property
    def loglik(self) -> float:
        """With σ at its maximum."""
        return profile_loglik(self.squares, self.weights)

    @property
    def converged(self) -> bool:
        model = self.scatter.model
        return self.solution.converged and (model is None or model._settled)

    def improves_on(self, other: "Estimated", redundant: bool) -> bool:
        own, others = (
            x.solution.converged if redundant else x.solution.sound for x in (self, other)
        )
        return own and (not others or self.loglik > other.loglik + 1e-6)


@dataclass(frozen=True)
class LeastSquares:
    label: str
    compiled: Compiled
    source: Source
    observed: Floats
    scatter: ResidualVariance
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
        # A guess may lead to a plateau or a poor optimum, so the rows get a say in the start too.
        needed = fewest_needed(self.compiled.expression, self.compiled.parameters, given)
        if len(needed) < len(given):
            other = self._from(self._start(needed), rough=bool(needed))
            if other.improves_on(result, redundant):
                result = other
        return self._checked(result, start, redundant)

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

    def _weighted(self, start: Floats, scatter: ResidualVariance) -> Estimated:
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

    def _checked(self, result: Estimated, start: Floats, redundant: bool) -> Estimated:
        solution = result.solution
        if solution.status == UNDEFINED:
            solution.refuse_start(self.compiled, self.source)
        if solution.status == UNBOUNDED:
            raise DataError(
                f"{self.scatter.model!r} cannot be estimated: {self.label} fits some rows exactly, "
                "so the likelihood grows without end as their variance shrinks. Use more rows or "
                "fewer groups, or give known weights."
            )
        if solution.confounded and not redundant:
            if not self._distinct_at(start):
                solution.refuse_confounding(self.source)
            # Parameters that were distinct at the start and merged on the way have run off.
            solution.status = STALLED
        if not solution.converged:
            solution.report_stall(self.label, result.moved)
        return result

    def _distinct_at(self, theta: Floats) -> bool:
        values = self.compiled.unchecked(self.source, theta).values
        return Solution([(self.compiled, values, None)], self.source, theta, self.threads).sound


class _Trial:
    """The fit for some relative variances, as a variance model reads it."""

    def __init__(
        self, regression: LeastSquares, start: Floats, given: Floats, relative: Floats
    ) -> None:
        self._regression, self._weights, self._relative = regression, given / relative, relative
        self._solution = regression._solve(start, self._weights)
        self.squares: Floats = given * np.square(self._solution.residuals[:, 0])

    @property
    def deviance(self) -> float:
        return -2 * profile_loglik(float(np.sum(self.squares / self._relative)), self._weights)

    @property
    def leverages(self) -> Floats:
        own, solution = self._regression, self._solution
        slopes = own.compiled.evaluate(own.source, solution.theta, by_parameters=True).by_parameters
        whitened = solution.inverse_root[:, : solution.rank].T @ slopes
        return np.asarray(self._weights * np.square(whitened).sum(0))
