"""Fit one non-linear equation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import compiled
from .._formula import Relation, numbers, parse_relation
from .._model import Fit, Likelihood, Transform, select_rows
from .._native import thread_count
from .._summary import Summary
from .._table import KeptRows, Source, as_source
from .._variance import ResidualVariance, VarianceModel, requested_residual
from ._curve import FittedCurve, Outcome, mean_is_nested
from ._least_squares import LeastSquares
from ._names import parameters_of, start_values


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
    residual_variance, source = requested_residual(relation.response, weights, variance, source)
    return _Request(relation, parameters, given, residual_variance, threads).fit(source, missing)


@dataclass(frozen=True)
class _Request:
    relation: Relation
    parameters: tuple[str, ...]
    start: Mapping[str, float]
    residual_variance: ResidualVariance
    threads: int | None

    def fit(self, source: Source, missing: str) -> "NonlinearFit":
        relation, mean = self.relation, compiled(self.relation.right, self.parameters)
        columns = [*relation.left.columns, *mean.columns, *self.residual_variance.columns(source)]
        source = select_rows(source, columns, self.residual_variance.weights, missing)
        observed, threads = numbers(relation.left, source), thread_count(self.threads)
        regression = LeastSquares(
            repr(relation.text), mean, source, observed, self.residual_variance, threads
        )
        result = regression.estimate(self.start)
        solution = result.solution
        sigma2 = result.squares / (source.n - len(solution.theta))
        # A search that stalls may leave derivatives too small to invert, and has warned of it.
        with np.errstate(over="ignore", invalid="ignore"):
            cov = sigma2 * solution.inverse
        outcome = Outcome.of(KeptRows(source, columns), mean, result.converged, solution.steps)
        residual_variance = result.residual_variance.times(sigma2)
        return NonlinearFit(self, solution.theta, cov, residual_variance, result.loglik, outcome)


class NonlinearFit(FittedCurve):
    """The result of `fit_nonlinear`."""

    def __init__(
        self,
        request: _Request,
        coef: Floats,
        cov: Floats,
        residual_variance: ResidualVariance,
        loglik: float,
        outcome: Outcome,
    ) -> None:
        self._request, self._theta, self._covariance = request, coef, cov
        self._residual, self._loglik, self._outcome = residual_variance, loglik, outcome
        self._compiled = compiled(request.relation.right, request.parameters)
        self._df, self._ranges = float(outcome.n - len(coef)), outcome.ranges_in(self._compiled)
        self._transform = Transform.of(request.relation.left)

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
        return self._residual.sigma

    @property
    def variance(self) -> VarianceModel | None:
        """The residual variance model with its fitted values, if there is one."""
        return self._residual.model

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
        residual_variance = f"sigma {self.sigma:.5g}" + (
            f", {self.variance!r}" if self.variance else ""
        )
        sizes = f"n {self.n:,}, log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}"
        return self._summary([f"Non-linear fit: {self.formula}", sizes, residual_variance], {})

    @property
    def _estimated_count(self) -> float:
        asked, found = self._request.residual_variance.model, self.variance
        return self.edf + 1 + (found._parameters if found and asked and not asked._known else 0)

    def _left_side(self) -> Floats:
        return numbers(self._request.relation.left, self._kept.source())

    @property
    def _residuals(self) -> Sequence[ResidualVariance]:
        return [self._residual]

    def _standardised_residuals(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.asarray(
                self.residuals / np.sqrt(self._residual.variances(self._kept.source()))
            )

    def _refit(self, source: Source) -> "NonlinearFit":
        return self._request.fit(source, "drop")

    def _likelihood(self) -> Likelihood:
        return Likelihood(self._loglik, self._estimated_count, self._left_side())

    def _nested_in(self, other: Fit) -> bool:
        return (
            isinstance(other, NonlinearFit)
            and self._request.residual_variance.is_within(
                self._kept.source(), other._request.residual_variance, other._kept.source()
            )
            and mean_is_nested(self, other)
        )
