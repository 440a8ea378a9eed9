"""Bases, penalties and the solver, for callers with their own matrices."""

from ._bases import SparseMatrix, bspline, difference_penalty, row_tensor
from ._solve import Solution, solve

__all__ = ["Solution", "SparseMatrix", "bspline", "difference_penalty", "row_tensor", "solve"]
