"""Whether one mixed model is a special case of another, on the same rows."""

import numpy as np

from .._arrays import Floats
from .._design import Rows
from .._formula import Expression, Fixed, Random, Term
from .._variance import ResidualVariance
from ._estimate import Estimate


def is_nested(small: Estimate, large: Estimate) -> bool:
    if small.held or large.held:
        return False
    rows = Rows(small.rows.kept.source()), Rows(large.rows.kept.source())
    return (
        set(small.design.formula.offsets) == set(large.design.formula.offsets)
        and all(_same_variable(x, *rows) for x in small.design.formula.offsets)
        and all(
            any(_term_within(term, other) for other in large.design.terms)
            and all(_same_variable(x, *rows) for x in term.expressions)
            for term in small.design.terms
            if not isinstance(term, Fixed)
        )
        and _variance_within(small, large)
        and _fixed_within(small, large)
    )


def fixed_signature(estimate: Estimate) -> frozenset[str]:
    """The fixed columns by name and length. A REML value changes with the scale of a column, and
    a smooth's unpenalised ones are scaled by its basis."""
    design, rows = estimate.design, Rows(estimate.rows.kept.source())
    dropped = set(estimate.dropped)
    columns = [c for c in design.fixed_columns if design.index(c) not in dropped]
    fixed = design.columns(rows, parts=range(len(design.fixed_parts)))
    products = fixed.cross_products([np.zeros(rows.n)], None, None, 1, estimate.threads)
    squares = np.diag(products.gram([design.index(c) for c in columns]))
    return frozenset(
        f"{':'.join(sorted(c.name.split(':')))} {square:.9g}"
        for c, square in zip(columns, squares, strict=True)
    )


def _term_within(term: Term, other: Term) -> bool:
    if not (isinstance(term, Random) and isinstance(other, Random)):
        return term == other
    one_effect = term.intercept + len(term.slopes) == 1
    return (
        set(term.group) == set(other.group)
        and term.intercept <= other.intercept
        and set(term.slopes) <= set(other.slopes)
        and (other.correlated or not term.correlated or one_effect)
    )


def _same_variable(x: Expression, rows: Rows, others: Rows) -> bool:
    """Two tables may hold different things under one name."""
    if not (rows.split((x,))[0] or others.split((x,))[0]):
        return np.array_equal(rows.numbers(x), others.numbers(x))
    one, other = rows.factor(x), others.factor(x)
    return np.array_equal(one.recode(other.levels), other.codes)


def _variance_within(small: Estimate, large: Estimate) -> bool:
    residual, other = (ResidualVariance(1.0, x.asked_variance, x.weighting) for x in (small, large))
    return residual.is_within(small.rows.kept.source(), other, large.rows.kept.source())


def _fixed_within(small: Estimate, large: Estimate) -> bool:
    """Regresses one mixture of the smaller model's columns on the larger's, and so sees that
    log(d^2*h) lies within log(d) + log(h)."""
    others = large.estimated
    if not small.estimated or not others:
        return not small.estimated
    mixture = np.zeros((small.coordinates.size, 1))
    lengths = np.sqrt(np.diag(small.gram)[: len(small.estimated)])
    mixture[small.estimated, 0] = _irregular(len(lengths)) / lengths
    probe = small.columns(Rows(small.rows.kept.source())).multiply(mixture, small.threads)[:, 0]
    design, left = large.columns(Rows(large.rows.kept.source())), probe
    # The second round recovers the digits that the cross-products lose.
    for _ in range(2):
        products = design.cross_products([left], None, None, 1, large.threads)
        gram = products.gram(others)
        scale = np.sqrt(np.diag(gram))
        step = np.zeros((large.coordinates.size, 1))
        right = products.my[0][others, 0] / scale
        step[others, 0] = np.linalg.solve(gram / scale / scale[:, None], right) / scale
        left = left - design.multiply(step, large.threads)[:, 0]
    return bool(np.linalg.norm(left) <= 1e-9 * np.linalg.norm(probe))


def _irregular(count: int) -> Floats:
    """Numbers from 1 to 2 with no simple relation, so that no misfit cancels another."""
    values: Floats = 1 + np.sqrt(np.arange(count) + np.pi) * 1000 % 1
    return values
