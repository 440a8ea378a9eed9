"""Ways to build each level's curve from fewer or other curves."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._native import core


@dataclass(frozen=True, eq=False)
class Coding:
    """`rows[level]` lists that level's curves, each a (number, weight), of `width` in all."""

    rows: list[list[tuple[int, float]]]
    width: int

    @cached_property
    def sparse(self) -> core.SparseRows:
        entries = [entry for row in self.rows for entry in row]
        starts = np.cumsum([0, *map(len, self.rows)])
        return core.SparseRows(self.width, starts, *zip(*entries, strict=True))

    def dense(self) -> Floats:
        matrix = np.zeros((len(self.rows), self.width))
        for level, row in enumerate(self.rows):
            for column, weight in row:
                matrix[level, column] = weight
        return matrix


def from_reference(levels: int, reference: int) -> Coding:
    """Every level has the reference's curve, and every other a deviation too."""
    return Coding([[(i, 1.0) for i in {reference, level}] for level in range(levels)], levels)


def summing_to_zero(levels: int) -> Coding:
    """Orthonormal contrasts between the halves of a binary tree, so a level has log₂ of them."""
    rows: list[list[tuple[int, float]]] = [[] for _ in range(levels)]
    spans = [(0, levels)]
    for column, (first, end) in enumerate(spans):
        middle = (first + end) // 2
        left, right = middle - first, end - middle
        for level in range(first, end):
            weight = right if level < middle else -left
            rows[level].append((column, weight / math.sqrt(left * right * (left + right))))
        spans += [span for span in ((first, middle), (middle, end)) if span[1] - span[0] > 1]
    return Coding(rows, levels - 1)


def balanced_by(levels: int, last: int) -> Coding:
    """Every level but `last` has its own curve, and `last` has minus their sum."""
    own = [[(level - (level > last), 1.0)] for level in range(levels)]
    own[last] = [(column, -1.0) for column in range(levels - 1)]
    return Coding(own, levels - 1)
