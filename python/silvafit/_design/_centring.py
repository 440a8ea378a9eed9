"""The means that a smooth's reported curves leave to the intercept or the level means."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from ._codings import Coding
from ._fixed import FixedEffects, FixedPart
from ._products import values_of
from ._rows import Cells, Rows
from ._smooth import SmoothTerm


@dataclass(frozen=True)
class _Share:
    """The column means of part `number` for each curve, before the part's coding."""

    number: int
    means: Floats
    coding: Coding | None


@dataclass(frozen=True)
class Centring:
    """Each curve's mean over its fitted rows. Deviations that sum to zero take their means over
    all the rows, so that they still do."""

    cells: Cells
    shares: list[_Share]
    indicators: tuple[FixedPart, int]

    @classmethod
    def learn(
        cls, smooth: SmoothTerm, numbers: list[int], fixed: FixedEffects, rows: Rows
    ) -> "Centring | None":
        """`numbers` are those of the smooth's penalised parts. None if it is not centred."""
        if not smooth.centred or not fixed.spans((), smooth.cells):
            return None
        codes, levels = smooth.cells.codes(rows), smooth.cells.size

        def level_sums(values: Floats | None) -> Floats:
            if codes is None:
                return np.array([rows.n if values is None else values.sum()], float)
            return np.bincount(codes, values, levels).astype(float)

        counts = level_sums(None)[:, None]

        def share(number: int, sums: Floats, coding: Coding | None) -> _Share:
            pooled = np.broadcast_to(sums.sum(axis=0) / rows.n, sums.shape)
            return _Share(number, pooled if smooth.term.contrast else sums / counts, coding)

        shares = [
            share(number, part.level_sums(rows), part.coding)
            for number, part in zip(numbers, smooth.parts, strict=True)
        ]
        for own in fixed.parts:
            if smooth.label in own.owners:
                sums = np.zeros((levels, len(own.products)))
                for j, product in enumerate(own.products):
                    if own.owners[j] == smooth.label:
                        sums[:, j] = level_sums(values_of(product, rows))
                shares.append(share(own.number, sums, own.coding))
        return cls(smooth.cells, shares, fixed.ones(smooth.cells))

    def functionals(self, starts: tuple[int, ...]) -> Floats:
        """A column for each curve, whose product with the model's coefficients is its mean."""
        out = np.zeros((starts[-1], self.cells.size))
        for share in self.shares:
            weights = share.coding.dense() if share.coding else np.eye(self.cells.size)
            own = weights.T[:, None, :] * share.means.T[None, :, :]
            out[starts[share.number] : starts[share.number + 1]] = own.reshape(-1, self.cells.size)
        return out

    def indicator_columns(self, starts: tuple[int, ...]) -> list[int]:
        part, product = self.indicators
        first, width = starts[part.number] + product, len(part.products)
        return list(range(first, first + width * self.cells.size, width))
