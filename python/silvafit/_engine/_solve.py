"""A mixed model as the core takes it, and as the core solves it."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from .._arrays import Codes, Floats
from .._errors import ConvergenceWarning, DataError, warn
from .._native import core
from ._family import Family
from ._scale import check_scale

Margin = tuple[core.BSplines | None, Sequence[Floats | None]]
Block = tuple[core.Link, Codes | None, Sequence[Margin]]
# Each part's values (empty for fixed effects), and each residual group's relative variance.
Ratios = tuple[list[Floats], Floats]

MAX_ITERATIONS = 200
_Result = TypeVar("_Result")

_LEAST_EDF = 0.05
# A residual group has collapsed if it has under this share of the largest variance, and its squares
# come to under this many rows' worth of its own.
_SMALL_GROUP, _LEAST_GROUP_DF = 1e-3, 0.02
# Where the equations magnify rounding more than this, a small model is fitted by reflections.
_HOPELESS_INFLATION = 1e10

_REFUSALS: dict[type[core.FitError], str] = {
    core.Overflow: "a column's squares overflow. Rescale the largest columns or weights.",
    core.SingularEquations: "the model's equations are singular to working precision; its fixed "
    "effects may be aliased. Centre the numeric columns, or remove some terms.",
    core.TooCollinear: "the fixed effects are too nearly collinear to be told apart. Centre the "
    "numeric columns, or remove some terms.",
    core.NoMode: "the coefficients do not converge under this family. The formula may set apart "
    "rows with no events, or the link may not suit the response; try a simpler formula.",
    core.TooFewRows: "too few rows: {rows} cannot fit {fixed} fixed effects and leave a residual. "
    "Use a simpler formula, or more rows.",
}


class Coordinates:
    """The model's parts, each a shape (levels, width), and then any derived columns.

    A fixed column that earlier ones nearly explain would lose its digits in the cross-products.
    It is replaced by its residual, computed row by row. `derived` has a column of coefficients
    on the model's own columns for each such residual.
    """

    def __init__(self, shapes: Sequence[tuple[int, int]], derived: Floats | None = None) -> None:
        self.shapes = tuple(shapes)
        self.starts = (0, *accumulate(levels * width for levels, width in shapes))
        self.own_size = self.starts[-1]
        self.derived = derived if derived is not None and derived.size else None
        self.derived_count = 0 if self.derived is None else self.derived.shape[1]
        self.size = self.own_size + self.derived_count

    @property
    def combinations(self) -> Floats:
        """`derived`, as the core takes it."""
        return np.empty((0, 0)) if self.derived is None else self.derived

    def span(self, part: int) -> slice:
        return slice(self.starts[part], self.starts[part + 1])

    def with_derived(self, design: core.Design, threads: int = 1) -> core.Design:
        """The columns that the core solves for, from the model's own."""
        return design if self.derived is None else design.with_derived(self.derived, threads)

    def design(self, rows: int, blocks: Sequence[Block]) -> core.Design:
        return self.with_derived(core.Design(core.Layout(self.shapes), rows, blocks))

    def functionals(self, of_model: Floats) -> Floats:
        """Columns k such that k'θ, with θ the core's coefficients, is own'(the model's own)."""
        return (
            of_model if self.derived is None else np.vstack([of_model, self.derived.T @ of_model])
        )


