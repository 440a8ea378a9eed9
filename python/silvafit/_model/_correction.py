"""From the mean on the model's scale to the mean on the original one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats
from ._transform import Log, Transform

CORRECTIONS = ("normal", "smearing", "delta", "none")
_MOST_RESIDUALS = 2048
_VALUES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Correction:
    """For some rows, with the variances of their `residual` and of their unknown `effects`.

    Smearing averages over the fit's standardised `residuals`, each scaled to the row's own
    standard deviation, and takes the unknown effects as normal.
    """

    transform: Transform
    method: str
    residual: Floats
    effects: Floats
    residuals: Floats | None = None

    def mean(self, z: Floats) -> Floats:
        transform, variance = self.transform, self.residual + self.effects
        if self.method == "normal":
            return transform.mean(z, variance)
        if self.method == "smearing":
            return self._smeared(z)
        plain: Floats = transform.inverse(z)
        return plain if self.method == "none" else plain + transform.derivative(z, 2) * variance / 2

    def slope(self, z: Floats) -> Floats:
        """The derivative of `mean`."""
        transform, variance = self.transform, self.residual + self.effects
        if isinstance(transform, Log):
            return transform.rate * self.mean(z)
        if self.method == "normal":
            return transform.mean_slope(z, variance)
        if self.method == "smearing":
            step = 1e-5 * (np.abs(z) + np.sqrt(variance)) + 1e-300
            return np.asarray((self.mean(z + step) - self.mean(z - step)) / (2 * step))
        plain = transform.derivative(z)
        return plain if self.method == "none" else plain + transform.derivative(z, 3) * variance / 2

    def drawn(self, draw: Any, z: Floats) -> Any:
        """`mean` at a simulation's draw. Under a power, what the correction adds is taken as
        linear about the estimate z, which is exact for square and cube roots far from zero."""
        transform = self.transform
        if self.method == "none":
            return transform.inverse(draw)
        if isinstance(transform, Log):
            return transform.inverse(draw + transform.forward(self.mean(np.zeros(len(z)))))
        added, rate = self.mean(z) - transform.inverse(z), self.slope(z) - transform.derivative(z)
        return np.maximum(transform.inverse(draw) + added + rate * (draw - z), 0.0)

    def undone(self, z: Floats) -> Floats:
        """The centre of the errors of an equation whose value z already holds the correction."""
        transform, variance = self.transform, self.residual + self.effects
        if isinstance(transform, Log):
            return z - transform.rate / 2 * variance
        own = replace(self, method="normal" if transform.increasing else "delta")
        target, centre = transform.inverse(z), z
        for _ in range(30):
            with np.errstate(all="ignore"):
                step = np.where(z > 0, (own.mean(centre) - target) / own.slope(centre), 0.0)
            centre = centre - step
            if not (np.abs(step) > 1e-12 * np.abs(z)).any():
                break
        return centre

    def _smeared(self, z: Floats) -> Floats:
        assert self.residuals is not None
        transform, sd = self.transform, np.sqrt(self.residual)
        if not isinstance(transform, Log):
            return _average(transform, z, sd, self.effects, _condensed(self.residuals))
        distinct, places = np.unique(sd, return_inverse=True)
        residuals = self.residuals if len(distinct) <= 64 else _condensed(self.residuals)
        zeros = np.zeros(len(distinct))
        factors = _average(transform, zeros, distinct, zeros, residuals)
        return transform.mean(z, self.effects) * factors[places]


def _average(
    transform: Transform, z: Floats, sd: Floats, effects: Floats, residuals: Floats
) -> Floats:
    means, step = np.empty(len(z)), max(1, _VALUES_AT_ONCE // len(residuals))
    for first in range(0, len(z), step):
        rows = slice(first, first + step)
        points = (z[rows, None] + sd[rows, None] * residuals).ravel()
        if effects[rows].any() and transform.increasing:
            values = transform.mean(points, np.repeat(effects[rows], len(residuals)))
        else:
            values = transform.inverse(points)
        means[rows] = values.reshape(-1, len(residuals)).mean(axis=1)
    return means


def _condensed(residuals: Floats) -> Floats:
    """Two points for each slice of equal probability, with that slice's mean and variance."""
    if len(residuals) <= _MOST_RESIDUALS:
        return residuals
    ordered, slices = np.sort(residuals), _MOST_RESIDUALS // 2
    edges, counts = np.linspace(0, len(ordered), slices + 1), np.arange(len(ordered) + 1)
    first, second = (
        np.diff(np.interp(edges, counts, np.append(0, np.cumsum(ordered**k)))) / edges[1]
        for k in (1, 2)
    )
    sd = np.sqrt(np.maximum(second - first * first, 0))
    return np.concatenate([first - sd, first + sd])
