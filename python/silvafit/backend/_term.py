"""A caller's Z and penalties as a part of the engine's model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Floats
from .._engine import Block
from .._errors import DataError
from .._native import core
from ._sparse import SparseMatrix, as_dense, as_sparse, is_sparse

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
        self.penalties = [
            _penalty(s, f"penalty {j} of {name}", self.width) for j, s in enumerate(penalties)
        ]
        self.free = _null_space(self.penalties, name)
        self.kept = np.setdiff1d(np.arange(self.width), _pins(self.free))
        self._projected = ml and self.free.size > 0
        longest = int(np.diff(self.z.indptr).max())
        self._dense = self._projected or longest > _MOST_ENTRIES_IN_A_ROW
        self._dense |= not is_sparse(z) and 2 * longest > self.width
        if self._dense and self.width > _WIDEST_DENSE:
            raise DataError(f"Z of {name} is dense with over {_WIDEST_DENSE:,} columns.")
        self.shape = (1, len(self.kept)) if self._dense else (len(self.kept), 1)

    def free_columns(self) -> list[Floats]:
        z, rows = self.z, self.z._entry_rows()
        return [
            np.bincount(rows, z.data * v[z.indices], z.shape[0]).astype(float) for v in self.free.T
        ]

    def coefficients(self, free: Floats, rest: Floats) -> Floats:
        u = np.zeros(self.width)
        u[self.kept] = rest
        return u + self.free @ (free - self._projected * (u @ self.free))

    def blocks(self, number: int) -> list[Block]:
        if self._dense:
            basis = np.eye(self.width) - self._projected * self.free @ self.free.T
            columns = list(np.ascontiguousarray(self.z.to_dense().T))
            return [(core.Link(number, basis[:, self.kept], None), None, [(None, columns)])]
        z, link, places = self.z, core.Link(number, None, None), self._places()
        counts = np.diff(z.indptr)
        blocks: list[Block] = []
        for k in range(counts.max()):
            entry = np.minimum(z.indptr[:-1] + k, len(z.data) - 1)
            codes = np.where(k < counts, places[z.indices[entry]], -1).astype(np.int32)
            blocks.append((link, codes, [(None, [z.data[entry]])]))
        return blocks

    def prior(self) -> core.Prior:
        places, entries = self._places(), []
        for j, s in enumerate(self.penalties):
            rows, columns = places[s._entry_rows()], places[s.indices]
            lower = (rows >= columns) & (columns >= 0) & (s.data != 0)
            entries.append((np.full(lower.sum(), j), rows[lower], columns[lower], s.data[lower]))
        return core.penalty_prior(len(entries), *map(np.concatenate, zip(*entries, strict=True)))

    def _places(self) -> Array:
        places = np.full(self.width, -1)
        places[self.kept] = np.arange(len(self.kept))
        return places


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
