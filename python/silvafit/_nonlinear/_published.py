"""Check the figures that a user copies from a paper."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError, FormulaError
from .._formula import Column, Expression, parse_expression
from .._model import Ranges
from ._names import listed, number, values_by_name

# A printed covariance matrix is rounded. On the scale of correlations this much is forgiven.
_ROUNDING = 1e-3


def deviation(value: Any, what: str) -> float:
    if (sd := number(value, what)) < 0:
        raise DataError(f"{what} must not be negative, but it is {sd:g}.")
    return sd


def coefficient_covariance(cov: Any, se: Any, names: Sequence[str]) -> Floats | None:
    if cov is not None and se is not None:
        raise ValueError("give cov or se, not both: the diagonal of cov holds the squares of se.")
    if cov is not None:
        return _covariance(cov, names)
    return None if se is None else _covariance_of_errors(se, names)


def _covariance_of_errors(se: Any, names: Sequence[str]) -> Floats:
    given = values_by_name(se, "se", names)
    if absent := [name for name in names if name not in given]:
        raise DataError(f"se has no value for {listed(absent)}. Give 0 for a known constant.")
    return np.diag([deviation(given[name], f"se[{name!r}]") ** 2 for name in names])


def _covariance(given: Any, names: Sequence[str]) -> Floats:
    """A copy that is exactly symmetric and positive semi-definite."""
    matrix = _square(given, names)
    for name, variance in zip(names, np.diag(matrix), strict=True):
        if variance < 0:
            raise DataError(
                f"cov is not positive semi-definite: the variance of {name!r} is {variance:g}."
            )
    sd = np.sqrt(np.diag(matrix))
    scales = np.outer(sd, sd)
    if (faults := np.argwhere(np.abs(matrix - matrix.T) > 1e-8 * scales)).size:
        i, j = faults[0]
        raise DataError(
            f"cov is not symmetric: for {names[i]!r} and {names[j]!r} it has both "
            f"{matrix[i, j]:.9g} and {matrix[j, i]:.9g}. Fill both triangles alike."
        )
    if (faults := np.argwhere(np.abs(matrix) > (1 + _ROUNDING) * scales)).size:
        i, j = faults[0]
        raise DataError(
            f"cov is not positive semi-definite: the covariance of {names[i]!r} and {names[j]!r}, "
            f"{matrix[i, j]:g}, is larger than the product of their standard errors, "
            f"{scales[i, j]:g}. Check the figures, and that the diagonal holds variances."
        )
    return _semi_definite((matrix + matrix.T) / 2, scales)


def _square(given: Any, names: Sequence[str]) -> Floats:
    labels = [getattr(given, side, ()) for side in ("index", "columns")]
    if hasattr(given, "loc") and all(set(own) == set(names) for own in labels):
        given = given.loc[list(names), list(names)]
    wanted = f"cov must be a {len(names)} by {len(names)} matrix in the order {listed(names)}"
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        raise DataError(f"{wanted}, and hold only numbers.") from None
    if matrix.shape != (len(names), len(names)):
        raise DataError(f"{wanted}, but its shape is {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise DataError(f"{wanted}, but it holds a value that is missing or infinite.")
    return matrix


def _semi_definite(matrix: Floats, scales: Floats) -> Floats:
    eigenvalues, vectors = np.linalg.eigh(matrix / np.where(scales > 0, scales, 1))
    if (least := eigenvalues.min(initial=0)) < -_ROUNDING:
        raise DataError(
            f"cov is not positive semi-definite: its correlations have the eigenvalue {least:.3g}, "
            "so some prediction would get a negative variance. Check its signs and its order."
        )
    if least == 0:
        return matrix
    root = vectors * np.sqrt(np.maximum(eigenvalues, 0))
    return np.asarray(root @ root.T * scales)


def degrees_of_freedom(n: Any, parameters: int) -> float:
    if n is None:
        return math.inf
    if isinstance(n, float) and n.is_integer():
        n = int(n)
    if isinstance(n, bool) or not isinstance(n, Integral) or int(n) <= parameters:
        raise DataError(
            f"n is the number of trees behind the equation, a whole number above its {parameters} "
            f"coefficients, not {n!r}."
        )
    return float(int(n) - parameters)


def valid_range(valid: Any, columns: Sequence[str]) -> Ranges:
    if not isinstance(valid, Mapping):
        raise TypeError(f"valid must be a dict such as {{'d': (5, 212)}}, not {valid!r}.")
    return {_variable(x, columns): _bounds(x, pair) for x, pair in valid.items()}


def _variable(text: str, columns: Sequence[str]) -> Expression:
    expression = Column(text) if text in columns else parse_expression(text)
    if not expression.columns or not set(expression.columns) <= set(columns):
        raise FormulaError(
            f"valid has {text!r}, but the equation's inputs are {listed(columns)}. Give the "
            "range of one of them, or of an expression in them."
        )
    return expression


def _bounds(name: str, pair: Any) -> tuple[float, float]:
    try:
        lowest, highest = pair
        bounds = (
            -math.inf if lowest is None else float(lowest),
            math.inf if highest is None else float(highest),
        )
    except (TypeError, ValueError):
        bounds = math.nan, math.nan
    if isinstance(pair, str) or not bounds[0] <= bounds[1]:
        raise DataError(
            f"valid[{name!r}] must be (lowest, highest), with None for an open end, not {pair!r}."
        )
    return bounds
