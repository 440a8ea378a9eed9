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

import numpy as np

from .._arrays import Floats, Positions
from .._design import Diagonal, Grouping, Levelled, ModelMatrix, Rows
from .._errors import DataError, DataWarning, warn
from .._native import core
from .._table import Source
from ._estimate import Estimate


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
    trees, `solution` has A and û, `right` is Z'Wr and `squares` r'Wr. `products` has the rows of
    M'WZ that are not zero, which are those of the coefficients `touched`."""

    z: NewLevels
    continued: Positions
    n: int
    solution: core.Solution
    right: Floats
    squares: Floats
    touched: Positions
    products: Floats

    @cached_property
    def leverage(self) -> Floats:
        """The rows of H that are `touched`."""
        return self.solution.solve(self.products.T).T

    def levels_of(self, number: int) -> Grouping | None:
        places = np.flatnonzero(self.continued == number)
        return self.z.penalised_parts[places[0]].grouping if len(places) else None

    def effect(self, name: str) -> Iterator[tuple[Sequence[object], Floats]]:
        """The new levels of the random effect of this name, and the functionals of û for them."""
        for k, part in enumerate(self.z.penalised_parts):
            if name in part.effects():
                functionals = np.zeros((self.z.coordinates.size, part.shape[0]))
                combination = part.effects()[name][:, None]
                functionals[self.z.coordinates.span(k)] = np.kron(
                    np.eye(part.shape[0]), combination
                )
                yield part.level_columns()["level"], functionals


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
        by_effect = [
            columns.group_sums((x * trees.precisions, np.asarray(codes), count)) for x in loadings.T
        ]
        products.append(np.stack(by_effect, axis=2).reshape(-1, count * width))
    whole, n = np.hstack(products), rows.n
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
        whole[np.ix_(earlier.touched, places)] += earlier.products
    priors = [part.variances.prior() for part in parts.values()]
    model = core.MixedModel(priors, np.zeros(z.coordinates.size, bool), False, None, None, [])
    solution = model.fit(sums, (z.values, np.ones(1)), False, 0, threads)
    touched = np.flatnonzero(whole.any(axis=1))
    return Calibration(
        z, np.array(list(parts)), n, solution, sums.my[0], sums.yy[0], touched, whole[touched]
    )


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
