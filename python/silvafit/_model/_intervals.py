"""Intervals from estimates and their variances."""

from numbers import Real

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from .._native import core


def check_level(level: float) -> None:
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")


def interval_columns(
    estimate: Floats, variance: Floats, level: float, df: float
) -> dict[str, Floats]:
    """estimate, se, lower and upper by Student's t; infinite `df` gives the normal interval."""
    check_level(level)
    if not df > 0:
        raise DataError(
            "the fit passes through all its rows, so it has no residual to give an interval."
        )
    se = np.sqrt(np.maximum(variance, 0))
    half = core.t_critical(level, df) * se
    return {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half}
