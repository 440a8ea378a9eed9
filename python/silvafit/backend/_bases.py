"""Sparse matrices with no need of SciPy: B-spline bases, row tensors and difference penalties."""

from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Array, Floats, read_only
from .._design import widened
from .._errors import DataError, check_flags
from .._memory import check_size
from .._native import core


class SparseMatrix:
    """A read-only matrix in compressed rows, laid out as SciPy's.

    Attributes:
        data: The entries, row by row.
        indices: Each entry's column.
        indptr: Where each row starts in those two, and then their length.
        shape: The numbers of rows and columns.
    """

    def __init__(self, data: Floats, indices: Array, indptr: Array, shape: tuple[int, int]) -> None:
        self.data = read_only(np.asarray(data, float))
        self.indices = read_only(np.asarray(indices, np.int64))
        self.indptr = read_only(np.asarray(indptr, np.int64))
        self.shape = int(shape[0]), int(shape[1])

    def __repr__(self) -> str:
        return f"<SparseMatrix {self.shape[0]} x {self.shape[1]} with {len(self.data)} entries>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.to_dense(), dtype)

    def to_dense(self) -> Floats:
        """A NumPy array that holds a copy."""
        dense = np.zeros(self.shape)
        np.add.at(dense, (self._entry_rows(), self.indices), self.data)
        return dense

    def to_scipy(self) -> Any:
        """A `scipy.sparse.csr_array` that holds a copy."""
        try:
            from scipy.sparse import csr_array
        except ImportError as error:
            raise ImportError("to_scipy() needs SciPy: pip install scipy") from error
        return csr_array((self.data, self.indices, self.indptr), shape=self.shape, copy=True)

    def _entry_rows(self) -> Array:
        return np.repeat(np.arange(self.shape[0]), np.diff(self.indptr))

    def _rows(self) -> core.SparseRows:
        return core.SparseRows(self.shape[1], self.indptr, self.indices, self.data)


def is_sparse(matrix: Any) -> bool:
    return isinstance(matrix, SparseMatrix) or hasattr(matrix, "tocsr")


def as_numbers(values: Any, name: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array: Floats = np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold real numbers: {error}") from None
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        raise DataError(f"{name} has a missing or infinite value in row {place[0]}.")
    return array


def as_vector(values: Any, name: str) -> Floats:
    array = as_numbers(values, name)
    if array.ndim > 1:
        raise DataError(f"{name} must have one dimension, but has shape {array.shape}.")
    return np.ascontiguousarray(array)


def as_dense(matrix: Any, name: str) -> Floats:
    """A vector counts as one column."""
    array = as_sparse(matrix, name).to_dense() if is_sparse(matrix) else as_numbers(matrix, name)
    if array.ndim not in (1, 2):
        raise DataError(f"{name} must be a matrix, but has shape {array.shape}.")
    return array[:, None] if array.ndim == 1 else array


def as_sparse(matrix: Any, name: str) -> SparseMatrix:
    if not is_sparse(matrix):
        dense = as_dense(matrix, name)
        rows, columns = np.nonzero(dense)
        starts = np.searchsorted(rows, np.arange(len(dense) + 1))
        return SparseMatrix(dense[rows, columns], columns, starts, (len(dense), dense.shape[1]))
    compressed = matrix if isinstance(matrix, SparseMatrix) else matrix.tocsr()
    if len(compressed.shape) != 2 or len(compressed.indptr) != compressed.shape[0] + 1:
        raise DataError(f"{name} must be a matrix, with one more row start than rows.")
    if np.iscomplexobj(compressed.data) or not np.isfinite(compressed.data).all():
        raise DataError(f"{name} has a missing, infinite or complex value.")
    sparse = SparseMatrix(compressed.data, compressed.indices, compressed.indptr, compressed.shape)
    try:
        sparse._rows()
    except ValueError as error:
        raise DataError(f"{name} is damaged: {error}.") from None
    return sparse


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
    check_flags(cyclic=cyclic)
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
    check_flags(cyclic=cyclic)
    _check_whole(k=k, order=order)
    differences = core.differences(k, order, bool(cyclic))
    return as_sparse(differences.T @ differences, "the penalty")


def _check_whole(**arguments: int) -> None:
    for name, value in arguments.items():
        if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= value <= 10**6:
            raise ValueError(f"{name} must be a whole number from 0 to 1,000,000, not {value!r}.")
