"""A B-spline curve never falls, even on its straight continuations, if its coefficients do not."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Floats
from .._engine import Solved, constrained
from .._errors import DataError, DataWarning, FormulaError, warn
from .._formula import Smooth
from .._memory import check_size
from .._native import core
from ._design import Design
from ._margins import Columns, Product, SplineCurve, Splines, Variable
from ._part import Part
from ._rows import Grouping

_CONTRADICTED = 0.001


def monotone(design: Design, solved: Solved) -> Solved:
    """The best fit at the same variances in which each smooth has its shape."""
    if not (shaped := [term for term in design.smooths if term.shape]):
        return solved
    curves = [(term, x) for term in shaped for x in _curves(design, term)]
    count = sum((term.k[0] - 1) * (x.size if x else 1) for term, x in curves)
    cure = "Use a smaller k, or fewer levels."
    check_size(8.0 * count * (4 * count + 5 * design.coordinates.size), "a monotone fit", cure)
    blocks = [(term, y) for term, x in curves for y in _rises(design, term, x, solved.dropped)]
    sizes = [block.shape[1] for _, block in blocks]
    owners = [design.coordinates.starts[design.numbers_of(term.label)[0]] for term, _ in blocks]
    result, bound = constrained(
        solved,
        np.hstack([block for _, block in blocks]),
        np.repeat(np.arange(len(sizes)), sizes),
        np.repeat(owners, sizes),
    )
    free, fitted = (np.diag(x.solution.penalised_squares) for x in (solved, result))
    df = solved.solution.residual_df
    excess = (fitted[free > 0] / free[free > 0] - 1).max(initial=0)
    if bound and core.f_tail(excess * df / bound, bound, df) < _CONTRADICTED:
        warn(
            f"the data contradict the shape of {' or '.join(x.label for x in shaped)}: the free "
            "curve fits far better. Check its direction, or leave out shape=.",
            DataWarning,
        )
    return result


def _curves(design: Design, term: Smooth) -> list[Grouping | None]:
    """An unseen level of a random smooth has the common curve, which then needs the shape too."""
    common = [x for x in design.smooths if x.shape and not design.smooths[x]]
    lacking = term.random and not any(x.covariates == term.covariates for x in common)
    return [design.smooths[term], *[None] * lacking]


def _rises(design: Design, term: Smooth, levels: Grouping | None, dropped: list[int]) -> Floats:
    """Levels × the model's coefficients × differences of neighbouring B-splines' coefficients."""
    count = levels.size if levels else 1
    out = np.zeros((count, design.coordinates.size, term.k[0] - 1))
    for number, groupings, block in _pieces(design, term):
        part = design.parts[number]
        if not groupings:
            weights = np.ones((count, 1))
        elif levels and [x.variables for x in groupings] == [levels.variables]:
            weights = part.coding.dense() if part.coding else np.eye(count)
        elif part.random or part.coding:
            continue  # Deviations from this curve.
        else:
            raise FormulaError(
                f"another term gives {term.covariates[0].label} a slope for each "
                f"{groupings[0].label}, so {term.label} cannot keep a shape. Remove that term, and "
                "give the smooth by=."
            )
        both = weights[:, :, None, None] * block
        out[:, design.coordinates.span(number)] = both.reshape(count, -1, block.shape[1])
    if len(lacking := np.flatnonzero(out[:, dropped].any(axis=(1, 2)))):
        where = f" at the level {levels.levels[lacking[0]]!r}" if levels else ""
        raise DataError(
            f"the data cannot tell the slope of {term.label}{where} from other columns, so it "
            "cannot keep a shape. Remove the terms that repeat it, or for levels with few rows use "
            "random=True."
        )
    return out if term.shape == "increasing" else -out


def _pieces(design: Design, term: Smooth) -> Iterator[tuple[int, tuple[Grouping, ...], Floats]]:
    """The parts with columns that are curves in its covariate alone, but for its numeric `by`. Each
    comes with its groupings, and its columns × their rises."""
    own = design.parts[design.numbers_of(term.label)[0]]
    splines, multiplier = own.tensor[-1], _multiplier(own)
    assert isinstance(splines, Splines)

    def rises(product: Product) -> Floats:
        x = product[0] if product and product[1:] == multiplier else None
        if isinstance(x, Variable) and x.expression == splines.covariate:
            step = (splines.bounds[1] - splines.bounds[0]) / (splines.k - splines.degree)
            return np.full(splines.k - 1, step)
        if isinstance(x, SplineCurve) and x.splines.covariate == splines.covariate:
            return np.diff(alike(x.splines, x.coefficients))
        return np.zeros(splines.k - 1)

    def alike(other: Splines, coefficients: Floats) -> Floats:
        if (other.k, other.degree, other.cyclic) != (splines.k, splines.degree, False):
            raise FormulaError(
                f"{term.label} adds to another curve in {splines.covariate.label}, and can keep a "
                "shape only if both have the same k and degree."
            )
        return coefficients

    for fixed in design.fixed_parts:
        if (block := np.array([rises(x) for x in fixed.products])).any():
            yield fixed.number, fixed.cells.groupings, block
    curves = {x.label for x in design.smooths if x.kind == "s" and x.covariates == term.covariates}
    for number, part in design.penalised.items():
        groupings = (part.grouping,) if part.grouping else ()
        if part.term not in curves:
            continue
        if isinstance(margin := part.tensor[-1], Columns):
            yield number, groupings, rises(margin.products[0])[None]
        elif part.basis is not None and _multiplier(part) == multiplier:
            yield number, groupings, np.diff(alike(margin, part.basis), axis=0).T


def _multiplier(part: Part) -> Product:
    return first.products[0] if isinstance(first := part.tensor[0], Columns) else ()
