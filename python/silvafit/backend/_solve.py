"""The mixed-model solver on a caller's matrices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import _engine
from .._arrays import Floats, first_true
from .._errors import DataError, DataWarning, warn
from .._native import core, thread_count
from ._bases import as_dense, as_vector
from ._term import Term

_MOST_FIXED = 5_000


@dataclass(frozen=True, repr=False)
class Solution:
    """The fit y = X · coef + Σ Z · effects + residuals.

    Attributes:
        coef: One for each column of X. An aliased column has 0, and no variance.
        coef_cov: The covariance matrix of `coef`.
        effects: Each term's coefficients.
        variances: For each term, σ²/λ of each of its penalties.
        sigma: The residual standard deviation at weight 1.
        edf: The effective dimension, fixed effects included.
        term_edf: Each term's effective dimension.
        loglik: The REML or ML log-likelihood, as lme4 defines it.
        fitted: The fitted values, effects included.
        residuals: Observed less fitted, not weighted.
        converged: Whether the search reached an optimum.
        iterations: The number of steps in the search for the variances.
    """

    coef: Floats
    coef_cov: Floats
    effects: list[Floats]
    variances: list[Floats]
    sigma: float
    edf: float
    term_edf: list[float]
    loglik: float
    fitted: Floats
    residuals: Floats
    converged: bool
    iterations: int

    def __repr__(self) -> str:
        return f"<Solution: n {len(self.fitted):,}, edf {self.edf:.2f}, sigma {self.sigma:.5g}>"


def solve(
    y: Any,
    X: Any,
    terms: Sequence[tuple[Any, Sequence[Any]]] = (),
    *,
    weights: Any = None,
    method: str = "REML",
    threads: int | None = None,
) -> Solution:
    """Fit y = Xβ + Σ Zu + e, where each term's u has the penalty Σⱼ λⱼ u'Sⱼu.

    `terms` is a list of (Z, [S, ...]). Matrices may be dense, SciPy's or this module's, and X may
    be None. What a term's penalties leave free joins the fixed effects, unless X spans it.
    """
    response, ml = as_vector(y, "y"), _engine.is_ml(method)
    x = np.empty((len(response), 0)) if X is None else as_dense(X, "X")
    if len(x) != len(response) or len(x) == 0:
        raise DataError(
            f"y has {len(response)} rows and X has {len(x)}; they must agree, and not be 0."
        )
    parts = [Term(given, f"term {t}", len(response), ml) for t, given in enumerate(terms)]
    columns = [*x.T, *(column for part in parts for column in part.free_columns())]
    if len(columns) > _MOST_FIXED or not (columns or parts):
        raise DataError(
            f"the model needs a column or a term, and at most {_MOST_FIXED:,} fixed columns."
        )
    attempt = partial(
        _attempt, response, columns, _weights(weights, len(response)), ml, thread_count(threads)
    )
    solved, fitted = attempt(parts)
    solution = solved.solution
    better = [
        part.rotated(solution.prior_edf[t]) if _engine.nears_zero(solution, t) else part
        for t, part in enumerate(parts, start=1)
    ]
    if better != parts:
        solved, fitted = attempt(parts := better)
    solved.warn_unless_converged()
    if aliased := [c - 1 for c in solved.dropped if c <= x.shape[1]]:
        warn(
            f"columns {aliased} of X are aliased with earlier ones, and were dropped.", DataWarning
        )
    return _solution(solved, parts, x.shape[1], fitted, response)


def _attempt(
    y: Floats,
    columns: list[Floats],
    weights: Floats | None,
    ml: bool,
    threads: int,
    parts: list[Term],
) -> tuple[_engine.Solved, Floats]:
    """The solved model, and its fitted values in all rows, those of weight 0 too."""
    blocks: list[_engine.Block] = [(core.Link(0, None, None), None, [(None, [None, *columns])])]
    blocks += [block for t, part in enumerate(parts, start=1) for block in part.blocks(t)]
    used = np.arange(len(y)) if weights is None else np.flatnonzero(weights)
    coordinates = _engine.Coordinates([(1, 1 + len(columns)), *(part.shape for part in parts)])
    taken = blocks if len(used) == len(y) else [_taken(block, used) for block in blocks]
    problem = _engine.Problem(
        coordinates=coordinates,
        design=coordinates.design(len(used), taken),
        priors=[None, *(part.prior() for part in parts)],
        fixed=range(1, 1 + len(columns)),
        responses=[y[used]],
        weights=None if weights is None else weights[used],
        ml=ml,
        threads=threads,
    )
    solved = _engine.solve(problem)
    design = solved.coordinates.design(len(y), blocks)
    return solved, design.multiply(solved.coefficients, threads)[:, 0]


def _weights(given: Any, rows: int) -> Floats | None:
    if given is None:
        return None
    weights = as_vector(given, "weights")
    if len(weights) != rows:
        raise DataError(f"weights has {len(weights)} rows, but y has {rows}.")
    if (row := first_true(weights < 0)) is not None:
        raise DataError(f"weights must not be negative, but row {row} has {weights[row]:g}.")
    if not weights.any():
        raise DataError("every row has weight 0.")
    return weights


def _taken(block: _engine.Block, rows: Any) -> _engine.Block:
    link, codes, margins = block
    taken = [(s, [None if x is None else x[rows] for x in columns]) for s, columns in margins]
    return link, None if codes is None else codes[rows], taken


def _solution(
    solved: _engine.Solved, parts: list[Term], p: int, fitted: Floats, y: Floats
) -> Solution:
    coordinates, solution = solved.coordinates, solved.solution
    fixed = coordinates.functionals(np.eye(coordinates.own_size, coordinates.starts[1]))
    theta, sigma2 = solved.coefficients[:, 0], solved.sigma2(np.ones(1))
    beta, first = theta @ fixed, 1 + p
    effects, term_edf = [], []
    for t, part in enumerate(parts, start=1):
        free = range(first, first := first + part.free.shape[1])
        effects.append(part.coefficients(beta[free], theta[coordinates.span(t)]))
        estimated = len(set(free) - set(solved.dropped))
        term_edf.append(float(solution.edf[coordinates.span(t)].sum()) + estimated)
    of_x = fixed[:, 1 : 1 + p]
    return Solution(
        coef=beta[1 : 1 + p],
        coef_cov=sigma2 * of_x.T @ solution.solve(of_x),
        effects=effects,
        variances=[sigma2 * ratios for ratios in solution.ratios[0][1 : 1 + len(parts)]],
        sigma=math.sqrt(sigma2),
        edf=float(solution.edf.sum()),
        term_edf=term_edf,
        loglik=solved.loglik(np.ones(1)),
        fitted=fitted,
        residuals=y - fitted,
        converged=solution.converged,
        iterations=solution.iterations,
    )
