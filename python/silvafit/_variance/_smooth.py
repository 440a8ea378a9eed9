"""A residual variance that is a smooth function of a covariate.

Its log is a P-spline η = Bθ. With s = r²/(1 − h) and a = 1 − h, that minimises Σ a(η + s·exp(−η)) +
λθ'D'Dθ/2: a gamma model with a log link. Its Fisher weights are a whatever η is, so B'AB is formed
once.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, dot
from .._design import widened
from .._errors import ConvergenceWarning, DataError, warn
from .._formula import numbers
from .._native import core
from .._records import require
from .._table import COLUMN_THREADS, Source
from ._interface import OfCovariate, Refit

SIZE, _DEGREE, _ORDER = 10, 3, 2
_MOST_STEPS = 200
_LOWEST, _HIGHEST = -9.0, 23.0
# With fewer residual degrees of freedom than this for each bend, the curve can dive at a row that
# the mean fits closely, which is then fitted more closely still.
_DF_A_BEND = 10
_ZOOM = np.linspace(-1, 1, 33)
_FEWEST_ROWS = 10
_MOST_ROUNDS, _PATIENCE = 60, 20
# The log of a row's variance over the typical one's stays within this.
_WIDEST = 30.0


@dataclass(frozen=True, eq=False)
class LogSpline:
    lower: float
    upper: float
    coefficients: Floats
    edf: float

    def check(self) -> None:
        sound = self.lower < self.upper and len(self.coefficients) == SIZE
        require(sound, f"it needs {SIZE} B-splines on a range")


class Basis:
    """The B-splines at some finite values."""

    def __init__(self, x: Floats, lower: float, upper: float) -> None:
        self.lower, self.upper = lower, upper
        splines = core.BSplines(lower, upper, SIZE, _DEGREE, False)
        block = core.Link(0, None, None), None, [(splines, [x])]
        self._design = core.Design(core.Layout([(1, SIZE)]), len(x), [block])

    def times(self, coefficients: Floats) -> Floats:
        return self._design.multiply(coefficients[:, None], COLUMN_THREADS.get())[:, 0]

    def products(self, values: Floats, weights: Floats) -> core.CrossProducts:
        return self._design.cross_products([values], weights, None, 1, COLUMN_THREADS.get())


def smooth_squares(
    basis: Basis, squares: Floats, leverages: Floats, start: Floats | None, tolerance: float
) -> LogSpline:
    """Fisher scoring, with λ chosen by REML on each step's working model."""
    shares = np.clip(1 - leverages, 1e-9, 1)
    targets = np.maximum(squares / shares, 1e-30 * squares.mean())
    working = _WorkingModel(basis, shares)
    theta = np.full(SIZE, np.log(squares.sum() / shares.sum())) if start is None else start
    eta, pace, last = basis.times(theta), 1.0, np.zeros(len(squares))
    for _ in range(_MOST_STEPS):
        proposal, edf = working.fit(eta + targets * np.exp(-eta) - 1)
        change = basis.times(proposal) - eta
        # What a step leaves of the error falls with the root of the number of rows.
        if (size := float(np.abs(change).max())) < tolerance * max(1, len(eta) ** 0.5 / 10):
            theta = proposal
            break
        # Scoring overshoots where a square is far above its mean, and then swings back.
        pace = pace / 2 if dot(change, last) < 0 else min(1.0, 1.5 * pace)
        stride = pace * min(1.0, 2 / size)
        theta, eta, last = theta + stride * (proposal - theta), eta + stride * change, change
    return LogSpline(basis.lower, basis.upper, theta, edf)


class _WorkingModel:
    """In coordinates where B'AB is diag(`data`) and D'D is diag(`penalty`)."""

    def __init__(self, basis: Basis, shares: Floats) -> None:
        self.basis, self.shares = basis, shares
        gram = basis.products(shares, shares).gram(list(range(SIZE)))
        differences = core.differences(SIZE, _ORDER, False)
        penalty = differences.T @ differences * (np.trace(gram) / SIZE)
        inverse_root = np.linalg.inv(np.linalg.cholesky(gram + penalty))
        values, vectors = np.linalg.eigh(inverse_root @ penalty @ inverse_root.T)
        values[:_ORDER] = 0
        self.penalty = np.minimum(values, 1)
        self.data = 1 - self.penalty
        self.axes = inverse_root.T @ vectors
        grid = np.linspace(_HIGHEST, _LOWEST, 129)
        edf = (self.data / (self.data + np.exp(grid)[:, None] * self.penalty)).sum(axis=1)
        self.least = float(np.interp(_ORDER + shares.sum() / _DF_A_BEND, edf, grid))

    def fit(self, response: Floats) -> tuple[Floats, float]:
        """The coefficients and their effective dimension."""
        mean = float(response.mean())
        sums = self.basis.products(response - mean, self.shares)
        right, squares = self.axes.T @ sums.my[0][:, 0], float(sums.yy[0][0, 0])
        log_lambda, reach = (self.least + _HIGHEST) / 2, (_HIGHEST - self.least) / 2
        for _ in range(3):
            grid = log_lambda + reach * _ZOOM
            values = self._deviances(np.exp(grid), right, squares)
            best = int(np.clip(values.argmin(), 1, len(grid) - 2))
            log_lambda, reach = float(grid[best]), reach / 16
        before, at, after = values[best - 1 : best + 2]
        curvature = max(before - 2 * at + after, 1e-30)
        log_lambda += reach * float(np.clip((before - after) / (2 * curvature), -1, 1))
        diagonal = self.data + np.exp(log_lambda) * self.penalty
        return self.axes @ (right / diagonal) + mean, float(np.sum(self.data / diagonal))

    def _deviances(self, lambdas: Floats, right: Floats, squares: float) -> Floats:
        diagonals = self.data + lambdas[:, None] * self.penalty
        left = np.maximum(squares - (right**2 / diagonals).sum(1), 1e-12 * squares + 1e-300)
        determinants = np.log(diagonals).sum(1) - (SIZE - _ORDER) * np.log(lambdas)
        deviances: Floats = (len(self.shares) - _ORDER) * np.log(left) + determinants
        return deviances


class VarSmooth(OfCovariate):
    """The log of the residual variance is a P-spline in a column or an expression.

    A fit smooths its squared residuals and refits with their reciprocals as weights, until
    neither changes. Its σ is then the geometric mean of the fitted rows' standard deviations at
    weight 1, and `fit.residual_sd(data)` gives the curve.
    """

    _parametric = False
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

    @property
    def _heading(self) -> list[str]:
        return [f"Residual sd: smooth in {self.covariate}, with edf {self.edf:.2f}"]

    def _estimated(
        self, source: Source, refit: Refit, noise: float = 0.0, tolerance: float = 1e-5
    ) -> "VarSmooth":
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
            if settled := size < max(tolerance, math.sqrt(noise) * (rounds >= _PATIENCE)):
                break
            left = dot(change, last) / (dot(last, last) or math.inf)
            if size < 0.1 and abs(left) < 0.5 and pace >= 1:
                pace = min(max(pace / (1 - left), 1.0), 1.5)  # Aitken's extrapolation.
            else:
                pace = pace / 2 if left < -0.5 else min(1.0, 1.25 * pace)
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
