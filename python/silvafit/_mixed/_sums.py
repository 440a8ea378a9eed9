"""The error that jointly normal coefficients give weighted sums of rows."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Positions
from .._design import Rows
from .._model import Error
from .._native import core
from ._estimate import Estimate
from ._terms import Term

_VALUES_AT_ONCE = 1 << 21

# (chosen rows, their weights, their groups, the number of groups) to coefficients × groups.
Gradients = Callable[[Positions, Floats, Positions, int], Floats]


@dataclass(frozen=True)
class SolvedError(Error):
    """σ²·g'C⁻¹g, for each sum's gradient g and the C that `solution` has factored. `size` is about
    how many numbers one gradient takes."""

    solution: core.Solution
    sigma2: float
    gradients: Gradients
    size: int

    def of_sums(self, weights: Floats, groups: Positions, count: int) -> Floats:
        variances = np.zeros(count)
        for own, rows in _batches(groups, count, max(1, _VALUES_AT_ONCE // self.size)):
            g = self.gradients(rows, weights[rows], groups[rows] - own.start, own.stop - own.start)
            variances[own] = np.einsum("ij,ij->j", g, self.solution.solve(g))
        return self.sigma2 * np.maximum(variances, 0)


@dataclass(frozen=True)
class SparseError(Error):
    """The same as `dense`, for the fitted `terms` at some rows. With many plots, each plot's
    gradient touches few coefficients, and is solved for as one row of a design is."""

    dense: SolvedError
    estimate: Estimate
    terms: Sequence[Term]
    rows: Rows

    def of_sums(self, weights: Floats, groups: Positions, count: int) -> Floats:
        if count * self.dense.size <= _VALUES_AT_ONCE:
            return self.dense.of_sums(weights, groups, count)
        variances, width = np.zeros(count), sum(term.raw_shape[1] for term in self.terms)
        for own, rows in _batches(groups, count, max(1, _VALUES_AT_ONCE // (4 * width))):
            design = self._design(
                rows, weights[rows], groups[rows] - own.start, own.stop - own.start
            )
            if design is None:
                return self.dense.of_sums(weights, groups, count)
            variances[own] = self.dense.solution.row_variances(design, self.estimate.threads)
        return self.dense.sigma2 * variances

    def _design(
        self, chosen: Positions, weights: Floats, groups: Positions, count: int
    ) -> core.Design | None:
        coordinates, blocks = self.estimate.coordinates, []
        for term in self.terms:
            part = bisect_right(coordinates.starts, term.start) - 1
            if term.shape != coordinates.shapes[part]:
                return None
            if (own := term.summed_blocks(part, self.rows, chosen, weights, groups, count)) is None:
                return None
            blocks += own
        return coordinates.design(count, blocks)


def _batches(groups: Positions, count: int, step: int) -> Iterator[tuple[slice, Positions]]:
    """Runs of `step` groups, with their rows."""
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(count + 1))
    for first in range(0, count, step):
        end = min(first + step, count)
        if starts[end] > starts[first]:
            yield slice(first, end), order[starts[first] : starts[end]]
