"""The trees of one date or two, and the weighted sums of their values that are wanted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array, Floats, Positions
from .._model import Request, group_sums
from .._table import Source
from ._inventory import Inventory


@dataclass(frozen=True)
class Sum:
    """A plot's value per unit area is Σ density·value over its rows. A group's has the rows and
    densities of each of `layers`, and all of them lie in one layer."""

    density: Floats
    layers: Sequence[tuple[Floats, Positions]]


@dataclass(frozen=True)
class Stand:
    """Complete trees, each with its `plot`. `groups` has the labels of any that `by` asked for.

    The first `pairs` rows and the next as many are the same trees at two dates, and `correlation`
    is that of a tree's two residuals.

    A sum's *figures* are its estimate, then each group's, each stratum's and each plot's.
    """

    trees: Source
    plot: Positions
    inventory: Inventory
    request: Request
    groups: Array
    sums: Sequence[Sum]
    pairs: int = 0
    correlation: float = 0.0

    @property
    def plot_count(self) -> int:
        return len(self.inventory.labels)

    @cached_property
    def places(self) -> list[slice]:
        """Of the estimate, the groups, the strata and the plots among the figures."""
        ends = np.cumsum([0, 1, len(self.groups), len(self.inventory.strata), self.plot_count])
        return [slice(*ends[k : k + 2].tolist()) for k in range(4)]

    @cached_property
    def shares(self) -> Floats:
        """Of each row's plot."""
        return self.inventory.shares[self.plot]

    def plot_values(self, of: Sum, predictions: Floats) -> Floats:
        """Plots × (the total, then each group), per unit area."""
        count, width = self.plot_count, len(self.groups)
        values = np.zeros((count, 1 + width))
        values[:, 0] = group_sums(self.paired(of.density * predictions, 1.0), self.plot, count)
        for density, group in of.layers if width else ():
            terms, cells = self.paired(density * predictions, 1.0, group), self.plot * width + group
            values[:, 1:] += group_sums(terms, cells, count * width).reshape(count, width)
        return values

    def paired(self, terms: Floats, correlation: float, group: Positions | None = None) -> Floats:
        """Turns the rows' standard deviations, in place, into those of independent errors with the
        same sums, given the `correlation` of a tree's two. They cancel exactly where they
        should."""
        if self.pairs and correlation:
            first, second = slice(self.pairs), slice(self.pairs, 2 * self.pairs)
            rho = correlation if group is None else correlation * (group[first] == group[second])
            terms[first] += rho * terms[second]
            terms[second] *= np.sqrt(1 - np.square(rho))
        return terms
