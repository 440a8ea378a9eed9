"""Each kind of smooth as free columns and penalised pieces, before any `by`."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._arrays import Floats
from .._formula import Smooth
from ._products import Columns, Curve, Margin, Product, Variable
from ._rows import Rows
from ._splines import Spectrum, Splines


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
    spectra = [Spectrum.of(*own) for own in zip(margins, term.order, constraints, strict=True)]
    choices = [_free_columns(*own, pure) for own in zip(margins, spectra, centres, strict=True)]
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
            columns.append((Curve(splines, coefficients, name + "*" * pure),))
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
    places = np.indices([len(own) for own in eigenvalues]).reshape(len(eigenvalues), -1)
    return np.column_stack([own[i] for own, i in zip(eigenvalues, places, strict=True)])


def _kronecker(a: Floats, b: Floats) -> Floats:
    return (a[:, None, :, None] * b[None, :, None, :]).reshape(len(a) * len(b), -1)
