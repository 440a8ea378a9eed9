"""One equation, fitted by least squares."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Floats
from .._compiled import compiled
from .._formula import numbers
from .._model import Fit, Likelihood, Transform
from .._summary import Summary
from .._table import Source
from .._variance import ResidualVariance, VarianceModel
from ._curve import FittedCurve, Outcome, mean_is_nested
from ._mixed_fit import NonlinearMixedFit

if TYPE_CHECKING:
    from ._request import CurveRequest


class NonlinearFit(FittedCurve):
    """The result of `fit_nonlinear`."""

    def __init__(
        self,
        request: "CurveRequest",
        coef: Floats,
        cov: Floats,
        residual_variance: ResidualVariance,
        loglik: float,
        outcome: Outcome,
    ) -> None:
        self._request, self._theta, self._covariance = request, coef, cov
        self._residual, self._loglik, self._outcome = residual_variance, loglik, outcome
        self._compiled = compiled(request.relation.right, request.models.names)
        self._df, self._ranges = float(outcome.n - len(coef)), outcome.ranges_in(self._compiled)
        self._transform = Transform.of(request.relation.left, self._compiled.columns)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} {value:.6g}" for name, value in self.coef.items())
        stalled = "" if self.converged else ", not converged"
        return f"<NonlinearFit {self.formula!r}: n {self.n:,}, {values}{stalled}>"

    @property
    def formula(self) -> str:
        """The equation that was fitted."""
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

    def _refit(self, source: Source) -> Fit:
        return self._request.fit(source, "drop")

    def _likelihood(self) -> Likelihood:
        return Likelihood(self._loglik, self._estimated_count, self._left_side())

    def _nested_in(self, other: Fit) -> bool:
        if isinstance(other, NonlinearMixedFit):
            source, its_source = self._kept.source(), other._kept.source()
            return self._request.is_within(source, other._request, its_source)
        return (
            isinstance(other, NonlinearFit)
            and self._request.residual_variance.is_within(
                self._kept.source(), other._request.residual_variance, other._kept.source()
            )
            and mean_is_nested(self, other)
        )
