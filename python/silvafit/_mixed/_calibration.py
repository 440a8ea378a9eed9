"""The effects of new levels from a few trees, with everything that was fitted held.

With the new effects written σu, u standard normal, and the trees' columns M for the fitted
coefficients θ and Z for u, their weights W and residuals r = y − Mθ̂:

    û = A⁻¹Z'Wr,   A = I + Z'WZ,   which is the BLUP DZ'(ZDZ' + R)⁻¹r.

Its error is a normal with covariance σ²A⁻¹, less H'(θ − θ̂) with H = M'WZA⁻¹: what θ̂ gets wrong
about these trees, û makes up for. Only these sums are kept, and not the trees.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, Positions
from .._design import Diagonal, Grouping, Levelled, ModelMatrix, Rows
from .._errors import DataError, DataWarning, warn
from .._memory import allowance
from .._native import core
from .._table import Source
from ._estimate import Estimate

# A sparse matrix: the rows, columns and values of its entries.
_Entries = tuple[Positions, Positions, Floats]


@dataclass(frozen=True)
class Trees:
    """Complete rows, with their weights and a column of residuals for each response."""

    source: Source
    precisions: Floats
    residuals: Floats


class NewLevels(ModelMatrix):
    """Z: random parts whose coefficients have unit prior variance over σ²."""

    def __init__(self, penalised_parts: Sequence[Levelled]) -> None:
        super().__init__(penalised_parts)
        self.penalised_parts = list(penalised_parts)
        self.values = [np.ones(1)] * len(penalised_parts)


@dataclass(eq=False)
class Calibration:
    """Each part of `z` has the new levels of one of the fit's parts, `continued`. Of its `n`
    trees, `solution` has A and û, `right` is Z'Wr and `squares` r'Wr. Z'WM is in compressed rows:
    each runs from its place in `starts`, and has the `products` with the coefficients `touched`."""

    z: NewLevels
    continued: Positions
    n: int
    solution: core.Solution
    right: Floats
    squares: Floats
    starts: Positions
    touched: Positions
    products: Floats

    @cached_property
    def leverage(self) -> core.SparseRows:
        """H'. A new level has the coefficients of its own trees, and of every new level that
        trees link it to."""
        width = int(self.touched.max(initial=-1)) + 1
        products = core.SparseRows(width, self.starts, self.touched, self.products)
        try:
            return self.solution.solve_sparse(products, allowance() / 32)
        except ValueError:
            raise DataError(
                "these trees link too many new levels with too many fitted ones for the memory "
                "here. Calibrate fewer at a time, each time from the plain fit, or fit again "
                "with hold=."
            ) from None

    def levels_of(self, number: int) -> Grouping | None:
        places = np.flatnonzero(self.continued == number)
        return self.z.penalised_parts[places[0]].grouping if len(places) else None

    def ranef(self, estimate: Estimate, direction: Floats, name: str) -> Iterator[dict[str, Any]]:
        """The level, estimate and se of the new levels of the random effect of this name."""
        effects, threads = self.solution.coefficients @ direction[:, None], estimate.threads
        for k, part in enumerate(self.z.penalised_parts):
            if name not in part.effects():
                continue
            count = part.shape[0]
            margin = None, [np.full(count, weight) for weight in part.effects()[name]]
            block = core.Link(k, None, None), np.arange(count, dtype=np.int32), [margin]
            z, nothing = (
                self.z.coordinates.design(count, [block]),
                estimate.coordinates.design(count, []),
            )
            variances = self.solution.row_variances(z, threads)
            variances += estimate.solution.row_variances(nothing, threads, None, (z, self.leverage))
            yield {
                "level": part.level_columns()["level"],
                "estimate": z.multiply(effects, threads)[:, 0],
                "se": np.sqrt(estimate.sigma2(direction) * variances),
            }


def calibration_of(estimate: Estimate, trees: Trees, earlier: Calibration | None) -> Calibration:
    """From these trees and the earlier ones: a mixed model of their residuals with no fixed
    effects, and every variance held at σ²."""
    rows, threads = Rows(trees.source), estimate.threads
    parts = new_parts(estimate, rows, earlier)
    z = NewLevels(list(parts.values()))
    sums = z.columns(rows).cross_products(
        list(trees.residuals.T), trees.precisions, None, 1, threads
    )
    columns, products = estimate.columns(rows), []
    for k, part in enumerate(z.parts):
        ((codes, _),), (count, width) = z.places(k, rows, np.ones(1)), part.shape
        loadings = z.unknown_loadings(k, Rows(rows.source, random=False), np.ones(1), np.eye(width))
        for j, x in enumerate(loadings.T):
            by_level = columns.group_sums((x * trees.precisions, np.asarray(codes), count))
            places = z.coordinates.starts[k] + j + width * np.arange(count)
            products.append(_entries(places, *by_level.arrays()))
    n = rows.n
    if earlier:
        # Earlier levels come first in their parts.
        starts = dict(zip(parts, z.coordinates.starts, strict=False))
        sizes = zip(earlier.continued, np.diff(earlier.z.coordinates.starts), strict=True)
        places = np.concatenate([starts[number] + np.arange(size) for number, size in sizes])
        _, tiles, values = earlier.solution.state()["cross_products"]
        tiles[:, [0, 2]] = places[tiles[:, [0, 2]]]
        right, n = np.zeros_like(sums.my[0]), n + earlier.n
        right[places] = earlier.right
        moved = z.coordinates.shapes, tiles, values
        sums.add(core.CrossProducts(moved, [right], [earlier.squares], np.full(1, earlier.n), 0.0))
        products.append(_entries(places, earlier.starts, earlier.touched, earlier.products))
    priors = [part.variances.prior() for part in parts.values()]
    model = core.MixedModel(priors, np.zeros(z.coordinates.size, bool), False, None, None, [])
    solution = model.fit(sums, (z.values, np.ones(1)), False, 0, threads)
    whole = _compressed(products, z.coordinates.size, estimate.coordinates.size)
    found = Calibration(z, np.array(list(parts)), n, solution, sums.my[0], sums.yy[0], *whole)
    _ = found.leverage  # One that is too large is refused here, and not at a prediction.
    return found


def _entries(rows: Positions, starts: Positions, columns: Positions, values: Floats) -> _Entries:
    return np.repeat(rows, np.diff(starts)), columns, values


def _compressed(entries: Sequence[_Entries], height: int, width: int) -> _Entries:
    """The sum of some sparse matrices, as its rows' starts, its columns and its values."""
    rows, columns, values = (np.concatenate(x) for x in zip(*entries, strict=True))
    cells, places = np.unique(rows * width + columns, return_inverse=True)
    starts = np.searchsorted(cells, width * np.arange(height + 1))
    return starts, cells % width, np.bincount(places, values).astype(float)


