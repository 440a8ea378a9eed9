"""A smooth: its free columns and penalised pieces, the curves that its `by` gives, and their
variances."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._arrays import Floats
from .._errors import DataError, FormulaError
from .._formula import Smooth, Term
from ._banded import Banded
from ._codings import Coding, balanced_by, from_reference, summing_to_zero
from ._fixed import FixedEffects
from ._margins import Columns, Margin, Product, Spectrum, SplineCurve, Splines, Variable, label_of
from ._part import Diagonal, Levelled, Sparse, VarianceStructure
from ._rows import Cells, Grouping, Rows

_MOST_COEFFICIENTS = 2_000_000
_MOST_VARIANCES = 1_000


@dataclass(frozen=True)
class Piece:
    """The row tensor of `margins` times `basis`. Each column of `table` is a diagonal penalty,
    whose variance is named by the term's label and a suffix."""

    margins: Sequence[Margin]
    basis: Floats
    table: Floats
    suffixes: Sequence[str]


@dataclass(frozen=True)
class Surface:
    """`free` lists the unpenalised columns by rising degree; the constant is the empty product."""

    free: Sequence[Product]
    margins: Sequence[Splines]
    pieces: Sequence[Piece]


def surface_of(term: Smooth, rows: Rows, *, rotated: bool) -> Surface:
    """A tensor that is not to be `rotated` gets no pieces."""
    return _anova(term, rows) if term.kind == "psanova" else _tensor(term, rows, rotated)


def _tensor(term: Smooth, rows: Rows, rotated: bool) -> Surface:
    pure = term.kind == "ti"
    margins = [Splines.learn(term, i, k, rows) for i, k in enumerate(term.k)]
    constraints, centres = _constraints(margins, rows) if pure else _no_constraints(margins)
    spectra = [
        Spectrum.of(*margin) for margin in zip(margins, term.order, constraints, strict=True)
    ]
    choices = [
        _free_columns(*margin, pure) for margin in zip(margins, spectra, centres, strict=True)
    ]
    free: list[Product] = [tuple(itertools.chain(*x)) for x in itertools.product(*choices)]
    return Surface(
        sorted(free, key=len), margins, [_rotated(term, margins, spectra)] if rotated else []
    )


def _constraints(
    margins: Sequence[Splines], rows: Rows
) -> tuple[Sequence[Floats | None], list[float]]:
    """Each margin's column sums, and the mean at which its straight line then passes zero."""

    def sums(some: Rows) -> list[Floats]:
        offsets = [(some.numbers(m.covariate) - m.middle).sum() for m in margins]
        return [*(margin.column_sums(some) for margin in margins), np.array(offsets)]

    *columns, offsets = rows.total(sums)
    return columns, [
        m.middle + float(x) / rows.count for m, x in zip(margins, offsets, strict=True)
    ]


def _no_constraints(margins: Sequence[Splines]) -> tuple[Sequence[Floats | None], list[float]]:
    return [None] * len(margins), [margin.middle for margin in margins]


def _rotated(term: Smooth, margins: Sequence[Splines], spectra: Sequence[Spectrum]) -> Piece:
    pairs = zip(margins, spectra, strict=True)
    vectors = [margin.unwrapped(np.hstack([s.free, s.penalised])) for margin, s in pairs]
    table = _table([np.concatenate([np.zeros(s.free.shape[1]), s.eigenvalues]) for s in spectra])
    kept = table.any(axis=1)
    suffixes = [f"[{x.label}]" for x in term.covariates] if len(margins) > 1 else [""]
    return Piece(margins, reduce(_kronecker, vectors)[:, kept], table[kept], suffixes)


