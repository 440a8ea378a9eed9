"""Whether one mixed model is a special case of another, on the same rows."""

import numpy as np

from .._arrays import Floats
from .._design import Rows
from .._formula import Expression, Fixed, Random, Term
from .._variance import VarGroups, VarPower
from ._estimate import Estimate


def is_nested(small: Estimate, large: Estimate) -> bool:
    if small.request.held or large.request.held:
        return False
    rows = Rows(small.kept.source()), Rows(large.kept.source())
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
    design, rows = estimate.design, Rows(estimate.kept.source())
    dropped = set(estimate.solved.aliasing.dropped)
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
    own, other = rows.factor(x), others.factor(x)
    return np.array_equal(own.recode(other.levels), other.codes)


def _variance_within(small: Estimate, large: Estimate) -> bool:
    """Whether the larger model's residual variances can take every form of the smaller one's."""
    source, own, other = large.kept.source(), small.request.variance, large.request.variance
    if isinstance(other, VarGroups):
        free = np.eye(len(large.group_ratios))[other._factor(source).codes]
    elif isinstance(other, VarPower) and not other._known:
        free = np.column_stack([np.ones(source.n), other._logs(source)])
    elif large.request.estimates_a_curve:
        return False
    else:
        free = np.ones((source.n, 1))
    needed = _log_precisions(small) - _log_precisions(large)
    if isinstance(own, VarGroups):
        needed += _irregular(len(small.group_ratios))[own._factor(small.kept.source()).codes]
    elif isinstance(own, VarPower) and not own._known:
        needed += own._logs(small.kept.source())
    elif small.request.estimates_a_curve:
        return False
    left = needed - free @ np.linalg.lstsq(free, needed, rcond=None)[0]
    return bool(np.abs(left).max() < 1e-8)


def _log_precisions(estimate: Estimate) -> Floats:
    return np.zeros(estimate.n) if estimate.precisions is None else np.log(estimate.precisions)


def _fixed_within(small: Estimate, large: Estimate) -> bool:
    """Regresses one mixture of the smaller model's columns on the larger's, and so sees that
    log(d^2*h) lies within log(d) + log(h)."""
    own, others = small.solved.aliasing, large.solved.aliasing.estimated
    if not own.estimated or not others:
        return not own.estimated
    mixture = np.zeros((own.coordinates.size, 1))
    lengths = np.sqrt(np.diag(own.gram)[: len(own.estimated)])
    mixture[own.estimated, 0] = _irregular(len(lengths)) / lengths
    probe = small.columns(Rows(small.kept.source())).multiply(mixture, small.threads)[:, 0]
    design, left = large.columns(Rows(large.kept.source())), probe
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
