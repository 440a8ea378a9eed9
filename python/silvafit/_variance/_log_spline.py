"""A P-spline for the log of the mean of squared residuals.

With s = r²/(1 − h), a = 1 − h and η = Bθ, it minimises Σ a(η + s·exp(−η)) + λθ'D'Dθ/2: a gamma
model with a log link. Its Fisher weights are a whatever η is, so B'AB is formed once.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._native import core

SIZE, _DEGREE, _ORDER = 10, 3, 2
_MOST_STEPS = 200
_LOWEST, _HIGHEST = -9.0, 23.0
# With fewer residual degrees of freedom than this for each bend, the curve can dive at a row that
# the mean fits closely, which is then fitted more closely still.
_DF_A_BEND = 10
_ZOOM = np.linspace(-1, 1, 33)


@dataclass(frozen=True, eq=False)
class LogSpline:
    lower: float
    upper: float
    coefficients: Floats
    edf: float


class Basis:
    """The B-splines at some finite values."""

    def __init__(self, x: Floats, lower: float, upper: float) -> None:
        self.lower, self.upper = lower, upper
        first, self._entries = core.BSplines(lower, upper, SIZE, _DEGREE, False).evaluate(x, 0)
        self._columns = first[:, None] + np.arange(_DEGREE + 1)

    def times(self, coefficients: Floats) -> Floats:
        product: Floats = np.einsum("ij,ij->i", self._entries, coefficients[self._columns])
        return product

    def sums(self, values: Floats) -> Floats:
        """B'values"""
        terms = self._entries * values[:, None]
        return np.asarray(np.bincount(self._columns.ravel(), terms.ravel(), SIZE), float)

    def gram(self, weights: Floats) -> Floats:
        gram = np.zeros(SIZE * SIZE)
        for column, entry in zip(self._columns.T, self._entries.T, strict=True):
            terms = self._entries * (entry * weights)[:, None]
            cells = self._columns + SIZE * column[:, None]
            gram += np.bincount(cells.ravel(), terms.ravel(), SIZE * SIZE)
        return gram.reshape(SIZE, SIZE)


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
        if (size := float(np.abs(change).max())) < tolerance:
            break
        # Scoring overshoots where a square is far above its mean, and then swings back.
        pace = pace / 2 if change @ last < 0 else min(1.0, 1.5 * pace)
        stride = pace * min(1.0, 2 / size)
        theta, eta, last = theta + stride * (proposal - theta), eta + stride * change, change
    return LogSpline(basis.lower, basis.upper, theta, edf)


class _WorkingModel:
    """In coordinates where B'AB is diag(`data`) and D'D is diag(`penalty`)."""

    def __init__(self, basis: Basis, shares: Floats) -> None:
        self.basis, self.shares = basis, shares
        gram, differences = basis.gram(shares), core.differences(SIZE, _ORDER, False)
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
        centred = response - mean
        right = self.axes.T @ self.basis.sums(self.shares * centred)
        log_lambda, reach = (self.least + _HIGHEST) / 2, (_HIGHEST - self.least) / 2
        squares = float(self.shares @ np.square(centred))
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
