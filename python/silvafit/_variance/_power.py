"""A residual standard deviation that is a power of a covariate."""

import math
from numbers import Real

import numpy as np

from .._arrays import Floats, first_true
from .._errors import ConvergenceWarning, DataError, warn
from .._formula import numbers, refusal
from .._table import Source
from ._interface import OfCovariate, Refit
from ._search import minimise

# The log of the largest ratio of two rows' variances that the search will try.
_WIDEST = 60.0


class VarPower(OfCovariate):
    """The residual standard deviation is σ · covariate^exponent.

    `covariate` is a positive column or expression, such as "d^2*h". Without an `exponent` a fit
    estimates it by its own likelihood, and reports it as `fit.variance.exponent`.
    """

    def __init__(self, covariate: str, *, exponent: float | None = None) -> None:
        super().__init__(covariate)
        if exponent is not None and (
            isinstance(exponent, bool)
            or not isinstance(exponent, Real)
            or not math.isfinite(exponent)
        ):
            raise ValueError(f"exponent must be a finite number or None, not {exponent!r}.")
        self._exponent = None if exponent is None else float(exponent)

    @property
    def exponent(self) -> float | None:
        """Of the standard deviation; the variance has twice this."""
        return self._exponent

    def __repr__(self) -> str:
        given = "" if self.exponent is None else f", exponent={self.exponent!r}"
        return f"VarPower({self.covariate!r}{given})"

    @property
    def _known(self) -> bool:
        return self.exponent is not None

    def _with_exponent(self, exponent: float) -> "VarPower":
        """This model, with an exponent that a fit estimated."""
        fitted = VarPower(self.covariate, exponent=exponent)
        fitted._parameters = 1.0
        return fitted

    def _logs(self, source: Source) -> Floats:
        """The log of the covariate; NaN where it is missing."""
        values = numbers(self._variables(source)[0], source)
        if (row := first_true(values <= 0)) is not None:
            raise refusal("power_of_nothing", self.covariate, source.position(row), values[row])
        return np.log(values)

    def _estimated(self, source: Source, refit: Refit, noise: float = 0.0) -> "VarPower":
        logs = self._logs(source)
        if (span := float(np.ptp(logs))) < 1e-12:
            raise DataError(
                f"the covariate of {self!r} is the same in every row, so it has no exponent to "
                "estimate. Leave variance= out."
            )
        # In units of the logs' spread the deviance's curvature is about 4n, whatever the data.
        spread = float(logs.std())
        scores = (logs - logs.mean()) / spread
        limit = _WIDEST / 2 * spread / span

        def deviance(slope: float) -> float:
            try:
                return refit(np.exp(2 * slope * scores)).deviance
            except DataError:
                # The search has stepped to weights so uneven that the mean cannot be fitted.
                return math.inf

        if not (squares := refit(np.ones(source.n)).squares).any():
            raise DataError(f"the fit leaves no residuals for {self!r} to describe.")
        best = minimise(
            deviance,
            _rough_slope(scores, squares),
            min(0.1, limit / 4),
            limit,
            max(1e-6, math.sqrt(noise / source.n)),
        )
        if abs(best) == limit:
            warn(
                f"the likelihood still rises at the exponent {best / spread:.4g} of {self!r}, "
                "where a few rows have all the weight. Give exponent=, or use more rows.",
                ConvergenceWarning,
            )
        fitted = self._with_exponent(best / spread)
        fitted._settled = abs(best) < limit
        return fitted


def _rough_slope(scores: Floats, squares: Floats) -> float:
    """Of the log absolute residuals on standardised scores."""
    floor = 1e-8 * float(squares.mean())
    return float(np.mean(scores * np.log(squares + floor))) / 2 if floor > 0 else 0.0
