"""The error and coverage of s(x, shape="increasing") beside the free smooth's, on simulated curves.

usage: python bench/monotone.py [REPEATS]
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np

import silvafit as sf

CURVES = {
    "straight": lambda x: x,
    "saturating": lambda x: 1 - np.exp(-8 * x),
    "logistic": lambda x: 1 / (1 + np.exp(10 - 20 * x)),
    "hinge": lambda x: np.maximum(2 * x - 1, 0),
    "flat": lambda x: 0 * x,
}
GRID = {"x": np.linspace(-0.5, 1.5, 4001)}


def measured(curve: Callable[[np.ndarray], np.ndarray], rows: int, repeats: int) -> np.ndarray:
    """For the free and the monotone smooth: mean square error, coverage, and share that fall."""
    rng, sums = np.random.default_rng(rows), np.zeros((2, 3))
    for _ in range(repeats):
        truth = curve(x := rng.uniform(0, 1, rows))
        table = {"x": x, "y": truth + rng.normal(0, 0.15, rows)}
        for total, shape in zip(sums, (None, "'increasing'"), strict=True):
            fit = sf.fit(f"y ~ s(x, shape={shape})", table)
            band = fit.interval(table)
            covered = (band["lower"] <= truth) & (truth <= band["upper"])
            falls = np.diff(fit.predict(GRID)).min() < 0
            total += np.square(fit.fitted - truth).mean(), covered.mean(), falls
    return sums / repeats


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.ExtrapolationWarning)
    print("curve       rows  RMSE/free's  coverage (free)  fall (free)")
    for name, curve in CURVES.items():
        for rows in (40, 400):
            free, own = measured(curve, rows, int(sys.argv[1]) if sys.argv[1:] else 200)
            print(
                f"{name:10} {rows:5} {np.sqrt(own[0] / free[0]):12.3f} "
                f"{own[1]:8.1%} ({free[1]:.1%}) {own[2]:6.0%} ({free[2]:.0%})"
            )
