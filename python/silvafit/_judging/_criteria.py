"""The validation criteria of Picard, Saint-André and Henry (2012, section 7.1.1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, Floats, Positions
from .._named import Named


@dataclass(frozen=True)
class Forecast:
    """Predictions and their prediction bounds, on the original scale; NaN where there is none."""

    estimate: Floats
    lower: Floats
    upper: Floats


def criteria(observed: Floats, forecast: Forecast, parameters: float) -> Named[str, float]:
    columns = criteria_by_group(
        observed, forecast, np.array([parameters]), np.zeros(len(observed), np.intp)
    )
    return Named((name, values.item()) for name, values in columns.items())


def criteria_by_group(
    observed: Floats, forecast: Forecast, parameters: Floats, groups: Positions
) -> dict[str, Array]:
    """`parameters` has each group's p. Rows without a prediction do not count, and a criterion
    that a group is too small for is NaN."""
    used = ~np.isnan(forecast.estimate)
    y, groups, p = observed[used], groups[used], parameters
    errors, lower, upper = forecast.estimate[used] - y, forecast.lower[used], forecast.upper[used]

    def sums(values: Array) -> Floats:
        return np.bincount(groups, values, len(p)).astype(float)

    n, sse = np.bincount(groups, minlength=len(p)), sums(np.square(errors))
    spread = sums(np.square(y - _over(sums(y), n)[groups]))
    spread[spread <= 1e-28 * sums(np.square(y))] = 0
    with np.errstate(divide="ignore"):
        aic = n * np.log(_over(sse, n)) + 2 * p
    return {
        "n": n,
        "bias": _over(sums(errors), n),
        "absolute_error": sums(np.abs(errors)),
        "sse": sse,
        "rmse": np.sqrt(_over(sse, n)),
        "residual_variance": _over(sse, n - p),
        "fitted_residual_error": _over(sse, n - 2 * p),
        "r2": 1 - _over(_over(sse, n - p), _over(spread, n - 1)),
        "fit_index": 1 - _over(sse, spread),
        "aic": aic,
        "coverage": _over(sums(1.0 * ((lower <= y) & (y <= upper))), sums(1.0 * (lower <= upper))),
    }


def _over(numerator: Floats, denominator: Any) -> Floats:
    return numerator / np.where(denominator > 1e-300, denominator, np.nan)
