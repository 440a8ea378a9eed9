"""One equation on the rows of a fit, and its estimation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Codes, Floats, first_true
from .._compiled import Compiled
from .._engine import check_scale
from .._errors import ConvergenceWarning, DataError, FormulaError, warn
from .._native import core
from .._table import Source
from .._variance import ResidualVariance, VarianceModel
from ._names import listed, misspelling_hint
from ._poles import pole_of, warn_of_pole
from ._search import guesses
from ._starts import fewest_needed, find_start

CONVERGED, STALLED, UNDEFINED, UNBOUNDED = range(4)

# The core's own, for singular values of the derivatives with columns of length 1.
_RANK_TOLERANCE = 1e-10
_SEARCHED_ROWS = 2_000
# In log-likelihood. A pole can pass through an outlier, which is no reason to have one.
_POLE_HANDICAP = 10


class LeastSquaresSolution:
    """The least squares of some equations, each a program with its response and its weights."""

    has_pole: bool | None = None  # Until it has been looked for.

    def __init__(
        self,
        equations: Sequence[tuple[Compiled, Floats, Floats | None]],
        source: Source,
        start: Floats,
        threads: int,
        *,
        mixing: Floats | None = None,
        log_covariate: Floats | None = None,
        groups: Codes | None = None,
    ) -> None:
        solved = core.fit_nonlinear(
            [(f.program, f.read(source), y, weights) for f, y, weights in equations],
            source.n,
            np.eye(len(equations)) if mixing is None else mixing,
            start,
            log_covariate,
            groups,
            0 if groups is None else int(groups.max()) + 1,
            threads,
        )
        self.names = equations[0][0].parameters
        self.status, self.steps = solved.status, solved.steps
        self.theta, self.residuals = np.array(solved.parameters), solved.residuals
        self.root, self.exponent, self.deviations = solved.root, solved.exponent, solved.deviations

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED

    @property
    def sound(self) -> bool:
        return self.converged and self.rank == len(self.names)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats, Floats]:
        """The lengths of the columns of J, and the singular values and directions of the rest."""
        lengths = np.sqrt(np.square(self.root).sum(0))
        lengths[lengths == 0] = 1
        _, values, directions = np.linalg.svd(self.root / lengths)
        return lengths, values, directions

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self._spectrum[1] > _RANK_TOLERANCE))

    @property
    def inverse_root(self) -> Floats:
        """S with SS' = (J'J)⁻¹, and a column for each direction that the rows determine first."""
        lengths, values, directions = self._spectrum
        return directions.T / np.maximum(values, 1e-16) / lengths[:, None]

    @property
    def inverse(self) -> Floats:
        return (root := self.inverse_root) @ root.T

    @property
    def confounded(self) -> list[str]:
        shares = np.abs(self._spectrum[2][self.rank :]).max(0, initial=0)
        return [name for name, share in zip(self.names, shares, strict=True) if share > 1e-4]

    @property
    def by_name(self) -> dict[str, float]:
        return dict(zip(self.names, self.theta.tolist(), strict=True))

    @property
    def values(self) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.by_name.items())

    def refuse_confounding(self, source: Source) -> None:
        if not (names := self.confounded):
            return
        fault = (
            f"the parameters {listed(names)} cannot be told apart: a change in one is undone by "
            "the others. Remove one, or put a number in its place"
            if len(names) > 1 and self.root[:, [self.names.index(x) for x in names]].any(0).all()
            else f"the values of {listed(names)} cannot be told apart: on these rows the equation "
            "is the same for all. Put a number in place of such a parameter"
        )
        raise FormulaError(
            f"{fault}; or, if this is so only at {self.values}, give another start."
            + misspelling_hint(names, source)
        )

    def report_stall(self, what: str, moved: bool) -> None:
        if not moved:
            raise DataError(
                f"the fit of {what} stalled at its start values, {self.values}, which are not an "
                "optimum. Give others in start=."
            )
        warn(
            f"the fit of {what} stalled short of an optimum, at {self.values}, so do not trust "
            "these values. If some grow without end, the rows cannot support so many parameters; "
            "if not, give other start values.",
            ConvergenceWarning,
        )

    def refuse_start(self, compiled: Compiled, source: Source) -> None:
        """Say why the equation or its derivatives cannot be computed at the start values."""
        where = f"at the start values, {self.values}"
        try:
            slopes = compiled.evaluate(source, self.theta, by_parameters=True).by_parameters
        except DataError as fault:
            raise DataError(f"{where}, {fault} Or give other values in start=.") from None
        for name, slope in zip(compiled.parameters, slopes, strict=True):
            if (row := first_true(~np.isfinite(slope))) is not None:
                raise DataError(
                    f"{where}, {compiled.expression.label} has no derivative in {name!r} in row "
                    f"{source.position(row)}. A power needs a base above zero: check that row, "
                    "or give other values in start=."
                )
        raise DataError(f"{where}, the sum of squares overflows. Give other values in start=.")


def profile_loglik(squares: float, weights: Floats) -> float:
    if squares == 0:
        return math.inf
    n = len(weights)
    return (float(np.log(weights).sum()) - n * (math.log(2 * math.pi * squares / n) + 1)) / 2


@dataclass(frozen=True)
class EquationFit:
    """`residual_variance` is known but for its common factor σ², and gives the rows `weights`.
    `moved` says whether the search left its start."""

    solution: LeastSquaresSolution
    residual_variance: ResidualVariance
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
        model = self.residual_variance.model
        return self.solution.converged and (model is None or model._settled)

    def is_sound(self, redundant: bool) -> bool:
        return self.solution.converged if redundant else self.solution.sound


@dataclass(frozen=True)
class LeastSquares:
    label: str
    compiled: Compiled
    source: Source
    observed: Floats
    residual_variance: ResidualVariance
    threads: int

    def estimate(self, given: Mapping[str, float], *, redundant: bool = False) -> EquationFit:
        """An error unless the rows determine every parameter, or `redundant` ones are allowed."""
        if self.source.n <= len(self.compiled.parameters):
            raise DataError(
                f"{self.label} has {len(self.compiled.parameters)} parameters, so it needs more "
                f"rows than {self.source.n}."
            )
        weights = self.residual_variance.weights
        check_scale([self.observed], weights.values(self.source) if weights else None)
        expression, names = self.compiled.expression, self.compiled.parameters
        found: list[tuple[Floats, EquationFit]] = []
        # A guess may lead to a plateau or a poor optimum, so the rows get a say in the start too.
        needed = fewest_needed(expression, names, given)
        for known in (given, needed)[: 1 + (len(needed) < len(given))]:
            start = find_start(expression, names, known, self.source, self.observed)
            found += [] if start is None else [(start, self._from(start, rough=bool(known)))]
        for known in ([given] if given and not found else []) + [{}]:
            if not any(self._is_final(x, redundant) for _, x in found):
                found += self._searched(known, redundant)
        if not found:
            absent = [name for name in names if name not in given]
            raise FormulaError(
                f"no values of {listed(absent)} were found at which {self.label} can be computed "
                "in every row. Check its columns for zeros and negative values, or give start="
                f"{{{', '.join(f'{x!r}: ...' for x in absent)}}}."
                + misspelling_hint(absent, self.source)
            )
        result = self._checked(self._best(found, redundant)[1], found[0][0], redundant)
        if self._has_pole(result):
            warn_of_pole(self.label, expression, result.solution.by_name, self.source)
        return result

    def _has_pole(self, fit: EquationFit) -> bool:
        solution = fit.solution
        if solution.has_pole is None:
            divisor = pole_of(self.compiled.expression, solution.by_name, self.source)
            solution.has_pole = divisor is not None
        return solution.has_pole

    def _is_final(self, fit: EquationFit, redundant: bool) -> bool:
        """Whether a wider search could not be expected to do better."""
        if fit.solution.status == UNBOUNDED or not self.compiled.parameters:
            return True
        return fit.is_sound(redundant) and not self._has_pole(fit)

    def _best(
        self, found: Sequence[tuple[Floats, EquationFit]], redundant: bool
    ) -> tuple[Floats, EquationFit]:
        """The likeliest optimum, and the first of equals. With no optimum, the first of all."""
        if len(found) == 1:
            return found[0]
        scores = np.array(
            [
                x.loglik - _POLE_HANDICAP * self._has_pole(x)
                if x.is_sound(redundant)
                else -math.inf
                for _, x in found
            ]
        )
        return found[int(np.argmax(scores >= scores.max() - 1e-6))]

    def _searched(
        self, given: Mapping[str, float], redundant: bool
    ) -> list[tuple[Floats, EquationFit]]:
        """The fit from the guess that does best on some of the rows, if any can be computed."""
        few, plain = self, replace(self.residual_variance, model=None)
        if self.source.n > _SEARCHED_ROWS:
            rows = np.random.default_rng(0).choice(self.source.n, _SEARCHED_ROWS, replace=False)
            # With the ends of every range, where a curve leaves its domain first.
            ends = [f(x) for x in self.compiled.read(self.source) for f in (np.argmin, np.argmax)]
            rows = np.append(rows, np.array(ends, np.intp))
            few = replace(self, source=self.source.take(rows), observed=self.observed[rows])
        starts = guesses(self.compiled, given, few.source, few.observed)
        tried = [(x, few._weighted(x, plain)) for x in starts]
        if not (tried := [x for x in tried if x[1].solution.status != UNDEFINED]):
            return []
        # Of optima that differ only in signs, the most positive is the one in the literature.
        tried.sort(
            key=lambda x: (x[1].solution.theta < 0).sum() if x[1].solution.sound else x[1].squares
        )
        start, best = few._best(tried, redundant)
        return [(start, replace(self._from(best.solution.theta, rough=True), moved=True))]

    def _from(self, start: Floats, rough: bool) -> EquationFit:
        model = self.residual_variance.model
        if model is None or model._known:
            return self._weighted(start, self.residual_variance)
        moved = False
        if rough or not model._parametric:
            # The residuals at a guess say nothing of the variance.
            first = self._weighted(start, replace(self.residual_variance, model=None))
            if first.solution.status == UNDEFINED:
                return first
            if first.solution.sound:
                start, moved = first.solution.theta, True
        result = self._with_variance(start, model)
        return replace(result, moved=moved or result.moved)

    def _weighted(self, start: Floats, residual_variance: ResidualVariance) -> EquationFit:
        weights = 1 / residual_variance.variances(self.source)
        solution = self._solve(start, weights)
        return EquationFit(solution, residual_variance, weights, solution.steps > 0)

    def _solve(self, start: Floats, weights: Floats, **spread: Any) -> LeastSquaresSolution:
        equations = [(self.compiled, self.observed, weights)]
        return LeastSquaresSolution(equations, self.source, start, self.threads, **spread)

    def _with_variance(self, start: Floats, model: VarianceModel) -> EquationFit:
        given = 1 / replace(self.residual_variance, model=None).variances(self.source)
        if not model._parametric:
            model = model._estimated(self.source, lambda x: _Refit(self, start, given, x))
            return self._weighted(start, replace(self.residual_variance, model=model))
        groups, logs = model._fittable(self.source), model._log_covariate(self.source)
        solution = self._solve(start, given, log_covariate=logs, groups=groups and groups.codes)
        if solution.status in (UNDEFINED, UNBOUNDED):
            return EquationFit(solution, self.residual_variance, given, solution.steps > 0)
        sd = {}
        if groups:
            firsts = np.unique(groups.codes, return_index=True)[1]
            sd = dict(zip(groups.levels, solution.deviations[firsts].tolist(), strict=True))
        residual_variance = replace(
            self.residual_variance, model=model._with_values(solution.exponent, sd)
        )
        weights = 1 / residual_variance.variances(self.source)
        # The core's standard deviations have a geometric mean of 1, and a power's need not.
        solution.root = solution.root * np.sqrt(weights[0] / given[0]) * solution.deviations[0]
        return EquationFit(solution, residual_variance, weights, solution.steps > 0)

    def _checked(self, result: EquationFit, start: Floats, redundant: bool) -> EquationFit:
        solution = result.solution
        if solution.status == UNDEFINED:
            solution.refuse_start(self.compiled, self.source)
        if solution.status == UNBOUNDED:
            raise DataError(
                f"{self.residual_variance.model!r} cannot be estimated: {self.label} fits some "
                "rows exactly, so the likelihood grows without end as their variance shrinks. "
                "Use more rows or fewer groups, or give known weights."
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
        return LeastSquaresSolution(
            [(self.compiled, values, None)], self.source, theta, self.threads
        ).sound


class _Refit:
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
        regression, solution = self._regression, self._solution
        slopes = regression.compiled.evaluate(
            regression.source, solution.theta, by_parameters=True
        ).by_parameters
        whitened = solution.inverse_root[:, : solution.rank].T @ slopes
        return np.asarray(self._weights * np.square(whitened).sum(0))
