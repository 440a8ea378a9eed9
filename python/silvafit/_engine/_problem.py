"""A mixed model as the engine takes it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Codes, Floats
from .._native import core
from ._coordinates import Block, Coordinates

# Each part's values (empty for fixed effects), and each residual group's relative variance.
Ratios = tuple[list[Floats], Floats]

_VALUES_AT_ONCE = 1 << 24


@dataclass(frozen=True)
class Problem:
    """Columns, priors and responses.

    `priors` has None for a fixed part. `fixed` lists the fixed coefficients to estimate, in the
    order in which they claim a direction if some are aliased; all others are held at zero.
    `indicators` are further columns whose cross-products are wanted. Column 0 is all ones.
    `targets` (responses × targets) says whose likelihood chooses the variances; None is the sum.
    """

    coordinates: Coordinates
    rows: int
    blocks: Sequence[Block]
    priors: Sequence[core.Prior | None]
    fixed: Sequence[int]
    responses: Sequence[Floats]
    weights: Floats | None
    ml: bool
    threads: int
    indicators: Sequence[int] = ()
    groups: Codes | None = None
    group_count: int = 1
    targets: Floats | None = None

    # The methods below are all that reads the rows.

    def cross_products(
        self, coordinates: Coordinates, taken_out: Floats | None = None
    ) -> core.CrossProducts:
        """Of the responses, or of what some coefficients leave of them."""
        design = coordinates.design(self.rows, self.blocks)
        responses = self.responses if taken_out is None else self._left(design, taken_out)
        return design.cross_products(
            responses, self.weights, self.groups, self.group_count, self.threads
        )

    def roots(self, coordinates: Coordinates, taken_out: Floats) -> list[Floats]:
        """For each residual group, a triangle with the cross-products of its rows."""
        design = coordinates.design(self.rows, self.blocks)
        return design.row_roots(
            self._left(design, taken_out), self.weights, self.groups, self.group_count, self.threads
        )

    def _left(self, design: core.Design, taken_out: Floats) -> list[Floats]:
        # The intercept goes first and alone: that is exact where it dwarfs the rest.
        rest = taken_out.copy()
        rest[0] = 0
        fitted = design.multiply(rest, self.threads).T
        return [y - b - own for y, b, own in zip(self.responses, taken_out[0], fitted, strict=True)]

    def squares(self, combinations: Floats) -> Floats:
        """The weighted sums of squares of combinations of the model's own columns."""
        design = self.coordinates.own_design(self.rows, self.blocks)
        step, sums = max(1, _VALUES_AT_ONCE // self.rows), []
        for first in range(0, combinations.shape[1], step):
            squares = np.square(
                design.multiply(combinations[:, first : first + step], self.threads)
            )
            sums.append(squares.sum(axis=0) if self.weights is None else self.weights @ squares)
        return np.concatenate(sums)

    def fitted(self, coordinates: Coordinates, coefficients: Floats) -> Floats | None:
        """None where the rows are too many to keep a value for each."""
        return coordinates.design(self.rows, self.blocks).multiply(coefficients, self.threads)


def is_ml(method: str) -> bool:
    if not isinstance(method, str) or method.upper() not in ("REML", "ML"):
        raise ValueError(f"method must be 'REML' or 'ML', not {method!r}.")
    return method.upper() == "ML"
