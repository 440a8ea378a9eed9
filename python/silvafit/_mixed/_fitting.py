"""Fit a formula to a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from .._design import Design
from .._engine import Problem, Ratios, Solved, is_ml, solve
from .._errors import DataWarning, FormulaError, warn
from .._formula import Formula, parse
from .._native import thread_count
from .._variance import VarGroups
from ._estimate import Estimate
from ._fit import MixedFit
from ._sample import Sample


def fit(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    variance: VarGroups | None = None,
    method: str = "REML",
    hold: MixedFit | None = None,
    missing: str = "drop",
    threads: int | None = None,
) -> MixedFit:
    """Fit a smooth additive mixed model.

    Args:
        formula: As in lme4 and mgcv, such as "stem + branch ~ s(d) + (1 | site/block)". Several
            responses are components: the model of their sum chooses the variance ratios.
        data: A dict of columns, a pandas or polars frame, a pyarrow table or a structured array.
        weights: A column, an expression such as "1/d^4", or an array. The residual variance is
            σ²/w, and weight 0 equals dropping the row.
        variance: `VarGroups`, for a residual variance in each group of rows.
        method: "REML", or "ML" to compare the likelihoods of different fixed parts.
        hold: An earlier fit, whose variance ratios and correlations are kept.
        missing: "drop" leaves out incomplete rows with a warning, and "raise" refuses them.
        threads: The most to use. No bit of the result depends on it.
    """
    parsed = parse(formula)
    ml, count = is_ml(method), thread_count(threads)
    sample = Sample.read(parsed, data, weights, variance, missing)
    return MixedFit(estimate(parsed, sample, ml=ml, hold=hold, threads=count))


def estimate(
    formula: Formula,
    sample: Sample,
    *,
    ml: bool,
    hold: MixedFit | None,
    threads: int,
    targets: Floats | None = None,
) -> Estimate:
    """`targets` (responses × targets) says whose pooled likelihood chooses the variance ratios."""

    def attempt(balancing: Mapping[str, list[int]]) -> tuple[Design, Solved]:
        design = Design(formula, sample.rows, balancing)
        problem = problem_of(design, sample, ml, threads, targets)
        return design, solve(problem, None if hold is None else _held(hold, design, sample))

    design, solved = attempt({})
    if balancing := design.better_balancing(solved.solution.ratios[0]):
        design, solved = attempt(balancing)
    result = Estimate(design, sample, solved, ml, threads)
    _warn_of_aliasing(result.aliased)
    return result


def problem_of(
    design: Design, sample: Sample, ml: bool, threads: int, targets: Floats | None = None
) -> Problem:
    if not design.fixed_columns and not design.penalised:
        raise FormulaError("the formula has nothing to fit. For a mean alone, write y ~ 1.")
    rows, groups, starts = sample.rows, sample.groups, design.coordinates.starts
    responses = sample.responses
    if design.formula.offsets:
        responses = [responses[0] - design.offset(rows)]
    return Problem(
        coordinates=design.coordinates,
        rows=rows.n,
        blocks=design.blocks(rows),
        priors=design.priors(),
        fixed=[design.index(column) for column in design.fixed_columns],
        responses=responses,
        weights=sample.weights,
        ml=ml,
        threads=threads,
        indicators=[i for own in design.centrings.values() for i in own.indicator_columns(starts)],
        groups=groups.codes if groups else None,
        group_count=len(groups.levels) if groups else 1,
        targets=targets,
    )


def _held(hold: MixedFit, design: Design, sample: Sample) -> Ratios:
    if not isinstance(hold, MixedFit):
        raise TypeError(f"hold must be an earlier result of fit(), not {type(hold).__name__}.")
    held = hold._estimate
    for part in design.penalised.values():
        for name in part.variances.names:
            if name not in held.report.ratios:
                raise FormulaError(
                    f"hold= has no variance for {name!r}; it has {list(held.report.ratios)}. The "
                    "held fit needs every smooth and random term of this formula."
                )
    levels = sample.groups.levels if sample.groups else ()
    if absent := [level for level in levels if level not in held.group_ratios]:
        raise FormulaError(f"hold= has no residual variance for the group {absent[0]!r}.")
    if held.group_ratios and not levels:
        raise FormulaError(f"hold= has residual groups, so pass variance={held.variance!r} too.")
    groups = np.array([held.group_ratios[level] for level in levels] or [1.0])
    return design.values(held.report.relative_to(groups[0])), groups / groups[0]


def _warn_of_aliasing(names: list[str]) -> None:
    if names:
        more = f" and {len(names) - 8} more" if len(names) > 8 else ""
        warn(
            f"the data cannot tell {', '.join(map(repr, names[:8]))}{more} from earlier columns "
            f"(aliased), so {'they were' if len(names) > 1 else 'it was'} dropped.",
            DataWarning,
        )
