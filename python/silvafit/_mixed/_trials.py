"""One model fitted again and again with other weights, for a variance model to judge."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._engine import Problem, Ratios, solve
from .._engine._solve import MAX_ITERATIONS, mixed_model
from .._native import core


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
        self.warm = True
        self.last_deviance = math.nan

    def __call__(self, variances: Floats) -> "_Trial":
        problem = self._problem
        weights = (1.0 if problem.weights is None else problem.weights) / variances
        if (variances == 1).all():
            trial = _Trial(self, weights, self._first, taken_out=False)
        else:
            products = self._design.cross_products(
                list(self._residuals), weights, None, 1, problem.threads
            )
            start = self._start if self.warm else None
            solution = self._model.fit(products, start, True, MAX_ITERATIONS, problem.threads)
            self._start = solution.ratios
            trial = _Trial(self, weights, solution, taken_out=True)
        self.last_deviance = trial.deviance
        return trial


class _Trial:
    def __init__(
        self, trials: Trials, weights: Floats, solution: core.Solution, taken_out: bool
    ) -> None:
        self._trials, self._weights = trials, weights
        self._solution, self._taken_out = solution, taken_out
        self.deviance = deviance(solution, trials._problem.targets)

    @cached_property
    def squares(self) -> Floats:
        trials, problem = self._trials, self._trials._problem
        residuals = trials._residuals
        if self._taken_out:
            change = self._solution.coefficients - trials._anchor
            residuals = residuals - trials._design.multiply(change, problem.threads).T
        squares: Floats = np.square(residuals).sum(axis=0)
        return squares if problem.weights is None else squares * problem.weights

    @cached_property
    def leverages(self) -> Floats:
        trials = self._trials
        return self._weights * self._solution.row_variances(trials._design, trials._problem.threads)


def deviance(solution: core.Solution, targets: Floats | None) -> float:
    """What the engine minimises: −2 log L a target, less a constant."""
    squares = solution.penalised_squares
    pooled = squares.sum() if targets is None else np.trace(targets.T @ squares @ targets)
    return solution.log_determinants + solution.residual_df * math.log(max(pooled, 1e-300))
