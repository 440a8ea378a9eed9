"""The means that a smooth's reported curves leave to the intercept or the level means."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from ._codings import Coding
from ._fixed import FixedEffects, FixedPart
from ._matrix import ModelMatrix
from ._rows import Cells, Rows
from ._smooth import SmoothTerm


@dataclass(frozen=True)
class Share:
    """The column means of part `number` for each curve, before the part's coding."""

    number: int
    means: Floats
    coding: Coding | None


@dataclass(frozen=True)
class Centring:
    """Each curve's mean over its fitted rows. Deviations that sum to zero take their means over
    all the rows, so that they still do."""

    cells: Cells
    shares: list[Share]
    indicators: tuple[FixedPart, int]

    def functionals(self, starts: tuple[int, ...]) -> Floats:
        """A column for each curve, whose product with the model's coefficients is its mean."""
        out = np.zeros((starts[-1], self.cells.size))
        for share in self.shares:
            weights = share.coding.dense() if share.coding else np.eye(self.cells.size)
            block = weights.T[:, None, :] * share.means.T[None, :, :]
            out[starts[share.number] : starts[share.number + 1]] = block.reshape(
                -1, self.cells.size
            )
        return out

    def indicator_columns(self, starts: tuple[int, ...]) -> list[int]:
        part, product = self.indicators
        first, width = starts[part.number] + product, len(part.products)
        return list(range(first, first + width * self.cells.size, width))


def centrings_of(
    matrix: ModelMatrix,
    smooths: Iterable[SmoothTerm],
    numbers: Callable[[str], list[int]],
    fixed: FixedEffects,
    rows: Rows,
) -> dict[str, Centring]:
    """For each smooth that is centred. `numbers` gives those of a smooth's penalised parts."""
    centred = [s for s in smooths if s.centred and fixed.spans((), s.cells)]
    if not centred:
        return {}
    parts = [*range(len(fixed.parts)), *(n for smooth in centred for n in numbers(smooth.label))]
    sums = rows.total(lambda some: matrix.columns(some, parts=parts).level_sums())
    centrings = {}
    for smooth in centred:
        ones, product = fixed.ones(smooth.cells)
        counts, shares = sums[ones.number][product][:, None], []
        masks: dict[int, Any] = dict.fromkeys(numbers(smooth.label), 1.0)
        for part in fixed.parts:
            if smooth.label in part.owners:
                masks[part.number] = [owner == smooth.label for owner in part.owners]
        for number, mask in masks.items():
            level_sums = sums[number].T.reshape(smooth.cells.size, -1) * mask
            pooled = np.broadcast_to(level_sums.sum(axis=0) / rows.count, level_sums.shape)
            means = pooled if smooth.term.contrast else level_sums / counts
            shares.append(Share(number, means, matrix.parts[number].coding))
        centrings[smooth.label] = Centring(smooth.cells, shares, (ones, product))
    return centrings
