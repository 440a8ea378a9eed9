"""A fit's summary, with approximate tests that each term is zero at the fitted variances."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Floats
from .._formula import Fixed
from .._native import core
from .._summary import Summary
from .._table import Table
from ._estimate import Coefficients, Estimate, selectors

if TYPE_CHECKING:
    from ._mixed_fit import MixedFit
# The test takes a dense eigendecomposition of a term's covariance.
_MOST_COEFFICIENTS = 2_500


def summarise(fit: "MixedFit") -> Summary:
    heading = [f"{' '.join(fit.formula.split())}"]
    if len(fit.components) > 1:
        heading.append(f"Response: {fit.response}")
    heading += [
        f"{fit.method} on {fit.n:,} rows: edf {fit.edf:.2f}, sigma {fit.sigma:.5g}",
        f"log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.1f}, adjusted R2 {fit.r2_adjusted:.4f}",
    ]
    heading += fit.variance._heading if fit.variance else []
    tests = term_tests(fit._estimate, fit._coefficients, fit._direction)
    edf = [fit.term_edf[term] for term in tests["term"].tolist()]
    variances = np.array(list(fit.variances.values()))
    pairs = [x if isinstance(x, str) else " with ".join(x) for x in fit.correlations]
    sd = fit._residuals[0].sd
    return Summary(
        heading,
        _coefficients(fit),
        Table({"term": tests["term"], "edf": edf, **{x: tests[x] for x in ("df", "F", "p")}}),
        Table(
            {
                "name": list(fit.variances),
                "variance": variances,
                "sd": np.sqrt(variances),
                "edf": list(fit.part_edf.values()),
            }
        ),
        Table({"name": pairs, "correlation": list(fit.correlations.values())}),
        Table({"group": list(sd), "sd": list(sd.values())}),
        _notes(fit),
    )


def _coefficients(fit: "MixedFit") -> Table:
    values, se = np.array(list(fit.coef.values())), np.array(list(fit.coef_se.values()))
    with np.errstate(divide="ignore", invalid="ignore"):
        t = values / se
    p = [core.f_tail(x * x, 1, fit.n - fit.edf) for x in t.tolist()]
    return Table({"name": list(fit.coef), "estimate": values, "se": se, "t": t, "p": p})


def _notes(fit: "MixedFit") -> list[str]:
    notes = []
    if not fit.converged:
        notes.append(f"NOT CONVERGED after {fit.iterations} iterations.")
    if fit.boundary:
        notes.append(f"Estimated as zero: {', '.join(fit.boundary)}.")
    if aliased := fit._estimate.aliased:
        notes.append(f"Aliased and dropped: {', '.join(aliased)}.")
    return notes


def term_tests(estimate: Estimate, coefficients: Coefficients, direction: Floats) -> Table:
    """Wald F tests of the fixed terms and the smooths: term, df, F and p."""
    theta = estimate.coefficients @ direction
    sigma2, residual_df = estimate.sigma2(direction), estimate.n - estimate.edf
    found = {}
    for term in estimate.design.terms:
        if isinstance(term, Fixed):
            chosen = [column.term == term.label for column in coefficients.columns]
            functionals = coefficients.functionals[:, chosen]
            found[term.label] = _wald(estimate, theta, functionals, np.zeros((sum(chosen),) * 2))
        elif term in estimate.design.smooths:
            found[term.label] = _smooth(estimate, theta, term.label)
    ranks, squares = np.array(list(found.values())).reshape(-1, 2).T
    with np.errstate(divide="ignore", invalid="ignore"):
        f = squares / ranks / sigma2
    p = [
        core.f_tail(x, r, residual_df) if r > 0 else math.nan for x, r in zip(f, ranks, strict=True)
    ]
    return Table({"term": np.array(list(found), str), "df": ranks, "F": f, "p": p})


def _smooth(estimate: Estimate, theta: Floats, label: str) -> tuple[float, float]:
    design, dropped = estimate.design, set(estimate.dropped)
    linear = [design.index(c) for c in design.fixed_columns if c.term == label and not c.listed]
    indices = [index for index in linear if index not in dropped]
    parts = {number: part for number, part in design.penalised.items() if part.term == label}
    size = len(indices) + sum(math.prod(part.shape) for part in parts.values())
    if size > _MOST_COEFFICIENTS or size * estimate.coordinates.size > 1e8:
        return math.nan, math.nan
    precision = np.zeros((size, size))
    for number, part in parts.items():
        span, first = design.coordinates.span(number), len(indices)
        indices += range(span.start, span.stop)
        block = part.variances.precision(estimate.values[number], part.shape[0])
        precision[first : len(indices), first : len(indices)] = block
    free = np.flatnonzero(np.isfinite(np.diag(precision)))
    functionals = selectors(estimate, [indices[i] for i in free])
    return _wald(estimate, theta, functionals, precision[np.ix_(free, free)])


def _wald(
    estimate: Estimate, theta: Floats, functionals: Floats, precision: Floats
) -> tuple[float, float]:
    """The rank and the sum of squares of the least penalised directions.

    In coordinates with unit covariance and a diagonal penalty, a direction with penalty 1 − e has
    e effective dimensions. The rank is Σ(2e − e²), rounded up, as the rest carry no evidence.
    """
    if functionals.shape[1] == 0:
        return 0.0, math.nan
    covariance = estimate.covariance(functionals)
    scale = np.sqrt(np.diag(covariance))
    spread, axes = core.symmetric_eigen(covariance / scale / scale[:, None])
    resolved = spread > 1e-13 * spread[-1]
    spread, axes = spread[resolved], axes[:, resolved]
    root = scale[:, None] * axes * np.sqrt(spread)
    penalties, directions = core.symmetric_eigen(root.T @ precision @ root)
    scores = ((theta @ functionals / scale) @ axes / np.sqrt(spread)) @ directions
    rank = max(1, math.ceil(np.sum(1 - np.square(np.clip(penalties, 0, 1))) - 0.05))
    return float(rank), float(np.square(scores[:rank]).sum())
