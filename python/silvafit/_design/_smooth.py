"""A smooth with its `by`: which curves there are, and which variances they share."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._errors import DataError, FormulaError
from .._formula import Smooth, Term
from ._banded import Banded, suits_band
from ._codings import Coding, balanced_by, from_reference, summing_to_zero
from ._fixed import FixedEffects
from ._levelled import Levelled
from ._part import Independent, Sparse, Variances
from ._products import Columns, Margin, Product, Variable, label_of
from ._rows import Cells, Grouping, Rows
from ._surfaces import Piece, surface_of

_MOST_COEFFICIENTS = 2_000_000
_MOST_VARIANCES = 1_000


def with_common_curves(terms: Iterable[Term], rows: Rows) -> list[Term]:
    """Put before each set of deviations their common curve, unless the formula has it."""
    terms = list(terms)
    labels = {term.label for term in terms}
    complete: list[Term] = []
    for term in terms:
        if isinstance(term, Smooth) and (term.random or term.contrast):
            plain = replace(
                term, by=rows.split(term.by)[1], random=False, contrast=None, shared=True
            )
            if plain.label not in labels:
                labels.add(plain.label)
                complete.append(plain)
        complete.append(term)
    return complete


class SmoothTerm:
    def __init__(
        self, term: Smooth, rows: Rows, balancing: Sequence[int] | None, banded: bool
    ) -> None:
        """`balancing` has, for each piece, the level whose deviation balances the others."""
        factors, numbers = rows.split(term.by)
        self.term = term
        self.label = term.label
        self.grouping = rows.learn(factors) if factors else None
        self.cells = Cells((self.grouping,) if self.grouping else ())
        self.multiplier: Product = tuple(map(Variable, numbers))
        self.banded = banded and not factors and suits_band(term)
        self.surface = surface_of(term, rows, rotated=not self.banded)
        self.parts: list[Levelled | Banded] = [
            self._part(piece, self._coding(balancing[i] if balancing else 0))
            for i, piece in enumerate(self.surface.pieces)
        ]
        if self.banded:
            self._coding(0)
            names = [f"{self.label}[{x.label}]" for x in term.covariates]
            self.parts = [
                Banded(self.label, self.surface.margins, term.order, self.multiplier, names)
            ]
        if term.random:
            self.parts += [self._random_column(product) for product in self.surface.free]

    @property
    def centred(self) -> bool:
        """Whether its curves are reported less their means."""
        return not self.multiplier and not self.term.random

    def add_level_means(self, fixed: FixedEffects) -> bool:
        """Whether it had to add them."""
        return self.centred and () in self.surface.free and fixed.add_level_means(self.cells)

    def add_unpenalised(self, fixed: FixedEffects) -> None:
        for product in () if self.term.random else self.surface.free:
            if product or self.multiplier:
                summed = self.term.contrast is not None
                fixed.add_unpenalised(
                    product + self.multiplier, self.cells, self.label, summed=summed
                )

    def _coding(self, balancing: int) -> Coding | None:
        term = self.term
        if not (term.reference is not None or term.contrast or term.random or not term.shared):
            return None
        grouping = self._factor_of_two_levels()
        if term.reference is not None:
            if term.reference not in grouping.levels:
                raise DataError(
                    f"reference={term.reference!r} in {self.label} is not a level of "
                    f"{grouping.label!r}, which has {', '.join(map(repr, grouping.levels[:12]))}."
                )
            return from_reference(grouping.size, grouping.levels.index(term.reference))
        if term.contrast is None:
            return None
        return (
            summing_to_zero(grouping.size) if term.shared else balanced_by(grouping.size, balancing)
        )

    def _factor_of_two_levels(self) -> Grouping:
        if self.grouping is None:
            by = self.term.by[0].label
            raise FormulaError(
                f"{self.label} has an option that compares levels, but {by!r} holds numbers. If "
                f"they name groups, write by=factor({by})."
            )
        if self.grouping.size < 2 and (self.term.contrast or self.term.random):
            raise DataError(f"{self.label} needs at least 2 levels, but the rows used have 1.")
        return self.grouping

    def _part(self, piece: Piece, coding: Coding | None) -> Levelled:
        width = piece.basis.shape[1]
        if (count := self.cells.size * width) > _MOST_COEFFICIENTS:
            raise DataError(
                f"{self.label} has {count:,} coefficients, and the limit is "
                f"{_MOST_COEFFICIENTS:,}. Use a smaller k, or fewer levels."
            )
        margins: list[Margin] = [Columns([self.multiplier])] if self.multiplier else []
        return Levelled(
            self.label,
            [*margins, *piece.margins],
            width,
            self._variances(piece, coding),
            piece.basis,
            self.grouping,
            coding,
            self.term.random,
        )

    def _variances(self, piece: Piece, coding: Coding | None) -> Variances:
        names = [self.label + suffix for suffix in piece.suffixes]
        if self.term.shared or self.grouping is None:
            return Independent(piece.table, names)
        names = [f"{name}[{level}]" for level in self.grouping.levels for name in names]
        if len(names) * len(self.surface.pieces) > _MOST_VARIANCES:
            raise DataError(
                f"{self.label} would have over {_MOST_VARIANCES:,} variances with shared=False. "
                "Let its levels share their smoothness."
            )
        if self.term.contrast and coding:
            return _summing_to_zero(piece.table, names, coding)
        return Independent(piece.table, names, shared=False)

    def _random_column(self, product: Product) -> Levelled:
        # In te and ti a covariate's bare name already belongs to its margin's penalty.
        prefix = "linear " if product and self.term.kind in ("te", "ti") else ""
        name = f"{self.label}[{prefix}{label_of(product) or 1}]"
        margin, one = Columns([product + self.multiplier]), np.ones((1, 1))
        variances = Independent(one, [name])
        return Levelled(
            self.label, [margin], 1, variances, None, self.grouping, None, True, {name: one[0]}
        )


def _summing_to_zero(table: Floats, names: Sequence[str], coding: Coding) -> Sparse:
    """Deviations with their own variances, conditioned on summing to zero."""
    width, count = table.shape
    entries = [
        (level * count + j, a * width + i, b * width + i, u * v * table[i, j])
        for level, row in enumerate(coding.rows)
        for a, u in row
        for b, v in row
        if a >= b
        for i, j in zip(*np.nonzero(table), strict=True)
    ]
    return Sparse(names, *map(np.array, zip(*entries, strict=True)))