def _free_columns(splines: Splines, spectrum: Spectrum, centre: float, pure: bool) -> list[Product]:
    covariate = splines.covariate
    columns: list[Product] = []
    for power, coefficients in enumerate(spectrum.free.T, start=pure):
        if power == 0:
            columns.append(())
        elif power == 1 and splines.degree > 0:
            columns.append((Variable(covariate, centre),))
        else:
            name = f"B({covariate.label}; {splines.k}, {splines.degree})^{power}"
            columns.append((SplineCurve(splines, coefficients, name + "*" * pure),))
    return columns


def _anova(term: Smooth, rows: Rows) -> Surface:
    x, z = (covariate.label for covariate in term.covariates)
    main = [Splines.learn(term, i, k, rows) for i, k in enumerate(term.k)]
    a, b = (Splines.learn(term, i, k, rows) for i, k in enumerate(term.ki))
    line_a, line_b = (Variable(splines.covariate, splines.middle) for splines in main)
    of_a, of_b = Spectrum.of(a, 2), Spectrum.of(b, 2)
    both = _table([of_a.eigenvalues, of_b.eigenvalues])
    combine = np.sum if term.penalty == "sum" else np.prod

    def piece(margins: Sequence[Margin], spectrum: Spectrum, name: str) -> Piece:
        return Piece(margins, spectrum.penalised, spectrum.eigenvalues[:, None], [f"[{name}]"])

    basis = _kronecker(of_a.penalised, of_b.penalised)
    pieces = [
        piece([main[0]], Spectrum.of(main[0], 2), f"f({x})"),
        piece([main[1]], Spectrum.of(main[1], 2), f"f({z})"),
        piece([Columns([(line_b,)]), a], of_a, f"g({x}):{z}"),
        piece([Columns([(line_a,)]), b], of_b, f"{x}:g({z})"),
        Piece([a, b], basis, combine(both, axis=1, keepdims=True), [f"[t({x}, {z})]"]),
    ]
    return Surface([(), (line_a,), (line_b,), (line_a, line_b)], main, pieces)


def _table(eigenvalues: Sequence[Floats]) -> Floats:
    """Every combination of one eigenvalue from each margin, the last varying fastest."""
    places = np.indices([len(values) for values in eigenvalues]).reshape(len(eigenvalues), -1)
    return np.column_stack([values[i] for values, i in zip(eigenvalues, places, strict=True)])


def _kronecker(a: Floats, b: Floats) -> Floats:
    return (a[:, None, :, None] * b[None, :, None, :]).reshape(len(a) * len(b), -1)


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
        self.surface = surface_of(term, rows, rotated=not banded)
        self.parts: list[Levelled | Banded] = [
            self._part(piece, self._coding(balancing[i] if balancing else 0))
            for i, piece in enumerate(self.surface.pieces)
        ]
        if banded:
            names = [f"{self.label}[{x.label}]" for x in term.covariates]
            self.parts = [
                Banded(
                    self.label,
                    self.surface.margins,
                    term.order,
                    self.multiplier,
                    names,
                    self.grouping,
                )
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

    def _variances(self, piece: Piece, coding: Coding | None) -> VarianceStructure:
        names = [self.label + suffix for suffix in piece.suffixes]
        if self.term.shared or self.grouping is None:
            return Diagonal(piece.table, names)
        names = [f"{name}[{level}]" for level in self.grouping.levels for name in names]
        if len(names) * len(self.surface.pieces) > _MOST_VARIANCES:
            raise DataError(
                f"{self.label} would have over {_MOST_VARIANCES:,} variances with shared=False. "
                "Let its levels share their smoothness."
            )
        if self.term.contrast and coding:
            return _summing_to_zero(piece.table, names, coding)
        return Diagonal(piece.table, names, shared=False)

    def _random_column(self, product: Product) -> Levelled:
        # In te and ti a covariate's bare name already belongs to its margin's penalty.
        prefix = "linear " if product and self.term.kind in ("te", "ti") else ""
        name = f"{self.label}[{prefix}{label_of(product) or 1}]"
        margin, one = Columns([product + self.multiplier]), np.ones((1, 1))
        variances = Diagonal(one, [name])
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