@dataclass(frozen=True)
class Problem:
    """Columns, priors and responses.

    `design` has the model's own columns, which `coordinates` lays out.
    `priors` has None for a fixed part. `fixed` lists the fixed coefficients to estimate, in the
    order in which they claim a direction if some are aliased; all others are held at zero.
    `indicators` are further columns whose cross-products are wanted. Column 0 is all ones.
    `targets` (responses × targets) says whose likelihood chooses the variances; None is the sum.
    Only a `family` has `offsets`.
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
    family: Family | None = None
    offsets: Floats | None = None

    @property
    def rows(self) -> int:
        return len(self.responses[0])

    def passes(self) -> core.RowsInMemory:
        return core.RowsInMemory(
            self.design, self.responses, self.weights, self.groups, self.group_count, self.offsets
        )


class Passes(ABC):
    """Those of `core.RowsInMemory`, summed over rows that need not be in memory together."""

    rows: int

    @abstractmethod
    def _sum(
        self,
        task: Callable[[core.RowsInMemory, int], _Result],
        combine: Callable[[_Result, _Result], _Result],
    ) -> _Result:
        """A task is given some rows and a number of threads."""

    def cross_products(self, *arguments: Any) -> core.CrossProducts:
        return self._sum(lambda rows, n: rows.cross_products(*arguments, n), _added)

    def roots(self, *arguments: Any) -> list[Floats]:
        return self._sum(lambda rows, n: rows.roots(*arguments, n), _joined)

    def squares(self, *arguments: Any) -> Floats:
        return self._sum(lambda rows, n: rows.squares(*arguments, n), np.add)

    def expansion(self, *arguments: Any) -> core.CrossProducts:
        return self._sum(lambda rows, n: rows.expansion(*arguments, n), _added)

    def saturated(self, *arguments: Any) -> Floats:
        return self._sum(lambda rows, n: rows.saturated(*arguments, n), np.add)

    def bends(self, *arguments: Any) -> tuple[Floats, ...]:
        return self._sum(
            lambda rows, n: rows.bends(*arguments, n), lambda a, b: tuple(map(np.add, a, b))
        )


class InMemory(Passes):
    def __init__(self, problem: Problem) -> None:
        self.rows, self._rows, self._threads = problem.rows, problem.passes(), problem.threads

    def _sum(self, task: Callable[[core.RowsInMemory, int], _Result], combine: Any) -> _Result:
        return task(self._rows, self._threads)


def _joined(a: list[Floats], b: list[Floats]) -> list[Floats]:
    return [np.asarray(np.linalg.qr(np.vstack(x), mode="r")) for x in zip(a, b, strict=True)]


def _added(a: core.CrossProducts, b: core.CrossProducts) -> core.CrossProducts:
    total = copy.copy(a)
    total.add(b)
    return total


@dataclass(eq=False)
class Solved:
    """`solution` has the variances, the sums of squares and the factor, and `coefficients` a column
    for each response.

    Of the fixed columns, the core `estimated` some and `dropped` the aliased ones of the model's
    own. `gram` is X'WX for `gram_columns`, which begin with the estimated ones. A row x can be
    predicted without the dropped columns if x'probe is near zero.
    """

    coordinates: Coordinates
    solution: core.Solution
    coefficients: Floats
    estimated: list[int]
    dropped: list[int]
    probe: Floats | None
    gram: Floats
    gram_columns: list[int]

    def regress(self, columns: list[int]) -> Floats:
        """Some of `gram_columns` as combinations of the estimated ones: core size × columns."""
        count, place = len(self.estimated), {c: i for i, c in enumerate(self.gram_columns)}
        scale = np.sqrt(np.diag(self.gram)[:count, None])
        right = self.gram[:count, [place[c] for c in columns]] / scale
        out = np.zeros((self.coordinates.size, len(columns)))
        square = self.gram[:count, :count] / scale / scale.T
        out[self.estimated] = np.linalg.solve(square, right) / scale
        return out

    def covariance(self, functionals: Floats) -> Floats:
        """K'C⁻¹K, for K in the core's coordinates."""
        product, count = self.solution.solve(functionals), functionals.shape[1]
        # Many sparse columns, as a large factor's contrasts are, need only their non-zeros.
        if count > 200 and np.count_nonzero(functionals) < 5 * count and functionals.any(0).all():
            columns, rows = np.nonzero(functionals.T)
            starts = np.flatnonzero(np.diff(columns, prepend=-1))
            product = np.add.reduceat(product.T[:, rows] * functionals[rows, columns], starts, 1)
        else:
            product = functionals.T @ product
        symmetric: Floats = (product + product.T) / 2
        return symmetric

    def values_at(self, design: core.Design, threads: int) -> Floats:
        """Rows × responses, from the model's own columns."""
        return self.coordinates.with_derived(design, threads).multiply(self.coefficients, threads)

    def model(
        self,
        priors: Sequence[core.Prior | None],
        ml: bool,
        targets: Floats | None = None,
        anchor: Floats | None = None,
        roots: Sequence[Floats] = (),
    ) -> core.MixedModel:
        """To be fitted to other cross-products of the same columns."""
        priors = [*priors, *[None] * (self.coordinates.derived_count > 0)]
        return core.MixedModel(priors, self.solution.omitted, ml, targets, anchor, roots)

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


def solve(
    problem: Problem,
    held: Ratios | None = None,
    chunks: Passes | None = None,
    start: Ratios | None = None,
) -> Solved:
    """`chunks` stand in for the problem's rows.

    It does not warn of failing to converge, since its caller may try again another way.
    """
    check_scale(problem.responses, problem.weights)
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
            problem.family.core if problem.family else None,
            start,
        )
    except core.FitError as error:
        singular = problem.family and isinstance(error, core.SingularEquations)
        message = _REFUSALS[core.NoMode if singular else type(error)]
        rows = (chunks or problem).rows
        raise DataError(message.format(rows=rows, fixed=len(problem.fixed))) from None
    coordinates = Coordinates(problem.coordinates.shapes, np.ascontiguousarray(derived))
    return Solved(coordinates, solution, np.ascontiguousarray(coefficients), *columns)


def collapsed_groups(problem: Problem, solved: Solved, chunks: Passes | None = None) -> list[int]:
    """The residual groups whose estimated variance tends to zero, as the fit passes through their
    rows. At an optimum a group's squares over its variance are its residual degrees of freedom."""
    solution = solved.solution
    ratios, derived = solution.ratios[1], solved.coordinates.combinations
    if problem.family or not (small := ratios < _SMALL_GROUP * ratios.max()).any():
        return []
    products = (chunks or InMemory(problem)).cross_products(derived, solved.coefficients)
    targets = np.ones((len(problem.responses), 1)) if problem.targets is None else problem.targets
    total, *squares = (
        np.trace(targets.T @ x @ targets) for x in (solution.penalised_squares, *products.yy)
    )
    least = _LEAST_GROUP_DF * ratios * total / solution.residual_df
    return [int(group) for group in np.flatnonzero(small & (squares < least))]


def nears_zero(solution: core.Solution, part: int) -> bool:
    """Whether a variance of this part may be too small for a penalty that is not diagonal, whose
    rounding then hides the other penalties."""
    return not solution.converged or bool(solution.prior_edf[part].min() < _LEAST_EDF)


def is_ml(method: str) -> bool:
    if not isinstance(method, str) or method.upper() not in ("REML", "ML"):
        raise ValueError(f"method must be 'REML' or 'ML', not {method!r}.")
    return method.upper() == "ML"
