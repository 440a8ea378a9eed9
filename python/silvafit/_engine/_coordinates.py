"""The coefficients that the core solves for, and how they relate to the model's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from .._arrays import Codes, Floats
from .._native import core

Margin = tuple[core.BSplines | None, Sequence[Floats | None]]
Block = tuple[core.Link, Codes | None, Sequence[Margin]]


class Coordinates:
    """The model's parts, each a shape (levels, width), and then any derived columns.

    A fixed column that earlier ones nearly explain would lose its digits in the cross-products.
    It is replaced by its residual, computed row by row. `derived` has a column of coefficients
    on the model's own columns for each such residual.
    """

    def __init__(self, shapes: Sequence[tuple[int, int]], derived: Floats | None = None) -> None:
        self.shapes = tuple(shapes)
        self.starts = (0, *accumulate(levels * width for levels, width in shapes))
        self.own_size = self.starts[-1]
        self.derived = derived if derived is not None and derived.size else None
        self.derived_count = 0 if self.derived is None else self.derived.shape[1]
        self.size = self.own_size + self.derived_count

    def span(self, part: int) -> slice:
        return slice(self.starts[part], self.starts[part + 1])

    def with_derived(self, design: core.Design, threads: int = 1) -> core.Design:
        """The columns that the core solves for, from the model's own."""
        return design if self.derived is None else design.with_derived(self.derived, threads)

    def design(self, rows: int, blocks: Sequence[Block]) -> core.Design:
        return self.with_derived(core.Design(core.Layout(self.shapes), rows, blocks))

    def functionals(self, own: Floats) -> Floats:
        """Columns k such that k'θ, with θ the core's coefficients, is own'(the model's own)."""
        return own if self.derived is None else np.vstack([own, self.derived.T @ own])


@dataclass(frozen=True)
class Aliasing:
    """Which fixed columns the data can tell apart.

    `estimated` are the core's fixed coefficients, `dropped` the model's own aliased ones.
    `gram` is X'WX for `gram_columns`, which begin with the estimated ones. A row x can be
    predicted without the dropped columns if x'probe is near zero.
    """

    coordinates: Coordinates
    estimated: list[int]
    dropped: list[int]
    probe: Floats | None
    gram: Floats
    gram_columns: list[int]

    def regress(self, columns: list[int]) -> Floats:
        """Some of `gram_columns` as combinations of the estimated ones: core size × columns."""
        count, place = len(self.estimated), {c: i for i, c in enumerate(self.gram_columns)}
        scale = np.sqrt(np.diag(self.gram)[:count, None])
        right = self.gram[:count, [place[c] for c in columns]] / scale
        out = np.zeros((self.coordinates.size, len(columns)))
        square = self.gram[:count, :count] / scale / scale.T
        out[self.estimated] = np.linalg.solve(square, right) / scale
        return out
