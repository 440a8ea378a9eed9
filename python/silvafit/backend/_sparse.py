"""Sparse matrices in and out, with no need of SciPy."""

from typing import Any

import numpy as np

from .._arrays import Array, Floats, read_only
from .._errors import DataError
from .._native import core


class SparseMatrix:
    """A read-only matrix in compressed rows, with SciPy's `data`, `indices` and `indptr`."""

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
    own = matrix if isinstance(matrix, SparseMatrix) else matrix.tocsr()
    if len(own.shape) != 2 or len(own.indptr) != own.shape[0] + 1:
        raise DataError(f"{name} must be a matrix, with one more row start than rows.")
    if np.iscomplexobj(own.data) or not np.isfinite(own.data).all():
        raise DataError(f"{name} has a missing, infinite or complex value.")
    sparse = SparseMatrix(own.data, own.indices, own.indptr, own.shape)
    try:
        sparse._rows()
    except ValueError as error:
        raise DataError(f"{name} is damaged: {error}.") from None
    return sparse
