"""The predictor of Repola, Lindblad and Heikkinen (2021), for one parcel."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Flags, Floats, first_true
from .._errors import DataError
from .._native import core
from .._table import Source

_MOST_WEEKS = 520
# Within this no sum or product of the filter overflows.
_LARGEST = 1e100


@dataclass(frozen=True)
class WeekEffect:
    """The result of `week_effect`.

    Attributes:
        estimate: The predicted week effect.
        se: The standard deviation of its error.
        samples: How many samples it used.
    """

    estimate: float
    se: float
    samples: int


def week_effect(
    days_ago: ArrayLike,
    residuals: ArrayLike,
    residual_variances: ArrayLike,
    *,
    variance: float,
    rho: float,
    weeks: int = 4,
) -> WeekEffect:
    """The best linear predictor of a parcel's week effect, from earlier samples.

    Args:
        days_ago: Whole days from each sample to the delivery. Days 1 to 6 are running week 1,
            7 to 13 week 2, and so on. Other samples, those of day 0 included, are not used.
        residuals: Each sample's value less its fixed prediction.
        residual_variances: Each sample's own variance, or one for all.
        variance: Of the week effects.
        rho: Their correlation from one week to the next.
        weeks: How many running weeks count.
    """
    model = core.WeekModel(checked_variance(variance), checked_rho(rho), checked_weeks(weeks))
    columns = {"days_ago": days_ago, "residuals": residuals}
    source = Source(columns | {"residual_variances": residual_variances})
    days, values, variances = map(source.numbers, source.names)
    _refuse("days_ago", days, days != np.floor(days), "whole numbers")
    _refuse("residuals", values, np.isnan(values), "finite")
    _refuse("residual_variances", variances, ~(variances > 0), "positive")
    extreme = (variances <= 1 / _LARGEST) | (variances >= _LARGEST)
    _refuse("residual_variances", variances, extreme, f"between {1 / _LARGEST:g} and {_LARGEST:g}")
    _refuse("residuals", values, np.abs(values) >= _LARGEST, f"smaller than {_LARGEST:g}")
    whole = np.clip(days, 0, 7 * weeks).astype(np.int64)
    estimate, error_variance, samples = model.effect(whole, values, variances)
    return WeekEffect(estimate, math.sqrt(error_variance), samples)


def _refuse(name: str, values: Floats, faults: Flags, wanted: str) -> None:
    if (row := first_true(faults)) is not None:
        raise DataError(
            f"{name} must be {wanted}, but row {row} has {values[row]:g}. Correct it, or leave "
            "that sample out."
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def checked_variance(variance: Any) -> float:
    if not _is_number(variance) or not 0 <= variance < math.inf:
        raise DataError(
            f"the week variance must be a finite number that is not negative, not {variance!r}."
        )
    if variance >= _LARGEST:
        raise DataError(f"the week variance must be below {_LARGEST:g}, not {variance!r}.")
    return float(variance)


def checked_rho(rho: Any) -> float:
    if not _is_number(rho) or not -1 < rho < 1:
        raise DataError(f"rho must lie strictly between -1 and 1, not {rho!r}.")
    return float(rho)


def checked_weeks(weeks: Any) -> int:
    if isinstance(weeks, bool) or not isinstance(weeks, Integral):
        raise DataError(f"weeks must be a whole number, not {weeks!r}.")
    if not 1 <= int(weeks) <= _MOST_WEEKS:
        raise DataError(f"weeks must be from 1 to {_MOST_WEEKS}, not {weeks}.")
    return int(weeks)
