"""From a formula and its rows to an estimate."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._arrays import Floats
from .._design import Design, Rows, check_memory
from .._engine import Problem, Solved, solve
from .._errors import ConvergenceWarning, DataWarning, FormulaError, warn
from .._formula import Fixed, Formula
from ._absorbed import absorbed, held_without
from ._estimate import Estimate
from ._request import Held, Request
from ._sample import Sample
from ._trials import Optimum, Trials

_LEAST_RESIDUAL_DF = 0.1
# Two fits are one if their residual sums of squares differ by under this many rows' worth.
_SAME_FIT = 0.01


def estimate(
    formula: Formula,
    sample: Sample,
    *,
    ml: bool,
    hold: Held | None,
    threads: int,
    targets: Floats | None = None,
) -> Estimate:
    """`targets` (responses × targets) says whose pooled likelihood chooses the variance ratios."""
    request = Request(sample.weighting, sample.variance, hold)
    design, optimum = first_design(formula, sample.rows, sample, ml), None
    if request.variance and request.estimates_a_curve:
        trials = Trials(problem_of(design, sample, ml, threads, targets))
        optimum = trials.optimum(request.variance, sample.rows.source)
        sample, hold = sample.under(optimum.variance), _held_at(optimum, design)

    def attempt(design: Design, hold: Held | None) -> Solved:
        held = None if hold is None else hold.ratios(design, sample.groups)
        return solve(problem_of(design, sample, ml, threads, targets), held)

    def estimate_at(hold: Held | None) -> Estimate:
        revised, solved = settled(design, sample.rows, partial(attempt, hold=hold))
        return Estimate(revised, sample, solved, ml, threads, request)

    result = checked(estimate_at, hold, sample)
    if optimum:
        result.converged = optimum.solution.converged and optimum.variance._settled
        result.iterations = optimum.solution.iterations
    return result


def first_design(formula: Formula, rows: Rows, sample: Sample, ml: bool) -> Design:
    check_memory(formula.terms, rows, len(sample.groups.levels) if sample.groups else 1)
    return Design(formula, rows, {}, banded=not ml)


def settled(
    design: Design, rows: Rows, attempt: Callable[[Design], Solved]
) -> tuple[Design, Solved]:
    """Solves, and does so again in other coordinates if a variance of zero calls for them."""
    solved = attempt(design)
    if revisions := design.revisions(solved.solution):
        banded = any(smooth.banded for smooth in design.smooths.values())
        design = Design(design.formula, rows, revisions, banded=banded)
        solved = attempt(design)
    solved.warn_unless_converged()
    return design, solved


def _held_at(optimum: Optimum, design: Design) -> Held:
    solution = optimum.solution
    if not solution.converged:
        warn(
            f"the variances did not converge under {optimum.variance!r}, so the fit is not at its "
            "optimum. Try a simpler formula or variance model.",
            ConvergenceWarning,
        )
    report = design.report(solution.ratios[0], solution.prior_edf)
    return Held(report.relative_to(1 / optimum.typical), {}, optimum.variance)


def problem_of(
    design: Design, sample: Sample, ml: bool, threads: int, targets: Floats | None = None
) -> Problem:
    if not design.fixed_columns and not design.penalised:
        raise FormulaError("the formula has nothing to fit. For a mean alone, write y ~ 1.")
    rows, groups, starts = sample.rows, sample.groups, design.coordinates.starts
    responses = sample.responses
    for term in design.terms:
        # Their ranges need these too, so the core is given them and does not evaluate them again.
        for x in term.variables if isinstance(term, Fixed) else ():
            if x not in design.factors:
                rows.numbers(x)
    if design.formula.offsets:
        responses = [responses[0] - design.offset(rows)]
    return Problem(
        coordinates=design.coordinates,
        design=design.columns(rows, threads=threads),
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


def checked(
    estimate_at: Callable[[Held | None], Estimate], hold: Held | None, sample: Sample
) -> Estimate:
    """The estimate, with a warning of whatever the data do not determine."""
    result = estimate_at(hold)
    _warn_of_aliasing(result.aliased)
    if result.request.held is None and (names := absorbed(result, sample)):
        result = _without(names, result, estimate_at(held_without(result, names)))
    if result.n - result.edf < _LEAST_RESIDUAL_DF:
        warn(
            f"the fit passes through its {result.n:,} rows (edf {result.edf:.2f}), so sigma and "
            "the intervals mean nothing. Use a simpler formula, or more rows.",
            DataWarning,
        )
    return result


def _without(names: list[str], found: Estimate, again: Estimate) -> Estimate:
    """An intercept that is correlated with a slope can lack a dimension and yet be needed."""
    before, after = (np.trace(x.solved.solution.residual_squares) for x in (found, again))
    if abs(after - before) > _SAME_FIT * before / found.n:
        return found
    warn(
        f"the fixed effects already hold all of {', '.join(map(repr, names))}, so the data say "
        "nothing of that variance, and it was set to zero. Drop the fixed term or the other one. "
        "A smooth with by=f has fixed means for f, unless random=True.",
        DataWarning,
    )
    again.converged, again.iterations = found.converged, found.iterations
    return again


def _warn_of_aliasing(names: list[str]) -> None:
    if names:
        more = f" and {len(names) - 8} more" if len(names) > 8 else ""
        warn(
            f"the data cannot tell {', '.join(map(repr, names[:8]))}{more} from earlier columns "
            f"(aliased), so {'they were' if len(names) > 1 else 'it was'} dropped.",
            DataWarning,
        )
