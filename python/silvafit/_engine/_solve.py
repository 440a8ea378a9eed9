"""A mixed model as the core takes it, and as the core solves it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import Codes, Floats
from .._errors import ConvergenceWarning, DataError, warn
from .._native import core
from ._coordinates import Aliasing, Coordinates

# Each part's values (empty for fixed effects), and each residual group's relative variance.
Ratios = tuple[list[Floats], Floats]

MAX_ITERATIONS = 200
ROWS_NOT_KEPT = (
    "this fit does not keep its rows, so it has nothing with one value a row. Call predict() on "
    "the table, or on each chunk, for its fitted values, and subtract them for its residuals."
)

_LEAST_EDF = 0.05
# Where the equations magnify rounding more than this, a small model is fitted by reflections.
_HOPELESS_INFLATION = 1e10

_REFUSALS: dict[type[core.FitError], str] = {
    core.Overflow: "a column's squares overflow. Rescale the largest columns or weights.",
    core.SingularEquations: "the model's equations are singular to working precision; its fixed "
    "effects may be aliased. Centre the numeric columns, or remove some terms.",
    core.TooCollinear: "the fixed effects are too nearly collinear to be told apart. Centre the "
    "numeric columns, or remove some terms.",
    core.TooFewRows: "too few rows: {rows} cannot fit {fixed} fixed effects and leave a residual. "
    "Use a simpler formula, or more rows.",
}


@dataclass(frozen=True)
class Problem:
    """Columns, priors and responses.

    `design` has the model's own columns, which `coordinates` lays out.
    `priors` has None for a fixed part. `fixed` lists the fixed coefficients to estimate, in the
    order in which they claim a direction if some are aliased; all others are held at zero.
    `indicators` are further columns whose cross-products are wanted. Column 0 is all ones.
    `targets` (responses × targets) says whose likelihood chooses the variances; None is the sum.
    """

    coordinates: Coordinates
    design: core.Design
    priors: Sequence[core.Prior | None]
    fixed: Sequence[int]
    responses: Sequence[Floats]
    weights: Floats | None
    ml: bool
    threads: int
    indicators: Sequence[int] = ()
    groups: Codes | None = None
    group_count: int = 1
    targets: Floats | None = None

    @property
    def rows(self) -> int:
        return len(self.responses[0])

    def passes(self) -> core.RowsInMemory:
        return core.RowsInMemory(
            self.design, self.responses, self.weights, self.groups, self.group_count
        )


class Chunks(Protocol):
    """The passes of `core.RowsInMemory`, over rows that are not in memory together."""

    @property
    def rows(self) -> int: ...
    def cross_products(self, derived: Floats, taken_out: Floats, /) -> core.CrossProducts: ...
    def roots(self, derived: Floats, taken_out: Floats, /) -> list[Floats]: ...
    def squares(self, combinations: Floats, /) -> Floats: ...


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


def solve(problem: Problem, held: Ratios | None = None, chunks: Chunks | None = None) -> Solved:
    """`chunks` stand in for the problem's rows, and then no fitted values are kept.

    It does not warn of failing to converge, since its caller may try again another way.
    """
    try:
        solution, coefficients, derived, columns = core.solve(
            chunks or problem.passes(),
            problem.priors,
            problem.fixed,
            problem.indicators,
            problem.ml,
            problem.targets,
            held,
            MAX_ITERATIONS,
            _HOPELESS_INFLATION,
            problem.threads,
        )
    except core.FitError as error:
        message = _REFUSALS[type(error)]
        rows = (chunks or problem).rows
        raise DataError(message.format(rows=rows, fixed=len(problem.fixed))) from None
    coordinates, fitted = problem.coordinates, None
    if derived.size:
        coordinates = Coordinates(coordinates.shapes, np.ascontiguousarray(derived))
    if chunks is None:
        design = coordinates.with_derived(problem.design, problem.threads)
        fitted = design.multiply(coefficients, problem.threads)
    return Solved(
        Aliasing(coordinates, *columns), solution, np.ascontiguousarray(coefficients), fitted
    )


def mixed_model(problem: Problem, solved: Solved, anchor: Floats | None) -> core.MixedModel:
    """The solved model, to be fitted to other cross-products of the same columns."""
    priors = [*problem.priors, *[None] * (solved.aliasing.coordinates.derived_count > 0)]
    return core.MixedModel(priors, solved.solution.omitted, problem.ml, problem.targets, anchor, ())


def nears_zero(solution: core.Solution, part: int) -> bool:
    """Whether a variance of this part may be too small for a penalty that is not diagonal, whose
    rounding then hides the other penalties."""
    return not solution.converged or bool(solution.prior_edf[part].min() < _LEAST_EDF)


def is_ml(method: str) -> bool:
    if not isinstance(method, str) or method.upper() not in ("REML", "ML"):
        raise ValueError(f"method must be 'REML' or 'ML', not {method!r}.")
    return method.upper() == "ML"
