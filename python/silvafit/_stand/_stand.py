"""The trees of one date or two, and the weighted sums of their values that are wanted."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._arrays import Array, Floats, Positions
from .._model import Request, group_sums
from .._table import Source
from ._inventory import Inventory


@dataclass(frozen=True)
class Sum:
    """A plot's value per unit area is Σ weight·value over its cells. A group's has the weights and
    cells that one of `layers` gives it."""

    weights: Floats
    layers: Sequence[tuple[Floats, Positions]]


@dataclass(frozen=True)
class Cells:
    """The rows of a cell lie in one `plot` and count alike in every sum, so they are added up only
    once. By row: its cell `of_row`, and its `density` there.

    The first `pairs` rows and the next as many are the same trees at two dates. A tree's two rows
    share a cell, but for those of `apart`: they are the first cells, in the same order.
    """

    of_row: Positions
    density: Floats
    plot: Positions
    pairs: int = 0
    apart: Positions = field(default_factory=lambda: np.empty(0, np.intp))

    def sums(self, values: Floats) -> Floats:
        terms = self.density * values
        own = terms[self.apart]
        sums = group_sums(paired(terms, self.pairs, 1.0), self.of_row, len(self.plot))
        sums[: len(own)] = own
        return sums

    def sds(self, sds: Floats, correlation: float) -> Floats:
        """Of sums of errors that no two trees share. A tree's two have this correlation."""
        terms = self.density * sds
        own = terms[self.apart]
        squares = np.square(paired(terms, self.pairs, correlation), out=terms)
        sums = np.sqrt(group_sums(squares, self.of_row, len(self.plot)))
        sums[: len(own)] = own
        return sums

    def paired(self, terms: Floats, correlation: float, labels: Positions) -> Floats:
        """`paired` for the cells that are apart, where a tree's two have the same label."""
        pairs = len(self.apart) // 2
        return paired(terms, pairs, correlation * (labels[:pairs] == labels[pairs : 2 * pairs]))


def paired(terms: Floats, pairs: int, correlation: Floats | float) -> Floats:
    """Turns the standard deviations of correlated pairs, in place, into those of independent errors
    with the same sum. They then cancel exactly where they should."""
    terms[:pairs] += correlation * terms[pairs : 2 * pairs]
    terms[pairs : 2 * pairs] *= np.sqrt(1 - np.square(correlation))
    return terms


@dataclass(frozen=True)
class Stand:
    """Complete trees. `groups` has the labels of any that `by` asked for, and `correlation` is that
    of a tree's residuals at two dates.

    A sum's *figures* are its estimate, then each group's, each stratum's and each plot's.
    """

    trees: Source
    cells: Cells
    inventory: Inventory
    request: Request
    groups: Array
    sums: Sequence[Sum]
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
        """Of each cell's plot."""
        return self.inventory.shares[self.cells.plot]

    def plot_values(self, of: Sum, values: Floats) -> Floats:
        """Plots × (the total, then each group) per unit area, from the cells' values."""
        cells, count, width = self.cells, self.plot_count, len(self.groups)
        sums = np.zeros((count, 1 + width))
        sums[:, 0] = group_sums(cells.paired(of.weights * values, 1, cells.plot), cells.plot, count)
        for weights, group in of.layers if width else ():
            terms, places = cells.paired(weights * values, 1, group), cells.plot * width + group
            sums[:, 1:] += group_sums(terms, places, count * width).reshape(count, width)
        return sums
