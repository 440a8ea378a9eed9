"""One model fitted again and again with other weights, for a variance model to judge."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._engine import MAX_ITERATIONS, Family, Problem, Ratios, solve
from .._errors import DataError
from .._native import core
from .._table import Source
from .._variance import ResidualVariance, VarianceModel, minimise

# In −2 log L: how far above its optimum the engine stops, and what tells two optima apart.
_NOISE, _SAME_OPTIMUM = 1e-5, 1e-3
_MOST_SEARCHES = 3
# With more rows than this a trial is dear. It then follows the last one's optimum and looks for no
# other, and takes its leverages the quicker way.
_MANY_ROWS = 20_000
# Where y'Py is a smaller share of y'y than this, the trial's own fit is taken out of y.
_LEAST_RESIDUAL_SHARE, _MOST_PASSES = 1e-3, 3


@dataclass(frozen=True)
class Optimum:
    """The ratios in `solution` are over the residual variance of a row where `variance` gives
    `typical`."""

    variance: VarianceModel
    solution: core.Solution
    typical: float


class Trials:
    """Fits only the targets, whose likelihood it is, and less an earlier fit to keep digits."""

    _tolerance = 1e-5

    def __init__(self, problem: Problem) -> None:
        if problem.targets is None:
            targets = np.sum(problem.responses, axis=0, keepdims=True)
        else:
            targets = problem.targets.T @ np.array(problem.responses)
        self._problem = replace(problem, responses=list(targets), targets=np.eye(len(targets)))
        first = self._unweighted = solve(self._problem)
        self._start: Ratios | None = None
        self._design = first.coordinates.with_derived(problem.design, problem.threads)
        self._take_out(
            first.coefficients,
            targets - self._design.multiply(first.coefficients, problem.threads).T,
        )
        self._first = self._trial(first.solution, np.ones(problem.rows), 0 * first.coefficients)

    def __call__(self, variances: Floats) -> "_Trial":
        """The first weighted fit starts afresh, and each later one from the last."""
        return self._first if (variances == 1).all() else self._fit(variances, self._start)

    def optimum(self, variance: VarianceModel, source: Source) -> Optimum:
        """The variance model's estimate, and the variance ratios that go with it.

        The ratios can have several optima. If a fresh start finds a better one than the trials
        followed, the search begins again from that.
        """
        free = any(self._problem.priors)
        for _ in range(_MOST_SEARCHES):
            known = variance._estimated(source, self, _NOISE * free, self._tolerance)
            variances = ResidualVariance(1.0, known).variances(source)
            typical = math.exp(np.log(variances).mean())
            best = self._fit(variances / typical, self._start)
            fresh = self._fit(variances / typical, None) if free and known._settled else best
            if fresh.deviance > best.deviance - _SAME_OPTIMUM:
                break
            best = fresh
        return Optimum(known, best.solution, typical)

    def _take_out(self, coefficients: Floats, residuals: Floats) -> None:
        self._residuals, self._anchor = residuals, coefficients.copy()
        self._anchor[self._unweighted.estimated] = 0
        own = self._problem
        self._model = self._unweighted.model(own.priors, own.ml, own.targets, self._anchor)

    def _fit(self, variances: Floats, start: Ratios | None) -> "_Trial":
        given, threads = self._problem.weights, self._problem.threads
        weights = (1.0 if given is None else given) / variances
        for _ in range(_MOST_PASSES):
            products = self._design.cross_products(list(self._residuals), weights, None, 1, threads)
            solution = self._solved(products, start)
            trial = self._trial(solution, variances, solution.coefficients - self._anchor)
            raw = np.trace(products.yy[0])
            if np.trace(solution.penalised_squares) >= _LEAST_RESIDUAL_SHARE * raw:
                break
            self._take_out(solution.coefficients, trial.residuals)
        self._start = solution.ratios
        return trial

    def _solved(self, products: core.CrossProducts, start: Ratios | None) -> core.Solution:
        threads, search = self._problem.threads, start is None or self._problem.rows <= _MANY_ROWS
        try:
            return self._model.fit(products, start, True, MAX_ITERATIONS, threads, search=search)
        except core.FitError as error:
            if start is not None:
                return self._solved(products, None)
            raise DataError(
                "the variance model gives a few rows nearly all the weight, so the others cannot "
                "be fitted. Use VarPower with a given exponent, a simpler formula, or more rows."
            ) from error

    def _trial(self, solution: core.Solution, variances: Floats, change: Floats) -> "_Trial":
        return _Trial(self._problem, self._design, solution, variances, self._residuals, change)


class _FamilyTrials(Trials):
    """Each starts from the last one's shape too, and its squares are the rows' deviances."""

    _holds_shape, _tolerance = False, 2e-3

    def __init__(self, problem: Problem) -> None:
        first = self._unweighted = solve(problem)
        self._problem, self._start, self._last = problem, None, first.solution
        self._design = first.coordinates.with_derived(problem.design, problem.threads)
        self._first = self._trial(first.solution, np.ones(problem.rows), first.coefficients)

    def optimum(self, variance: VarianceModel, source: Source) -> Optimum:
        """A curve and Tweedie's power would each take up the other's trend with the mean. So the
        power is first found beside a trend of its own, from the responses' skewness and zeros."""
        own = self._problem
        if not variance._parametric and own.family and own.family.name == "tweedie":
            eta = self._eta(self._last.coefficients)
            scores = (eta - eta.mean()) / max(np.ptp(eta), 1e-9)

            def deviance(slope: float) -> float:
                return self._fit(np.exp(slope * scores), self._start).deviance

            deviance(minimise(deviance, 0.0, 1.0, 20.0, 0.05))
            self._holds_shape = True
        return super().optimum(variance, source)

    def _eta(self, coefficients: Floats) -> Floats:
        own = self._problem
        eta = self._design.multiply(coefficients, own.threads)[:, 0]
        return eta if own.offsets is None else eta + own.offsets

    def _fit(self, variances: Floats, start: Ratios | None) -> "_Trial":
        own, derived = self._problem, self._unweighted.coordinates.combinations
        rows = replace(
            own, weights=(1.0 if own.weights is None else own.weights) / variances
        ).passes()
        family = self._family(self._last).core
        self._model = self._unweighted.model(own.priors, own.ml).with_family(
            rows, family, derived, np.empty(0), self._holds_shape
        )
        products = rows.expansion(family, derived, derived[:0, :0], True, own.threads)
        self._last = self._solved(products, start)
        self._start = self._last.ratios
        return self._trial(self._last, variances, self._last.coefficients)

    def _family(self, solution: core.Solution) -> Family:
        assert self._problem.family
        return replace(self._problem.family, shape=solution.laplace[0])

    def _trial(self, solution: core.Solution, variances: Floats, change: Floats) -> "_Trial":
        own, eta = self._problem, self._eta(change)
        deviances, _, weights = self._family(solution).working(own.responses[0], eta)
        return _FamilyTrial(own, self._design, solution, variances / weights, deviances, change)


