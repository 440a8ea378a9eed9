"""A caller's Z and penalties as a part of the engine's model."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Floats
from .._engine import Block
from .._errors import DataError
from .._memory import check_size
from .._native import core
from ._bases import SparseMatrix, as_dense, as_sparse, is_sparse

_WIDEST_DENSE = 5_000
# A sparse Z is taken one entry of each row at a time, at a cost in the square of their number.
_MOST_ENTRIES_IN_A_ROW = 32


class Term:
    """Its coefficients are u = free · b + (the rest), with b unpenalised.

    The rest is u with as many entries pinned at zero as there are free directions, which keeps a
    sparse Z sparse. ML, unlike REML, depends on that choice, so there the rest is projected to be
    orthogonal to the free directions, as it is in a formula's smooths.
    """

    def __init__(self, given: Any, name: str, rows: int, ml: bool) -> None:
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise DataError(f"{name} must be a pair (Z, [penalty, ...]).")
        z, penalties = given
        self.z = as_sparse(z, f"Z of {name}")
        self.width = self.z.shape[1]
        if self.z.shape[0] != rows or self.width == 0:
            raise DataError(f"Z of {name} has shape {self.z.shape}, but y has {rows} rows.")
        if not isinstance(penalties, tuple | list) or not penalties:
            raise DataError(f"{name} needs a list of at least one penalty, as in (Z, [S]).")
        self._given = [
            _penalty(s, f"penalty {j} of {name}", self.width) for j, s in enumerate(penalties)
        ]
        self.free = _null_space(self._given, name)
        self._kept = np.setdiff1d(np.arange(self.width), _pins(self.free))
        self._places = np.full(self.width, -1)
        self._places[self._kept] = np.arange(len(self._kept))
        self.penalties = [_restricted(s, self._places) for s in self._given]
        # The coefficients of a dense Z's columns, for each of the part's. None while Z is sparse.
        self._basis: Floats | None = None
        longest, projected = int(np.diff(self.z.indptr).max()), ml and self.free.size > 0
        full = not is_sparse(z) and 2 * longest > self.width
        if projected or full or longest > _MOST_ENTRIES_IN_A_ROW:
            if self.width > _WIDEST_DENSE:
                raise DataError(f"Z of {name} is dense with over {_WIDEST_DENSE:,} columns.")
            self._basis = (np.eye(self.width) - projected * self.free @ self.free.T)[:, self._kept]
        self.shape = (len(self._kept), 1) if self._basis is None else (1, len(self._kept))

    def rotated(self, edf: Floats) -> "Term":
        """The same term in the eigenvectors of its penalties, if they share them, or else in those
        of the one with the least dimension. It is dense, but a variance of zero costs no digits."""
        if all(map(_is_diagonal, self._given)):
            return self
        dense = [s.to_dense() / np.abs(s.data).max() for s in self._given]
        mixture = np.sum([s * np.pi**-j for j, s in enumerate(dense)], axis=0)
        axes = core.symmetric_eigen(mixture)[1][:, self.free.shape[1] :]
        if not all(_is_diagonal(_turned(s, axes)) for s in self._given):
            axes = axes @ core.symmetric_eigen(axes.T @ dense[int(edf.argmin())] @ axes)[1]
        other = copy.copy(self)
        other._basis, other.penalties = axes, [_turned(s, axes) for s in self._given]
        other.shape = 1, axes.shape[1]
        return other

    def free_columns(self) -> list[Floats]:
        z, rows = self.z, self.z._entry_rows()
        return [
            np.bincount(rows, z.data * v[z.indices], z.shape[0]).astype(float) for v in self.free.T
        ]

    def coefficients(self, free: Floats, rest: Floats) -> Floats:
        u = self.free @ free
        if self._basis is not None:
            return u + self._basis @ rest
        u[self._kept] += rest
        return u

    def blocks(self, number: int) -> list[Block]:
        if self._basis is not None:
            check_size(16.0 * self.z.shape[0] * self.width, "a dense Z", "Use a formula instead.")
            columns = list(np.ascontiguousarray(self.z.to_dense().T))
            return [(core.Link(number, self._basis, None), None, [(None, columns)])]
        z, link, places = self.z, core.Link(number, None, None), self._places
        counts = np.diff(z.indptr)
        blocks: list[Block] = []
        for k in range(counts.max()):
            entry = np.minimum(z.indptr[:-1] + k, len(z.data) - 1)
            codes = np.where(k < counts, places[z.indices[entry]], -1).astype(np.int32)
            blocks.append((link, codes, [(None, [z.data[entry]])]))
        return blocks

    def prior(self) -> core.Prior:
        if self._basis is not None and all(map(_is_diagonal, self.penalties)):
            return core.diagonal_prior(np.column_stack(list(map(_diagonal, self.penalties))), True)
        entries = []
        for j, s in enumerate(self.penalties):
            lower = ((rows := s._entry_rows()) >= s.indices) & (s.data != 0)
            entries.append((np.full(lower.sum(), j), rows[lower], s.indices[lower], s.data[lower]))
        return core.penalty_prior(len(entries), *map(np.concatenate, zip(*entries, strict=True)))


def _restricted(s: SparseMatrix, places: Array) -> SparseMatrix:
    """The rows and columns that have a place, which must keep their order."""
    rows, columns, size = places[s._entry_rows()], places[s.indices], int(places.max()) + 1
    kept = (rows >= 0) & (columns >= 0)
    starts = np.searchsorted(rows[kept], np.arange(size + 1))
    return SparseMatrix(s.data[kept], columns[kept], starts, (size, size))


def _turned(s: SparseMatrix, axes: Floats) -> SparseMatrix:
    """axes' · S · axes, with what is only rounding set to zero."""
    turned = axes.T @ s.to_dense() @ axes
    return as_sparse(turned * (np.abs(turned) > 1e-12 * np.abs(turned).max()), "a penalty")


