"""The coefficients that the core solves for, and how they relate to the model's own."""

from collections.abc import Sequence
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
        self._own_layout = self._layout = core.Layout(self.shapes)
        if self.derived_count:
            self._layout = core.Layout((*self.shapes, (1, self.derived_count)))

    def span(self, part: int) -> slice:
        return slice(self.starts[part], self.starts[part + 1])

    def own_design(self, rows: int, blocks: Sequence[Block]) -> core.Design:
        """The model's own columns."""
        return core.Design(self._own_layout, rows, blocks)

    def design(self, rows: int, blocks: Sequence[Block]) -> core.Design:
        """The columns that the core solves for."""
        if self.derived is None:
            return core.Design(self._layout, rows, blocks)
        values = self.own_design(rows, blocks).multiply(self.derived, 1)
        extra: Block = (core.Link(len(self.shapes), None, None), None, [(None, list(values.T))])
        return core.Design(self._layout, rows, [*blocks, extra])

    def functionals(self, own: Floats) -> Floats:
        """Columns k such that k'θ, with θ the core's coefficients, is own'(the model's own)."""
        return own if self.derived is None else np.vstack([own, self.derived.T @ own])
