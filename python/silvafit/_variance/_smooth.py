"""A residual variance that is a smooth function of a covariate."""

import math
from dataclasses import replace

import numpy as np

from .._design import widened
from .._errors import ConvergenceWarning, DataError, warn
from .._formula import numbers
from .._table import Source
from ._interface import OfCovariate, Refit
from ._log_spline import Basis, LogSpline, smooth_squares

_FEWEST_ROWS = 10
_MOST_ROUNDS, _PATIENCE, _TOLERANCE = 60, 20, 1e-5
# The log of a row's variance over the typical one's stays within this.
_WIDEST = 30.0


class VarSmooth(OfCovariate):
    """The log of the residual variance is a P-spline in a column or an expression.

    A fit smooths its squared residuals and refits with their reciprocals as weights, until
    neither changes. Its σ is then the geometric mean of the fitted rows' standard deviations at
    weight 1, and `fit.residual_sd(data)` gives the curve.
    """

    _curve: LogSpline | None = None

    @property
    def edf(self) -> float | None:
        """The fitted curve's effective dimension: 2 if the log variance is a straight line."""
        return None if self._curve is None else self._curve.edf

    def __repr__(self) -> str:
        text = f"VarSmooth({self.covariate!r})"
        return text if self.edf is None else f"<{text} with edf {self.edf:.2f}>"

    @property
    def _known(self) -> bool:
        return self._curve is not None

    def _estimated(self, source: Source, refit: Refit, noise: float = 0.0) -> "VarSmooth":
        basis, logs, start = self._basis(source), np.zeros(source.n), None
        pace, last, size = 1.0, np.zeros(source.n), 1.0
        for rounds in range(_MOST_ROUNDS):
            trial = refit(np.exp(np.clip(logs, -_WIDEST, _WIDEST)))
            if not trial.squares.any():
                raise DataError(f"the fit leaves no residuals for {self!r} to smooth.")
            curve = smooth_squares(basis, trial.squares, trial.leverages, start, min(size, 1) / 100)
            start = curve.coefficients
            centred = start - basis.times(start).mean()
            change = basis.times(centred) - logs
            size = float(np.abs(change).max())
            # Variance ratios that are found only to within `noise` keep the curve trembling.
            if settled := size < max(_TOLERANCE, math.sqrt(noise) * (rounds >= _PATIENCE)):
                break
            pace = pace / 2 if change @ last < -(last @ last) / 2 else min(1.0, 1.25 * pace)
            logs, last = logs + pace * change, change
        else:
            warn(
                f"{self!r} had not settled after {_MOST_ROUNDS} fits: a row's variance still "
                f"changes by {np.expm1(size):.2%}. VarPower needs fewer rows.",
                ConvergenceWarning,
            )
        fitted = VarSmooth(self.covariate)
        fitted._curve, fitted._parameters = replace(curve, coefficients=centred), curve.edf - 1
        fitted._settled = settled
        return fitted

    def _basis(self, source: Source) -> Basis:
        x = numbers(self._variables(source)[0], source)
        if source.n < _FEWEST_ROWS:
            raise DataError(f"{self!r} needs {_FEWEST_ROWS} rows or more, and has {source.n}.")
        if x.min() == x.max():
            raise DataError(
                f"the covariate of {self!r} is the same in every row, so there is no curve to "
                "estimate. Leave variance= out."
            )
        return Basis(x, *widened(float(x.min()), float(x.max())))