def _is_diagonal(s: SparseMatrix) -> bool:
    return not s.data[s._entry_rows() != s.indices].any()


def _diagonal(s: SparseMatrix) -> Floats:
    return np.bincount(s.indices, s.data * (s._entry_rows() == s.indices), s.shape[0]).astype(float)


def _penalty(given: Any, name: str, width: int) -> SparseMatrix:
    s = as_sparse(given, name)
    if s.shape != (width, width):
        raise DataError(f"{name} has shape {s.shape}, but its Z has {width} columns.")
    if _is_diagonal(s):
        spectrum = _diagonal(s)
    elif width > _WIDEST_DENSE:
        raise DataError(f"{name} may have at most {_WIDEST_DENSE:,} rows unless it is diagonal.")
    else:
        dense = as_dense(s, name)
        if np.abs(dense - dense.T).max() > 1e-10 * np.abs(dense).max():
            raise DataError(f"{name} is not symmetric.")
        spectrum = core.symmetric_eigen(dense)[0]
    if spectrum.max() <= 0 or spectrum.min() < -1e-10 * spectrum.max():
        raise DataError(f"{name} must be positive semi-definite, and not zero.")
    return s


def _null_space(penalties: Sequence[SparseMatrix], name: str) -> Floats:
    width = penalties[0].shape[0]
    if all(map(_is_diagonal, penalties)):
        free = np.flatnonzero(np.sum([_diagonal(s) for s in penalties], axis=0) <= 0)
        if len(free) * width > 1e8:
            raise DataError(f"{name} has too many unpenalised columns; put them in X.")
        return np.where(np.arange(width)[:, None] == free, 1.0, 0.0)
    total = np.sum([s.to_dense() / np.abs(s.data).max() for s in penalties], axis=0)
    eigenvalues, vectors = core.symmetric_eigen(total)
    return vectors[:, : np.count_nonzero(eigenvalues < 1e-15 * width * eigenvalues[-1])]


def _pins(free: Floats) -> list[int]:
    """Rows of the free directions that determine them well, by pivoted Gram–Schmidt."""
    pins, rest = [], free.copy()
    for _ in range(free.shape[1]):
        pins.append(pin := int(np.argmax(np.square(rest).sum(axis=1))))
        rest -= np.outer(rest @ rest[pin], rest[pin]) / (rest[pin] @ rest[pin])
    return pins
