"""Predictions with their errors, in a form that gives the variance of any weighted sum."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Floats, Positions
from .._formula import refusal
from .._native import core
from ._request import check_level


class Error(ABC):
    """One source of error in some rows, independent of every other source."""

    @abstractmethod
    def of_sums(self, weights: Floats, groups: Positions, count: int) -> Floats:
        """The variance of Σ weight·error over the rows of each of `count` groups."""

    def summed(self, weights: Floats, cells: Positions, count: int) -> "Error":
        """The error whose rows are those sums over `count` cells. A kind of error may add its rows
        up here, so that further sums cost only as much as the cells."""
        return _Summed(self, weights, cells)


@dataclass(frozen=True)
class _Summed(Error):
    error: Error
    weights: Floats | float
    cells: Positions

    def of_sums(self, weights: Floats, groups: Positions, count: int) -> Floats:
        return self.error.of_sums(self.weights * weights[self.cells], groups[self.cells], count)


@dataclass(frozen=True)
class Independent(Error):
    """Each row has its own."""

    variance: Floats

    def of_sums(self, weights: Floats, groups: Positions, count: int) -> Floats:
        return group_sums(np.square(weights) * self.variance, groups, count)


@dataclass(frozen=True)
class Shared(Error):
    """Row i has loadings[i]·u, where u is standard normal and the same for the rows of one level.

    Without `levels` all rows share u. `carry` has each level's correlation with the one before,
    where the levels form a Markov chain.
    """

    loadings: Floats
    levels: Positions | None = None
    carry: Floats | None = None

    def of_sums(self, weights: Floats, groups: Positions, count: int) -> Floats:
        if self.levels is None:
            return _squares(self.loadings, weights, groups, count)
        if self.carry is not None:
            return self._of_chained_sums(weights, groups, count)
        size = int(self.levels.max(initial=0)) + 1
        places, cells = crossed_cells(groups, count, self.levels, size)
        squares = _squares(self.loadings, weights, places, len(cells))
        return group_sums(squares, cells // size, count)

    def summed(self, weights: Floats, cells: Positions, count: int) -> Error:
        if self.levels is None:
            return Shared(_sums(self.loadings, weights, cells, count))
        size = int(self.levels.max(initial=0)) + 1
        places, pairs = crossed_cells(cells, count, self.levels, size)
        sums = _sums(self.loadings, weights, places, len(pairs))
        return _Summed(Shared(sums, pairs % size, self.carry), 1.0, pairs // size)

    def _of_chained_sums(self, weights: Floats, groups: Positions, count: int) -> Floats:
        assert self.levels is not None and self.carry is not None
        order, terms = np.argsort(self.levels, kind="stable"), weights * self.loadings[:, 0]
        starts = np.searchsorted(self.levels[order], np.arange(len(self.carry) + 1))
        variance, earlier = np.zeros(count), np.zeros(count)
        for level, carry in enumerate(self.carry):
            rows = order[starts[level] : starts[level + 1]]
            of_level = group_sums(terms[rows], groups[rows], count)
            variance += of_level * (of_level + 2 * carry * earlier)
            earlier = of_level + carry * earlier
        return variance


@dataclass(frozen=True)
class Passed(Error):
    """Another error times `slope`. It has only the places `rows`, if those are given. `source`
    names it in a total's budget."""

    error: Error
    slope: Floats | float
    rows: Positions | None = None
    source: str = ""

    def of_sums(self, weights: Floats, groups: Positions, count: int) -> Floats:
        rows = slice(None) if self.rows is None else self.rows
        return self.error.of_sums(weights[rows] * self.slope, groups[rows], count)

    def summed(self, weights: Floats, cells: Positions, count: int) -> Error:
        rows = slice(None) if self.rows is None else self.rows
        return self.error.summed(weights[rows] * self.slope, cells[rows], count)

    def flattened(self) -> "Passed":
        """The same, straight from an error that is not itself passed on, with the innermost
        name."""
        if not isinstance(self.error, Passed):
            return self
        inner, slope, rows = self.error.flattened(), self.slope, self.rows
        if inner.rows is not None:
            slope = slope[inner.rows] if isinstance(slope, np.ndarray) and slope.ndim else slope
            rows = inner.rows if rows is None else rows[inner.rows]
        unit = isinstance(slope, float) and slope == 1
        return Passed(
            inner.error,
            inner.slope if unit else slope * inner.slope,
            rows,
            inner.source or self.source,
        )


@dataclass(frozen=True)
class Budget:
    """The rows' means on the original scale, and their errors by the part of a total's variance
    to which each belongs."""

    mean: Floats
    model: Sequence[Error] = field(default=())
    residual: Sequence[Error] = field(default=())
    measurement: Sequence[Error] = field(default=())


def passed(
    errors: Iterable[Error], slope: Floats | float, rows: Positions | None = None, source: str = ""
) -> list[Error]:
    return [Passed(error, slope, rows, source) for error in errors]


def interval_columns(
    estimate: Floats, variance: Floats, level: float, df: Floats | float
) -> dict[str, Floats]:
    """estimate, se, lower and upper by Student's t; infinite `df` gives the normal interval."""
    check_level(level)
    if np.any(np.less_equal(df, 0)):
        raise refusal("no_degrees_of_freedom", "", -1)
    se = np.sqrt(np.maximum(variance, 0))
    half = core.t_criticals(level, np.broadcast_to(df, se.shape)) * se
    return {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half}


def covariance_root(covariance: Floats) -> Floats:
    """R with RR' the covariance, which may be singular or have very unequal variances."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    # The symmetric root is unique, so the draws of a seed do not depend on LAPACK's signs.
    root: Floats = sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
    return root


def group_sums(values: Floats, groups: Positions, count: int) -> Floats:
    return np.bincount(groups, values, count).astype(float, copy=False)


def crossed_cells(a: Positions, count: int, b: Positions, size: int) -> tuple[Positions, Positions]:
    """Each row's cell, and each cell's a·size + b, for a below `count` and b below `size`. Cells
    with no rows are left out if there might be many."""
    if 8 * count * size <= len(a):
        return a * size + b, np.arange(count * size)
    places, cells = core.code_pairs(a.astype(np.int32), b.astype(np.int32), size, 1)
    return places.astype(np.intp), cells


def _sums(loadings: Floats, weights: Floats, groups: Positions, count: int) -> Floats:
    sums = [group_sums(weights * column, groups, count) for column in loadings.T]
    return np.reshape(sums, (len(sums), count)).T


def _squares(loadings: Floats, weights: Floats, groups: Positions, count: int) -> Floats:
    squares = np.zeros(count)
    for column in loadings.T:
        squares += np.square(group_sums(weights * column, groups, count))
    return squares
