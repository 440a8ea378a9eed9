"""Estimate the variances and the coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._errors import ConvergenceWarning, DataError, warn
from .._native import core
from ._aliasing import Aliasing, resolve
from ._problem import Problem, Ratios

MAX_ITERATIONS = 200
ROWS_NOT_KEPT = (
    "this fit does not keep its rows, so it has nothing with one value a row. Call predict() on "
    "the table, or on each chunk, for its fitted values, and subtract them for its residuals."
)

# Where y'Py is a smaller share of y'y than this, a first fit is taken out of y and the
# cross-products are formed again.
_LEAST_RESIDUAL_SHARE = 1e-5
_MOST_PASSES = 3
_LEAST_EDF = 0.05
# Residuals with under this share of y'y are rounding.
_ROUNDING = 1e-26
# Where the equations magnify rounding more than this, the coefficients are corrected from the rows.
_MOST_INFLATION = 1e6
# Beyond this the likelihood suffers too, and a model that is small enough is fitted by reflections.
_HOPELESS_INFLATION = 1e10
_HIGHEST_ROOTS, _MOST_DENSE_VALUES = 500, 20_000_000


@dataclass(frozen=True)
class Solved:
    """`coefficients` are in the coordinates of `aliasing`; they and `fitted` have a column for
    each response. `solution` has the variances, the sums of squares and the factor."""

    aliasing: Aliasing
    solution: core.Solution
    coefficients: Floats
    kept_fitted: Floats | None

    @property
    def fitted(self) -> Floats:
        if self.kept_fitted is None:
            raise ValueError(ROWS_NOT_KEPT)
        return self.kept_fitted

    def warn_unless_converged(self) -> None:
        solution = self.solution
        if not solution.converged:
            warn(
                f"the variances did not converge in {solution.iterations} iterations, so the fit "
                "is not at its optimum. The data may leave no residual, or not separate some "
                "terms; try a simpler formula.",
                ConvergenceWarning,
            )

    def sigma2(self, direction: Floats) -> float:
        """The residual variance of one combination of the responses."""
        squares = float(direction @ self.solution.penalised_squares @ direction)
        return max(squares, 0.0) / self.solution.residual_df

    def loglik(self, direction: Floats) -> float:
        if (sigma2 := self.sigma2(direction)) == 0:
            return math.inf
        per_row = 1 + math.log(2 * math.pi * sigma2)
        return -(self.solution.log_determinants + self.solution.residual_df * per_row) / 2


def solve(problem: Problem, held: Ratios | None = None) -> Solved:
    """It does not warn of failing to converge, since its caller may try again another way."""
    aliasing, products = resolve(problem)
    if problem.rows <= len(aliasing.estimated):
        raise DataError(
            f"too few rows: {problem.rows} cannot fit {len(problem.fixed)} fixed effects and leave "
            "a residual. Use a simpler formula, or more rows."
        )
    coordinates = aliasing.coordinates
    if held is not None and coordinates.derived_count:
        held = [*held[0], np.empty(0)], held[1]
    solution, coefficients = _fit(problem, aliasing, products, held)
    return Solved(aliasing, solution, coefficients, problem.fitted(coordinates, coefficients))


def nears_zero(solution: core.Solution, part: int) -> bool:
    """Whether a variance of this part may be too small for a penalty that is not diagonal, whose
    rounding then hides the other penalties."""
    return not solution.converged or bool(solution.prior_edf[part].min() < _LEAST_EDF)


def _fit(
    problem: Problem, aliasing: Aliasing, products: core.CrossProducts, held: Ratios | None
) -> tuple[core.Solution, Floats]:
    """From the cross-products, or from the rows where those have too few digits."""
    size = aliasing.coordinates.size
    height = problem.group_count * (size + len(problem.responses))
    small = height <= _HIGHEST_ROOTS and problem.rows * size <= _MOST_DENSE_VALUES
    try:
        solution, coefficients = _anchored_fit(problem, aliasing, products, held)
    except ValueError as error:
        if not small or "singular" not in str(error):
            raise
        return _orthogonal_fit(problem, aliasing, products, held)
    if small and solution.inflation > _HOPELESS_INFLATION:
        return _orthogonal_fit(problem, aliasing, products, held)
    if solution.inflation > _MOST_INFLATION:
        left = problem.cross_products(aliasing.coordinates, coefficients)
        coefficients += solution.correction(left)
    return solution, coefficients


def _orthogonal_fit(
    problem: Problem, aliasing: Aliasing, products: core.CrossProducts, held: Ratios | None
) -> tuple[core.Solution, Floats]:
    taken_out = np.zeros((aliasing.coordinates.size, len(problem.responses)))
    if 0 in aliasing.estimated:
        taken_out[0] = np.sum(products.my, axis=0)[0] / products.gram([0])[0]
    model = mixed_model(problem, aliasing, None, problem.roots(aliasing.coordinates, taken_out))
    solution = model.fit(products, held, held is None, MAX_ITERATIONS, problem.threads)
    return solution, solution.coefficients + taken_out


def _anchored_fit(
    problem: Problem, aliasing: Aliasing, products: core.CrossProducts, held: Ratios | None
) -> tuple[core.Solution, Floats]:
    """The solution and its coefficients, with the fixed effects that were taken out put back."""
    taken_out, anchor = np.zeros((aliasing.coordinates.size, len(problem.responses))), None
    rounding = _ROUNDING * np.sum(products.yy, axis=0).trace()
    for remaining in reversed(range(_MOST_PASSES)):
        model = mixed_model(problem, aliasing, anchor)
        solution = model.fit(products, held, held is None, MAX_ITERATIONS, problem.threads)
        coefficients = solution.coefficients + taken_out
        if not remaining or _kept_its_digits(problem, solution, products):
            break
        taken_out[aliasing.estimated] = coefficients[aliasing.estimated]
        anchor = coefficients - taken_out
        products = problem.cross_products(aliasing.coordinates, coefficients)
        if held is None and np.sum(products.yy, axis=0).trace() <= rounding:
            held = _if_fixed_effects_suffice(
                mixed_model(problem, aliasing, anchor), products, solution, rounding
            )
    return solution, coefficients


def _if_fixed_effects_suffice(
    model: core.MixedModel, products: core.CrossProducts, solution: core.Solution, rounding: float
) -> Ratios | None:
    """Variances of zero, if only rounding is then left. A search would chase its patterns."""
    values, groups = solution.ratios
    zeros = [np.zeros_like(own) for own in values], np.ones_like(groups)
    left = model.fit(products, zeros, False, 0, 1).penalised_squares.trace()
    return zeros if left <= rounding else None


def mixed_model(
    problem: Problem, aliasing: Aliasing, anchor: Floats | None, roots: Sequence[Floats] = ()
) -> core.MixedModel:
    coordinates = aliasing.coordinates
    omitted = np.zeros(coordinates.size, bool)
    for part, prior in enumerate(problem.priors):
        omitted[coordinates.span(part)] = prior is None
    omitted[aliasing.estimated] = False
    priors = [*problem.priors, *[None] * (coordinates.derived_count > 0)]
    return core.MixedModel(priors, omitted, problem.ml, problem.targets, anchor, roots)


def _kept_its_digits(
    problem: Problem, solution: core.Solution, products: core.CrossProducts
) -> bool:
    raw = sum(np.diag(yy) / r for yy, r in zip(products.yy, solution.ratios[1], strict=True))
    squares = solution.penalised_squares
    enough = bool((np.diag(squares) >= _LEAST_RESIDUAL_SHARE * raw).all())
    # Components that cancel leave their total fewer digits than any of them has.
    return enough and (
        problem.targets is not None or squares.sum() >= _LEAST_RESIDUAL_SHARE * np.sum(raw)
    )
