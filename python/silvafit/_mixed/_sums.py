"""The error that jointly normal coefficients give weighted sums of rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Positions
from .._model import Error
from .._native import core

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
        order = np.argsort(groups, kind="stable")
        starts = np.searchsorted(groups[order], np.arange(count + 1))
        variances, step = np.zeros(count), max(1, _VALUES_AT_ONCE // self.size)
        for first in range(0, count, step):
            end = min(first + step, count)
            rows = order[starts[first] : starts[end]]
            if len(rows):
                g = self.gradients(rows, weights[rows], groups[rows] - first, end - first)
                variances[first:end] = np.einsum("ij,ij->j", g, self.solution.solve(g))
        return self.sigma2 * np.maximum(variances, 0)
