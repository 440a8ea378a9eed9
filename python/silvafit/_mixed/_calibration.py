"""The effects of new levels from a few trees, with everything that was fitted held.

With the new effects written σu, u standard normal, and the trees' columns M for the fitted
coefficients θ and Z for u, their weights W and residuals r = y − Mθ̂:

    û = A⁻¹Z'Wr,   A = I + Z'WZ,   which is the BLUP DZ'(ZDZ' + R)⁻¹r.

Its error is a normal with covariance σ²A⁻¹, less H'(θ − θ̂) with H = M'WZA⁻¹: what θ̂ gets wrong
about these trees, û makes up for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._design import Rows
from .._design._levelled import Levelled
from .._engine import Block
from .._errors import DataError, DataWarning, warn
from .._native import core
from .._table import Source
from ._estimate import Estimate
from ._terms import Term, column_sums, fitted_terms
from ._unknown import new_levels


@dataclass(frozen=True)
class Trees:
    """Complete rows, with their weights and a column of residuals for each response."""

    source: Source
    precisions: Floats
    residuals: Floats


class Calibration:
    """`levels` has the new levels of each part, and `effects` û for each response. `leverage` has
    the rows of H that are not zero, which are those of the coefficients `touched`."""

    def __init__(self, estimate: Estimate, samples: Sequence[Trees]) -> None:
        self._estimate = estimate
        self.levels = _new_levels(estimate, samples)
        shapes = [(len(own), self._part(number).width) for number, own in self.levels.items()]
        self._layout = core.Layout(shapes)
        *self._starts, self.size = np.cumsum([0] + [a * b for a, b in shapes]).tolist()
        self.solution = self._solved(samples)
        self.effects = self.solution.coefficients
        products = sum(self._cross_products(trees) for trees in samples)
        self.touched = np.flatnonzero(np.any(products, axis=1))
        self.leverage = self.solution.solve(np.asarray(products)[self.touched].T).T

    def terms(self, rows: Rows) -> list[Term]:
        """Z at any rows."""
        terms = []
        for (number, levels), start in zip(self.levels.items(), self._starts, strict=True):
            part = self._part(number)
            assert part.grouping is not None
            codes = rows.crossed(part.grouping.variables).recode(levels)
            values = self._estimate.values[number]
            terms.append(new_levels(part, values, codes, len(levels), start))
        return terms

    def design(self, rows: Rows) -> core.Design:
        blocks = [term.block(k, rows) for k, term in enumerate(self.terms(rows))]
        return core.Design(self._layout, rows.n, blocks)

    def effect(self, name: str) -> Iterator[tuple[Sequence[str], Floats]]:
        """The new levels of the random effect of this name, and the functionals of û for them."""
        for (number, levels), start in zip(self.levels.items(), self._starts, strict=True):
            part = self._part(number)
            if name in part.effects():
                own = part.effects()[name] @ part.variances.new_level(self._estimate.values[number])
                functionals = np.zeros((self.size, len(levels)))
                block = np.kron(np.eye(len(levels)), own[:, None])
                functionals[start : start + len(block)] = block
                yield levels, functionals

    def _part(self, number: int) -> Levelled:
        part = self._estimate.design.penalised[number]
        assert isinstance(part, Levelled)
        return part

    def _solved(self, samples: Sequence[Trees]) -> core.Solution:
        """A mixed model of the residuals with no fixed effects, and every variance held at σ²."""
        threads = self._estimate.threads
        blocks = [
            [x.block(k, own) for k, x in enumerate(self.terms(own))] for own in _rows(samples)
        ]
        design = core.Design(
            self._layout,
            sum(trees.source.n for trees in samples),
            [_stacked(same) for same in zip(*blocks, strict=True)],
        )
        residuals = np.concatenate([trees.residuals for trees in samples])
        precisions = np.concatenate([trees.precisions for trees in samples])
        products = design.cross_products(list(residuals.T), precisions, None, 1, threads)
        priors = [core.diagonal_prior(np.ones((self._part(n).width, 1)), True) for n in self.levels]
        model = core.MixedModel(priors, np.zeros(self.size, bool), False, None, None, [])
        return model.fit(products, ([np.ones(1)] * len(priors), np.ones(1)), False, 0, threads)

    def _cross_products(self, trees: Trees) -> Floats:
        """M'WZ, in the core's coordinates."""
        rows, coordinates = Rows(trees.source), self._estimate.coordinates
        fitted = list(fitted_terms(self._estimate, rows))
        products = np.zeros((coordinates.own_size, self.size))
        for term in self.terms(rows):
            assert term.codes is not None
            chosen, (count, width) = np.flatnonzero(term.codes >= 0), term.shape
            weights = (term.loadings(rows) * trees.precisions[:, None])[chosen]
            levels = term.codes[chosen].astype(np.intp)
            for j in range(width if len(chosen) else 0):
                products[:, term.span][:, j::width] = column_sums(
                    fitted, coordinates.own_size, rows, chosen, weights[:, j], levels, count
                )
        return coordinates.functionals(products)


def check_informative(estimate: Estimate, source: Source) -> None:
    """Say which trees cannot calibrate anything."""
    rows, new = Rows(source), np.zeros(source.n, bool)
    for number, part in estimate.design.penalised.items():
        if isinstance(part, Levelled) and part.random and part.grouping:
            new |= part.grouping.codes(rows) < 0
        elif np.any(part.unknown_variance(rows, estimate.values[number])):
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


def _rows(samples: Sequence[Trees]) -> list[Rows]:
    return [Rows(trees.source) for trees in samples]


def _new_levels(estimate: Estimate, samples: Sequence[Trees]) -> dict[int, tuple[str, ...]]:
    found = {}
    for number, part in estimate.design.penalised.items():
        if isinstance(part, Levelled) and part.random and part.grouping:
            fitted, variables = set(part.grouping.levels), part.grouping.variables
            given = (level for rows in _rows(samples) for level in rows.crossed(variables).levels)
            found[number] = tuple(dict.fromkeys(x for x in given if x not in fitted))
    return {number: levels for number, levels in found.items() if levels}


def _stacked(blocks: Sequence[Block]) -> Block:
    """One block for the rows of several samples."""

    def joined(columns: Sequence[Any]) -> Any:
        return None if columns[0] is None else np.concatenate(columns)

    margins = [
        (same[0][0], [joined(x) for x in zip(*(columns for _, columns in same), strict=True)])
        for same in zip(*(block[2] for block in blocks), strict=True)
    ]
    return blocks[0][0], joined([block[1] for block in blocks]), margins
