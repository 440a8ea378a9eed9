"""Ways to build each level's curve from fewer or other curves."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._arrays import Floats, Positions
from .._records import (
    INDICES,
    SIZE,
    VECTOR,
    Maybe,
    Record,
    Ref,
    all_below,
    require,
)


@dataclass(frozen=True, eq=False)
class Coding:
    """`rows[level]` lists that level's curves, each a (number, weight), of `width` in all."""

    rows: list[list[tuple[int, float]]]
    width: int

    def dense(self) -> Floats:
        matrix = np.zeros((len(self.rows), self.width))
        for level, row in enumerate(self.rows):
            for column, weight in row:
                matrix[level, column] = weight
        return matrix

    def of_levels(self, levels: Positions) -> tuple[Positions, Floats]:
        """The curves that these levels have, and levels × those curves' weights."""
        rows = [self.rows[level] for level in levels]
        curves = sorted({curve for row in rows for curve, _ in row})
        places = {curve: place for place, curve in enumerate(curves)}
        own = Coding([[(places[curve], weight) for curve, weight in x] for x in rows], len(curves))
        return np.array(curves), own.dense()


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
    rows = [[(level - (level > last), 1.0)] for level in range(levels)]
    rows[last] = [(column, -1.0) for column in range(levels - 1)]
    return Coding(rows, levels - 1)


def _entries(coding: Coding, place: int) -> list[float]:
    return [entry[place] for row in coding.rows for entry in row]


def _coding(width: int, starts: Positions, curves: Positions, weights: Floats) -> Coding:
    require(len(starts) > 1 and starts[0] == 0 and starts[-1] == len(curves), "unequal sizes")
    require(all_below(starts, len(curves) + 1) and (np.diff(starts) > 0).all(), "an empty level")
    require(width < len(starts) and all_below(curves, width), "no such curve")
    entries = list(zip(curves.tolist(), weights.tolist(), strict=True))
    return Coding([entries[first:end] for first, end in pairwise(starts.tolist())], width)


CODING = Maybe(Ref("coding"))
Record(
    "coding",
    Coding,
    _coding,
    width=SIZE,
    starts=(INDICES, lambda coding: np.cumsum([0, *map(len, coding.rows)])),
    curves=(INDICES, lambda coding: _entries(coding, 0)),
    weights=(VECTOR, lambda coding: _entries(coding, 1)),
)
