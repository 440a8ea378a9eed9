"""The responses' weighted sums, from which any combination's sum of squares follows."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._records import MATRIX, NOT_NEGATIVE, VECTOR, Record, require


@dataclass(frozen=True)
class Moments:
    """Σw, the means and the cross-products about those, of `count` rows with Σ log w."""

    weight: float
    means: Floats
    products: Floats
    count: int = 0
    log_weights: float = 0.0

    @classmethod
    def of(cls, values: Floats, given: Floats | None) -> "Moments":
        weights = np.ones(len(values)) if given is None else given
        means = weights @ values / weights.sum()
        centred = values - means
        products = centred.T @ (centred * weights[:, None])
        logs = 0.0 if given is None else float(np.log(given).sum())
        return cls(float(weights.sum()), means, products, len(values), logs)

    def __add__(self, other: "Moments") -> "Moments":
        weight, shift = self.weight + other.weight, other.means - self.means
        between = np.outer(shift, shift) * (self.weight * other.weight / weight)
        return Moments(
            weight,
            self.means + shift * (other.weight / weight),
            self.products + other.products + between,
            self.count + other.count,
            self.log_weights + other.log_weights,
        )

    def over(self, ratio: float) -> "Moments":
        """With every weight divided by this."""
        logs = self.log_weights - self.count * math.log(ratio)
        return Moments(self.weight / ratio, self.means, self.products / ratio, self.count, logs)

    def squares(self, direction: Floats, centred: bool) -> float:
        about_mean = float(direction @ self.products @ direction)
        # Responses that sum to a constant leave only the rounding of the products.
        if about_mean < 1e-14 * float(np.abs(direction) @ np.sqrt(np.diag(self.products))) ** 2:
            about_mean = 0.0
        return about_mean + (0.0 if centred else self.weight * float(self.means @ direction) ** 2)

    def check(self) -> None:
        means, products = self.means, self.products
        require(products.shape == (len(means), len(means)), "unequal sizes")
        require((np.diag(products) >= 0).all(), "a sum of squares is negative")
        require(np.isfinite(np.abs(means).sum() ** 2 + np.abs(products).sum()), "it overflows")


Record("moments", Moments, weight=NOT_NEGATIVE, means=VECTOR, products=MATRIX)
