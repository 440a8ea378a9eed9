"""One model fitted again and again with other weights, for a variance model to judge."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._engine import Problem, Ratios, solve
from .._engine._solve import MAX_ITERATIONS, mixed_model
from .._native import core
from .._table import Source
from .._variance import VarianceModel

# In −2 log L: how far above its optimum the engine stops, and what tells two optima apart.
_NOISE, _SAME_OPTIMUM = 1e-5, 1e-3
_MOST_SEARCHES = 3


class Trials:
    """Fits only the targets, whose likelihood it is, and less a first fit so as to keep digits."""

    def __init__(self, problem: Problem) -> None:
        if problem.targets is None:
            targets = [np.sum(problem.responses, axis=0)]
        else:
            targets = list(problem.targets.T @ np.array(problem.responses))
        self._problem = replace(problem, responses=targets, targets=np.eye(len(targets)))
        first = solve(self._problem)
        anchor = first.coefficients.copy()
        anchor[first.aliasing.estimated] = 0
        self._model = mixed_model(self._problem, first.aliasing, anchor)
        self._design = first.aliasing.coordinates.design(problem.rows, problem.blocks)
        self._residuals = np.array(targets) - first.fitted.T
        self._anchor, self._first = anchor, first.solution
        self._start: Ratios | None = None

    def __call__(self, variances: Floats) -> "_Trial":
        """The first weighted fit starts afresh, and each later one from the last."""
        if (variances == 1).all():
            return _Trial(self, self._weights(variances), self._first, taken_out=False)
        return self._fit(variances, self._start)

    def optimum(self, variance: VarianceModel, source: Source) -> "Optimum":
        """The variance model's estimate, and the variance ratios that go with it.

        The ratios can have several optima. If a fresh start finds a better one than the trials
        followed, the search begins again from that.
        """
        free = any(self._problem.priors)
        for _ in range(_MOST_SEARCHES):
            known = variance._estimated(source, self, _NOISE * free)
            variances = known._variances(source)
            typical = math.exp(np.log(variances).mean())
            best = self._fit(variances / typical, self._start)
            fresh = self._fit(variances / typical, None) if free else best
            if fresh.deviance > best.deviance - _SAME_OPTIMUM:
                break
            best = fresh
        return Optimum(known, best.solution, typical)

    def _weights(self, variances: Floats) -> Floats:
        return (1.0 if self._problem.weights is None else self._problem.weights) / variances

    def _fit(self, variances: Floats, start: Ratios | None) -> "_Trial":
        weights, threads = self._weights(variances), self._problem.threads
        products = self._design.cross_products(list(self._residuals), weights, None, 1, threads)
        solution = self._model.fit(products, start, True, MAX_ITERATIONS, threads)
        self._start = solution.ratios
        return _Trial(self, weights, solution, taken_out=True)


@dataclass(frozen=True)
class Optimum:
    """The ratios in `solution` are over the residual variance of a row where `variance` gives
    `typical`."""

    variance: VarianceModel
    solution: core.Solution
    typical: float


class _Trial:
    def __init__(
        self, trials: Trials, weights: Floats, solution: core.Solution, taken_out: bool
    ) -> None:
        self._trials, self._weights = trials, weights
        self.solution, self._taken_out = solution, taken_out
        squares = max(float(np.trace(solution.penalised_squares)), 1e-300)
        self.deviance = solution.log_determinants + solution.residual_df * math.log(squares)

    @cached_property
    def squares(self) -> Floats:
        trials, problem = self._trials, self._trials._problem
        residuals = trials._residuals
        if self._taken_out:
            change = self.solution.coefficients - trials._anchor
            residuals = residuals - trials._design.multiply(change, problem.threads).T
        squares: Floats = np.square(residuals).sum(axis=0)
        return squares if problem.weights is None else squares * problem.weights

    @cached_property
    def leverages(self) -> Floats:
        trials = self._trials
        return self._weights * self.solution.row_variances(trials._design, trials._problem.threads)
