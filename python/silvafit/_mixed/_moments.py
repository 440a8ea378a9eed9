"""The responses' weighted sums, from which any combination's sum of squares follows."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats


@dataclass(frozen=True)
class Moments:
    """The sum of the weights, the means, and the cross-products about those."""

    weight: float
    means: Floats
    products: Floats

    def squares(self, direction: Floats, centred: bool) -> float:
        about_mean = float(direction @ self.products @ direction)
        # Responses that sum to a constant leave only the rounding of the products.
        if about_mean < 1e-14 * float(np.abs(direction) @ np.sqrt(np.diag(self.products))) ** 2:
            about_mean = 0.0
        return about_mean + (0.0 if centred else self.weight * float(self.means @ direction) ** 2)