def trials_of(problem: Problem) -> Trials:
    return _FamilyTrials(problem) if problem.family else Trials(problem)


@dataclass(frozen=True, eq=False)
class _Trial:
    """Its coefficients differ by `change` from those that left the `earlier` residuals."""

    problem: Problem
    design: core.Design
    solution: core.Solution
    variances: Floats
    earlier: Floats
    change: Floats

    @property
    def deviance(self) -> float:
        squares = max(float(np.trace(self.solution.penalised_squares)), 1e-300)
        return self.solution.log_determinants + self.solution.residual_df * math.log(squares)

    @property
    def residuals(self) -> Floats:
        return self.earlier - self.design.multiply(self.change, self.problem.threads).T

    @cached_property
    def squares(self) -> Floats:
        return self._weighted(np.square(self.residuals).sum(axis=0))

    @cached_property
    def leverages(self) -> Floats:
        solution, many = self.solution, self.problem.rows > _MANY_ROWS
        of_means = solution.fitted_variances if many else solution.row_variances
        return self._weighted(of_means(self.design, self.problem.threads) / self.variances)

    def _weighted(self, values: Floats) -> Floats:
        return values if self.problem.weights is None else values * self.problem.weights


class _FamilyTrial(_Trial):
    """Its `variances` are those of the working responses, and `earlier` has the deviances."""

    @property
    def deviance(self) -> float:
        return -2 * self.solution.laplace[1]

    @cached_property
    def squares(self) -> Floats:
        return self._weighted(self.earlier)