def new_parts(estimate: Estimate, rows: Rows, earlier: Calibration | None) -> dict[int, Levelled]:
    """The fit's random parts at the levels that it lacks. An earlier basis stays, since its sums
    are in that one, and another processor may find another."""
    before = dict(zip(earlier.continued, earlier.z.penalised_parts, strict=True)) if earlier else {}
    parts = {}
    for number, part in estimate.design.penalised.items():
        if not (part.random and part.tensor and part.grouping):
            continue
        variables, fitted, old = (
            part.grouping.variables,
            set(part.grouping.levels),
            before.get(number),
        )
        given = (x for x in rows.crossed(variables).levels if x not in fitted)
        if levels := tuple(
            dict.fromkeys([*(old.grouping.levels if old and old.grouping else ()), *given])
        ):
            root, width = np.asarray(estimate.new_levels[number]), part.shape[1]
            effects = old.effects() if old else {x: row @ root for x, row in part.effects().items()}
            basis = old.basis if old else estimate.new_basis(number)
            prior = Diagonal(np.ones((width, 1)), [part.term])
            grouping = Grouping(variables, levels)
            parts[number] = Levelled(
                part.term, part.tensor, width, prior, basis, grouping, None, True, effects
            )
    return parts


def check_informative(estimate: Estimate, source: Source) -> None:
    """Say which trees cannot calibrate anything."""
    rows, new = Rows(source), np.zeros(source.n, bool)
    unknown = estimate.unknown_loadings(rows)
    for number, part in estimate.design.penalised.items():
        if part.random and part.tensor and part.grouping:
            new |= part.grouping.codes(rows) < 0
        elif number in unknown and unknown[number].any():
            raise DataError(
                f"some of these trees have a time that {part.term} did not fit. calibrate "
                "estimates new levels of grouping factors; for new times use sf.Calibrator."
            )
    if not new.any():
        raise DataError(
            "these trees have no new level of a random term, so there is nothing to calibrate. To "
            "add trees to levels that were fitted, fit again with hold=."
        )
    if not new.all():
        warn(
            f"{int((~new).sum()):,} of {source.n:,} trees (the first is row "
            f"{source.position(int(new.argmin()))}) have only levels that were fitted, and are not "
            "used: those keep their BLUPs.",
            DataWarning,
        )
