"""The means that a smooth's reported curves leave to the intercept or the level means."""

from collections.abc import Iterator, Mapping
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


def centrings_of(
    smooths: Mapping[str, SmoothTerm],
    numbers: Mapping[str, list[int]],
    fixed: FixedEffects,
    rows: Rows,
) -> dict[str, Centring]:
    """For each smooth that is centred. `numbers` are those of the smooths' penalised parts."""
    centred = [s for s in smooths.values() if s.centred and fixed.spans((), s.cells)]
    owned = [[part for part in fixed.parts if smooth.label in part.owners] for smooth in centred]

    def sums(some: Rows) -> list[Floats]:
        return [x for pair in zip(centred, owned, strict=True) for x in _level_sums(*pair, some)]

    totals, centrings = iter(rows.total(sums) if centred else ()), {}
    for smooth, free in zip(centred, owned, strict=True):
        counts, shares = next(totals)[:, None], []
        codings = [part.coding for part in smooth.parts] + [part.coding for part in free]
        for number, coding in zip(
            numbers[smooth.label] + [x.number for x in free], codings, strict=True
        ):
            own = next(totals)
            pooled = np.broadcast_to(own.sum(axis=0) / rows.count, own.shape)
            shares.append(_Share(number, pooled if smooth.term.contrast else own / counts, coding))
        centrings[smooth.label] = Centring(smooth.cells, shares, fixed.ones(smooth.cells))
    return centrings


def _level_sums(smooth: SmoothTerm, free: list[FixedPart], rows: Rows) -> Iterator[Floats]:
    """Each curve's number of rows, then its column sums in each penalised and each fixed part."""
    codes, levels = smooth.cells.codes(rows), smooth.cells.size

    def by_level(values: Floats | None) -> Floats:
        if codes is None:
            return np.array([rows.n if values is None else values.sum()], float)
        return np.bincount(codes, values, levels).astype(float)

    yield by_level(None)
    yield from (part.level_sums(rows) for part in smooth.parts)
    for part in free:
        sums = np.zeros((levels, len(part.products)))
        for j, product in enumerate(part.products):
            if part.owners[j] == smooth.label:
                sums[:, j] = by_level(values_of(product, rows))
        yield sums
