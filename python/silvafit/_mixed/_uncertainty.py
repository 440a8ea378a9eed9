"""A mixed model's errors, in the forms that totals and simulations take."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Positions
from .._design import DrawnPart, Rows, drawn_sum
from .._model import Error, Shared
from .._native import core, thread_count
from .._simulation import Normals, Simulator
from ._calibration import Calibration
from ._estimate import Estimate

_FEW_SUMS = 1 << 21


@dataclass(frozen=True)
class SolvedError(Error):
    """σ²·g'C⁻¹g, for the C that `solution` has factored and each sum g of the rows of `columns`."""

    solution: core.Solution
    sigma2: float
    columns: core.Design
    leverage: tuple[core.Design, core.SparseRows] | None = None

    def of_sums(self, weights: Floats, groups: Positions, count: int) -> Floats:
        sums = weights, np.where(weights, groups, -1), count
        return self.sigma2 * self.solution.row_variances(
            self.columns, thread_count(), sums, self.leverage
        )

    def summed(self, weights: Floats, cells: Positions, count: int) -> Error:
        """The sums are kept unless they are hardly fewer than the trees, or take much more room."""
        large = count * self.columns.row_width() > 4 * len(cells) + _FEW_SUMS
        if self.leverage or large or 2 * count > len(cells):
            return super().summed(weights, cells, count)
        return _SolvedSums(
            self.solution, self.sigma2, self.columns.group_sums((weights, cells, count))
        )


@dataclass(frozen=True)
class _SolvedSums(Error):
    solution: core.Solution
    sigma2: float
    rows: core.SparseRows

    def of_sums(self, weights: Floats, groups: Positions, count: int) -> Floats:
        sums = weights, np.where(weights, groups, -1), count
        return self.sigma2 * self.solution.sparse_variances(self.rows, sums, thread_count())


@dataclass(frozen=True)
class UnknownEffects:
    """Those of part `number`, as `drawn` has them with standard normal coefficients, over σ. Where
    its levels are times, `carry` has each one's correlation with the one before."""

    number: int
    term: str
    drawn: DrawnPart
    loadings: Floats
    carry: Floats | None

    def error(self, sigma: float) -> Shared:
        levels = np.maximum(np.asarray(self.drawn.codes), 0).astype(np.intp)
        return Shared(sigma * self.loadings, levels, self.carry)

    def draw(self, simulator: Simulator, owner: int, sigma: float) -> Any:
        def fill(normals: Normals, wanted: Positions) -> Floats:
            draws: Floats = sigma * normals(math.prod(self.drawn.shape))
            for level, carry in enumerate(() if self.carry is None else self.carry):
                if carry:
                    draws[level] = carry * draws[level - 1] + math.sqrt(1 - carry**2) * draws[level]
            return draws[wanted]

        return drawn_sum(simulator, (owner, self.number), [self.drawn], fill)


def unknown_effects(
    estimate: Estimate, rows: Rows, calibration: Calibration | None
) -> Iterator[UnknownEffects]:
    """The random effects that neither the fit nor its calibration knows, and who shares them."""
    design = estimate.design
    for number, loadings in estimate.unknown_loadings(rows).items():
        part, values = design.penalised[number], estimate.values[number]
        sides = [x for x, _ in design.places(number, rows, values)] if rows.knows(part.term) else []
        if calibration and rows.knows(part.term) and (levels := calibration.levels_of(number)):
            loadings = loadings * (levels.codes(rows) < 0)[:, None]
        if not (unknown := loadings.any(axis=1)).any():
            continue
        codes, carry = part.sharing(rows, np.asarray(unknown), values, sides)
        shape = int(codes.max()) + 1, part.shape[1]
        if part.tensor:
            drawn = DrawnPart(0, shape, part.tensor, codes, None, estimate.new_basis(number))
        else:
            drawn = DrawnPart(0, shape, (), codes, loadings[:, 0])
        yield UnknownEffects(number, part.term, drawn, loadings, carry)
