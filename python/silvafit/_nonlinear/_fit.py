"""Fit one non-linear equation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import compiled
from .._formula import Relation, numbers, parse_relation
from .._mixed._summary import Summary
from .._model import Fit, Likelihood, Transform, select_rows
from .._native import thread_count
from .._table import KeptRows, Source, as_source
from .._variance import ResidualVariance, VarianceModel, requested_residual
from ._fitted_curve import FittedCurve, Outcome
from ._least_squares import LeastSquares
from ._names import parameters_of, start_values
from ._nesting import mean_is_nested, scatter_is_nested


def fit_nonlinear(
    formula: str,
    data: Any,
    *,
    start: Mapping[str, float] | None = None,
    weights: Any = None,
    variance: VarianceModel | None = None,
    missing: str = "drop",
    threads: int | None = None,
) -> "NonlinearFit":
    """Fit an equation by Levenberg–Marquardt, with exact derivatives.

    Args:
        formula: Such as "mass ~ a * dbh^b". Any name that is not a column is a parameter.
        data: A dict of columns, a pandas or polars frame, a pyarrow table or a structured array.
        start: Start values by name. Parameters that enter linearly, or in a product of powers and
            exponentials, once the others are given, need none.
        weights: A column, an expression such as "1/d^4", or an array. The residual variance is
            σ²/w, and weight 0 equals dropping the row.
        variance: `VarPower` or `VarGroups`, estimated by maximum likelihood, or `VarSmooth`.
        missing: "drop" leaves out incomplete rows with a warning, and "raise" refuses them.
        threads: The most to use. No bit of the result depends on it.
    """
    relation, source = parse_relation(formula), as_source(data)
    given = start_values(start, relation.right.columns, source)
    parameters = parameters_of(relation, source)
    scatter, source = requested_residual(relation.response, weights, variance, source)
    return NonlinearFit(_Request(relation, parameters, given, scatter, threads), source, missing)


@dataclass(frozen=True)
class _Request:
    relation: Relation
    parameters: tuple[str, ...]
    start: Mapping[str, float]
    scatter: ResidualVariance
    threads: int | None


class NonlinearFit(FittedCurve):
    """The result of `fit_nonlinear`."""

    def __init__(self, request: _Request, source: Source, missing: str) -> None:
        relation, self._request = request.relation, request
        self._compiled = own = compiled(relation.right, request.parameters)
        columns = [*relation.left.columns, *own.columns, *request.scatter.columns(source)]
        source = select_rows(source, columns, request.scatter.weights, missing)
        observed, threads = numbers(relation.left, source), thread_count(request.threads)
        regression = LeastSquares(
            repr(relation.text), own, source, observed, request.scatter, threads
        )
        result = regression.estimate(request.start)

        solution, squares = result.solution, result.squares
        self._theta, self._df = solution.theta, float(source.n - len(solution.theta))
        # A search that stalls may leave derivatives too small to invert, and has warned of it.
        with np.errstate(over="ignore", invalid="ignore"):
            self._covariance = squares / self._df * solution.inverse
        self._scatter = result.scatter.times(squares / self._df)
        self._loglik = result.loglik
        kept = KeptRows(source, columns)
        self._outcome = Outcome.of(kept, own, result.converged, solution.steps)
        self._ranges, self._transform = self._outcome.ranges, Transform.of(relation.left)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} {value:.6g}" for name, value in self.coef.items())
        stalled = "" if self.converged else ", not converged"
        return f"<NonlinearFit {self.formula!r}: n {self.n:,}, {values}{stalled}>"

    @property
    def formula(self) -> str:
        return self._request.relation.text

    @property
    def response(self) -> str:
        return self._request.relation.response

    @property
    def sigma(self) -> float:
        """The residual standard deviation at weight 1, with n − p degrees of freedom. With
        `VarPower` it is that at a covariate of 1, and with `VarGroups` the first group's."""
        return self._scatter.sigma

    @property
    def variance(self) -> VarianceModel | None:
        """The residual variance model with its fitted values, if there is one."""
        return self._scatter.model

    @property
    def loglik(self) -> float:
        """The maximum of the normal log-likelihood, on the scale of the left side."""
        return self._loglik

    @property
    def aic(self) -> float:
        """It counts the parameters, σ, and what was estimated of the variance model."""
        return 2 * self._estimated_count - 2 * self._loglik

    def summary(self) -> Summary:
        """A printable report."""
        scatter = f"sigma {self.sigma:.5g}" + (f", {self.variance!r}" if self.variance else "")
        sizes = f"n {self.n:,}, log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}"
        return self._summary([f"Non-linear fit: {self.formula}", sizes, scatter], {})

    @property
    def _estimated_count(self) -> float:
        asked, found = self._request.scatter.model, self.variance
        return self.edf + 1 + (found._parameters if found and asked and not asked._known else 0)

    def _left_side(self) -> Floats:
        return numbers(self._request.relation.left, self._kept.source())

    @property
    def _residuals(self) -> Sequence[ResidualVariance]:
        return [self._scatter]

    def _standardised_residuals(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.asarray(
                self.residuals / np.sqrt(self._scatter.variances(self._kept.source()))
            )

    def _refit(self, source: Source) -> "NonlinearFit":
        return NonlinearFit(self._request, source, "drop")

    def _likelihood(self) -> Likelihood:
        return Likelihood(self._loglik, self._estimated_count, self._left_side())

    def _nested_in(self, other: Fit) -> bool:
        return (
            isinstance(other, NonlinearFit)
            and scatter_is_nested(
                (self._request.scatter, self._kept.source()),
                (other._request.scatter, other._kept.source()),
            )
            and mean_is_nested(self, other)
        )
