"""The operators and functions of the language, on arrays or scalars. All pass NaN on."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

Operation = Callable[..., Any]


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float) and exponent != 0:
        if abs(exponent) in (1, 2, 3, 4):
            return _small_power(base, int(exponent))
        if exponent == 0.5:
            return np.sqrt(base)
        if exponent == exponent:
            return np.power(base, exponent)
    # IEEE arithmetic has NaN^0 = 1^NaN = 1, which would hide a missing input.
    return _keeping_gaps(np.power(base, exponent), base, exponent)


def _small_power(base: Any, exponent: int) -> Any:
    """By multiplication, which is several times as fast as pow()."""
    size = abs(exponent)
    result = base if size == 1 else np.square(base)
    if size > 2:
        result *= base if size == 3 else result
    return result if exponent > 0 else np.divide(1.0, result)


def _keeping_gaps(result: Any, left: Any, right: Any) -> Any:
    gaps = np.isnan(left) | np.isnan(right)
    result = result.astype(np.float64, copy=False)
    return np.where(gaps, np.nan, result)[()] if np.count_nonzero(gaps) else result


def _truth(test: Operation) -> Operation:
    return lambda left, right: _keeping_gaps(test(left, right), left, right)


OPERATORS: dict[str, Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "&": _truth(np.logical_and),
    "|": _truth(np.logical_or),
}

FUNCTIONS: dict[str, Operation] = {
    "I": lambda x: x,
    "log": np.log,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "abs": np.abs,
    "pmin": lambda *xs: reduce(np.minimum, xs),
    "pmax": lambda *xs: reduce(np.maximum, xs),
}
