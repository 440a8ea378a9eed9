"""B-spline bases, row tensors and difference penalties."""

from numbers import Integral
from typing import Any

import numpy as np

from .._design import widened
from .._errors import DataError
from .._memory import check_size
from .._native import core
from ._sparse import SparseMatrix, as_sparse, as_vector


def bspline(
    x: Any,
    *,
    k: int = 20,
    degree: int = 3,
    bounds: tuple[float, float] | None = None,
    derivative: int = 0,
    cyclic: bool = False,
) -> SparseMatrix:
    """`k` B-splines on equal knots, or a derivative of them, with a row for each x.

    The knots span `bounds`, by default the range of x widened by 0.1% at each end. Outside, the
    basis continues linearly; if `cyclic` it repeats instead, and `bounds` is one period.
    """
    values = as_vector(x, "x")
    _check_whole(k=k, degree=degree, derivative=derivative)
    if bounds is None:
        if cyclic:
            raise ValueError("a cyclic basis needs bounds=(start, end) of its period.")
        if values.size == 0 or values.min() == values.max():
            raise DataError("x needs at least 2 distinct values to place knots; or give bounds=.")
        bounds = widened(float(values.min()), float(values.max()))
    if (ends := as_vector(bounds, "bounds")).shape != (2,):
        raise ValueError(f"bounds must be (lower, upper), not {bounds!r}.")
    first, entries = core.BSplines(ends[0], ends[1], k, degree, bool(cyclic)).evaluate(
        values, derivative
    )
    columns = (first[:, None] + np.arange(degree + 1)) % k
    if cyclic:
        order = np.argsort(columns, axis=1)
        columns, entries = (
            np.take_along_axis(columns, order, 1),
            np.take_along_axis(entries, order, 1),
        )
    starts = np.arange(len(values) + 1) * (degree + 1)
    return SparseMatrix(entries.ravel(), columns.ravel(), starts, (len(values), k))


def row_tensor(a: Any, b: Any) -> SparseMatrix:
    """Each row is the Kronecker product of that row of `a` and of `b`; either may be dense."""
    left, right = as_sparse(a, "a"), as_sparse(b, "b")
    if left.shape[0] != right.shape[0]:
        raise DataError(f"a has {left.shape[0]} rows and b has {right.shape[0]}; they must agree.")
    entries = float(np.diff(left.indptr) @ np.diff(right.indptr).astype(float))
    check_size(32 * entries, "the row tensor", "Use fewer columns, or sparse factors.")
    starts, columns, values = core.row_tensor(left._rows(), right._rows()).arrays()
    return SparseMatrix(values, columns, starts, (left.shape[0], left.shape[1] * right.shape[1]))


def difference_penalty(k: int, *, order: int = 2, cyclic: bool = False) -> SparseMatrix:
    """D'D, where D takes differences of this order among `k` coefficients."""
    _check_whole(k=k, order=order)
    differences = core.differences(k, order, bool(cyclic))
    return as_sparse(differences.T @ differences, "the penalty")


def _check_whole(**arguments: int) -> None:
    for name, value in arguments.items():
        if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= value <= 10**6:
            raise ValueError(f"{name} must be a whole number from 0 to 1,000,000, not {value!r}.")
