"""Wald F tests that a term is zero, with Satterthwaite's denominator degrees of freedom."""

import math

import numpy as np

from .._arrays import Floats
from .._formula import Fixed, Smooth
from .._native import core
from .._table import Table
from ._coefficients import Coefficients, selectors
from ._estimate import Estimate

# The test takes a dense eigendecomposition of a term's covariance.
_MOST_COEFFICIENTS = 2_500
# A fixed term with more contrasts has the df of their mean variance, which needs none.
_MOST_AXES = 500


def anova(estimate: Estimate, coefficients: Coefficients, direction: Floats) -> Table:
    """Of the fixed terms and the smooths: term, df, den_df, F and p."""
    terms = [term for term in estimate.design.terms if isinstance(term, Fixed | Smooth)]
    theta, sigma2 = estimate.coefficients @ direction, estimate.sigma2(direction)
    axes: list[Floats] = []
    squares = np.full(len(terms), np.nan)
    for k, term in enumerate(terms):
        if isinstance(term, Smooth):
            functionals = tested = _least_penalised(estimate, term.label)
        elif marginal := _marginal(estimate, term):
            functionals, tested = marginal
        else:
            functionals = tested = _own_coefficients(estimate, coefficients, term)
        if functionals.shape[1]:
            covariance = estimate.covariance(tested)
            scale = np.sqrt(np.diag(covariance))
            values = theta @ tested / scale
            squares[k] = values @ np.linalg.solve(covariance / scale / scale[:, None], values)
            if isinstance(term, Fixed) and len(covariance) <= _MOST_AXES:
                functionals = functionals @ np.linalg.eigh(covariance)[1]
        axes.append(functionals)
    ranks = np.array([x.shape[1] for x in axes], float)
    if not estimate.neighbourhood.neighbours:
        axes = [x[:, :1] for x in axes]  # All have the residual's df.
    variances = estimate.variances_of(np.hstack([np.empty((len(theta), 0)), *axes]), direction)
    den_df = [
        _pooled(estimate.satterthwaite(x if len(x) <= _MOST_AXES else x.sum(axis=0, keepdims=True)))
        for x in np.split(variances, np.cumsum([x.shape[1] for x in axes], dtype=int))[:-1]
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        f = squares / ranks / sigma2
    p = [
        core.f_tail(*x) if x[1] and x[2] > 0 else math.nan
        for x in zip(f, ranks, den_df, strict=True)
    ]
    labels = np.array([term.label for term in terms], str)
    return Table(
        {
            "term": labels,
            "df": ranks,
            "den_df": np.array(den_df, float),
            "F": f,
            "p": np.array(p, float),
        }
    )


def _pooled(df: Floats) -> float:
    """Those at which F has the mean of the squared t statistics' average (Fai and Cornelius
    1996)."""
    if not len(df) or df.max() <= (1 + 1e-6) * df.min():
        return float(df.mean()) if len(df) else math.nan
    return 2.0 if df.min() <= 2 else 2 + len(df) / float(np.sum(1 / (df - 2)))


def _marginal(estimate: Estimate, term: Fixed) -> tuple[Floats, Floats] | None:
    """Orthonormal contrasts among the marginal means or slopes, unless some cannot be estimated;
    and the same, or if they are many, sparse ones that span them."""
    marginals, design = estimate.marginals, estimate.design
    if estimate.row_means is None:
        return None
    numeric = marginals.numeric(term)
    factors = [x for x in term.variables if x not in numeric]
    functionals = marginals.of_slopes(term, estimate.row_means)
    # A factor is compared where an earlier term spans this one without it, as in the coding.
    fixed = sorted(
        (x for x in design.terms if isinstance(x, Fixed)), key=lambda x: len(x.variables)
    )
    earlier = [
        set(x.variables)
        for x in fixed[: fixed.index(term)]
        if set(marginals.numeric(x)) == set(numeric)
    ]
    earlier += [set()] * (design.formula.intercept and not numeric)
    compared = [any(set(term.variables) - {x} <= y for y in earlier) for x in factors]
    tensor = functionals.reshape(len(functionals), *(design.factors[x].size for x in factors), -1)
    if factors and earlier and not any(compared):
        tensor, compared = functionals, [True]
    steps = tensor
    for axis in np.flatnonzero(compared) + 1:
        tensor, steps = _halves(tensor, int(axis)), np.diff(steps, axis=axis)
    own = tensor.reshape(len(functionals), -1)
    if estimate.probe is not None and not (np.abs(estimate.probe @ own) <= 1e-4).all():
        return None
    tested = steps.reshape(own.shape) if own.shape[1] > _MOST_AXES else own
    found = estimate.coordinates.functionals
    return None if np.isnan(own.sum()) else (found(own), found(tested))


def _halves(tensor: Floats, axis: int) -> Floats:
    """Haar's orthonormal contrasts, which are sparse: one half of the entries against the other,
    and so on within each half."""
    sums = np.cumsum(np.moveaxis(tensor, axis, -1), axis=-1)
    sums = np.concatenate([np.zeros_like(sums[..., :1]), sums], axis=-1)
    spans = [(0, tensor.shape[axis])]
    for low, high in spans:
        if high - low > 1:
            spans += [(low, (low + high) // 2), ((low + high) // 2, high)]
    first, end = np.array(spans)[np.diff(spans)[:, 0] > 1].T
    middle = (first + end) // 2
    m, n, inner = middle - first, end - middle, sums.take(middle, -1)
    contrasts: Floats = (sums.take(end, -1) - inner) / n - (inner - sums.take(first, -1)) / m
    contrasts *= np.sqrt(m * n / (m + n))
    return np.moveaxis(contrasts, -1, axis)


def _own_coefficients(estimate: Estimate, coefficients: Coefficients, term: Fixed) -> Floats:
    """What is left of a term after the others. There is no such test of one that a larger term or
    a smooth contains, or that a later term's aliased columns would have shared."""
    variables = set(term.variables)
    contained = any(
        variables < set(x.variables)
        if isinstance(x, Fixed)
        else isinstance(x, Smooth) and variables <= set(x.by)
        for x in estimate.design.terms
    )
    dropped = {column.term for column in estimate.dropped_columns if column.listed}
    usable = not contained and (term.label in dropped or estimate.row_means is None)
    return coefficients.functionals[
        :, np.array([usable and x.term == term.label for x in coefficients.columns], bool)
    ]


def _least_penalised(estimate: Estimate, label: str) -> Floats:
    """A smooth's directions that carry evidence, with unit covariance.

    In coordinates with unit covariance and a diagonal penalty, a direction with penalty 1 − e has
    e effective dimensions. The rank is Σ(2e − e²), rounded up.
    """
    design, dropped = estimate.design, set(estimate.dropped)
    linear = [design.index(c) for c in design.fixed_columns if c.term == label and not c.listed]
    indices = [index for index in linear if index not in dropped]
    parts = {number: design.penalised[number] for number in design.numbers_of(label)}
    size = len(indices) + sum(math.prod(part.shape) for part in parts.values())
    if size > _MOST_COEFFICIENTS or size * estimate.coordinates.size > 1e8:
        return selectors(estimate, [])
    precision = np.zeros((size, size))
    for number, part in parts.items():
        span, first = design.coordinates.span(number), len(indices)
        indices += range(span.start, span.stop)
        block = part.variances.precision(estimate.values[number], part.shape[0])
        precision[first : len(indices), first : len(indices)] = block
    free = np.flatnonzero(np.isfinite(np.diag(precision)))
    functionals = selectors(estimate, [indices[i] for i in free])
    if not len(free):
        return functionals
    covariance = estimate.covariance(functionals)
    scale = np.sqrt(np.diag(covariance))
    spread, axes = core.symmetric_eigen(covariance / scale / scale[:, None])
    resolved = spread > 1e-13 * spread[-1]
    spread, axes = spread[resolved], axes[:, resolved]
    root = scale[:, None] * axes * np.sqrt(spread)
    penalties, directions = core.symmetric_eigen(root.T @ precision[np.ix_(free, free)] @ root)
    rank = max(1, math.ceil(np.sum(1 - np.square(np.clip(penalties, 0, 1))) - 0.05))
    chosen: Floats = functionals @ (axes / np.sqrt(spread) / scale[:, None] @ directions[:, :rank])
    return chosen
