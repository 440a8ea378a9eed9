"""From a formula and its rows to an estimate."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._arrays import Floats
from .._design import Design, Report, Rows, check_memory, monotone
from .._engine import MAX_ITERATIONS, Chunks, Problem, collapsed_groups, mixed_model, solve
from .._errors import ConvergenceWarning, DataWarning, FormulaError, warn
from .._formula import Fixed, Formula
from .._native import thread_count
from ._estimate import Estimate, FittedRows, Held, ranges_in
from ._moments import Moments
from ._sample import Sample
from ._trials import Optimum, Trials

_LEAST_RESIDUAL_DF = 0.1
# Two fits are one if their residual sums of squares differ by under this many rows' worth.
_SAME_FIT = 0.01
# Rounding gives an absorbed effect a dimension of up to about 0.01.
_SUSPECT_EDF = 0.1
_LEAST_SHARE = 1e-12
# A smooth has no variance by row. The search leaves an absorbed one near its start, at about this.
_OF_A_SMOOTH = 1e3


class Chunked(Protocol):
    """Rows that are not in memory together, for which a few in a sample stand."""

    def passes(self, design: Design, ml: bool) -> Chunks: ...
    def totals(self, ratios: Mapping[str, float]) -> Moments: ...


def estimate(
    formula: Formula,
    sample: Sample,
    *,
    ml: bool,
    hold: Held | None,
    threads: int,
    targets: Floats | None = None,
    chunked: Chunked | None = None,
) -> Estimate:
    """With a warning of whatever the data do not determine. `targets` (responses × targets) says
    whose pooled likelihood chooses the variance ratios."""
    asked, groups = sample.variance, sample.groups.levels if sample.groups else ()
    check_memory(formula.terms, sample.rows, max(len(groups), 1))
    first, optimum, start = Design.learn(formula, sample.rows, banded=not ml), None, hold
    if asked and asked._needs_refits:
        trials = Trials(problem_of(first, sample, ml, threads, targets))
        optimum = trials.optimum(asked, sample.rows.source)
        sample, start = sample.under(optimum.variance), _held_at(optimum, first)

    def attempt(design: Design, held: Held | None) -> tuple[Estimate, list[int]]:
        problem = problem_of(design, sample, ml, threads, targets)
        ratios = held.ratios(design, sample.groups) if held else None
        chunks = chunked.passes(design, ml) if chunked else None
        solved = monotone(design, solve(problem, ratios, chunks))
        extents, checked = ranges_in(design, sample.rows.source)
        result = Estimate(
            **vars(solved),
            design=design,
            n=sample.rows.count,
            method="ML" if ml else "REML",
            converged=solved.solution.converged,
            iterations=solved.solution.iterations,
            weighting=sample.weighting,
            variance=sample.variance,
            asked_variance=asked,
            held=hold,
            groups=groups,
            asked_threads=None if threads == thread_count() else threads,
            extents=extents,
            checked=checked,
        )
        if chunked:
            result.moments = chunked.totals(result.group_ratios)
        else:
            fitted = solved.values_at(problem.design, threads)
            result.fitted_rows = FittedRows.of(design, sample, solved, fitted)
        return result, [] if held else collapsed_groups(problem, solved, chunks)

    def settled(held: Held | None) -> Estimate:
        result, collapsed = attempt(first, held)
        if revised := first.revised(result.solution, sample.rows):
            result, collapsed = attempt(revised, held)
        if collapsed:
            result.converged = False
            _warn_of_collapse([groups[x] for x in collapsed])
        else:
            result.warn_unless_converged()
        return result

    result = settled(start)
    _warn_of_aliasing(result.aliased)
    if hold is None and (names := absorbed(result, sample)):
        result = _without(names, result, settled(held_without(result, names)))
    if result.n - result.edf < _LEAST_RESIDUAL_DF:
        warn(
            f"the fit passes through its {result.n:,} rows (edf {result.edf:.2f}), so sigma and "
            "the intervals mean nothing. Use a simpler formula, or more rows.",
            DataWarning,
        )
    if optimum:
        result.converged = optimum.solution.converged and optimum.variance._settled
        result.iterations = optimum.solution.iterations
    return result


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
        indicators=[
            i for centring in design.centrings.values() for i in centring.indicator_columns(starts)
        ],
        groups=groups.codes if groups else None,
        group_count=len(groups.levels) if groups else 1,
        targets=targets,
    )


def _without(names: list[str], found: Estimate, again: Estimate) -> Estimate:
    """An intercept that is correlated with a slope can lack a dimension and yet be needed."""
    before, after = (np.trace(x.solution.residual_squares) for x in (found, again))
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


def _warn_of_collapse(groups: list[str]) -> None:
    warn(
        f"the residual sd of the group{'s' * (len(groups) > 1)} {', '.join(map(repr, groups))} "
        "collapses towards zero: the fit passes through those rows, and intervals there mean "
        "nothing. Merge groups, or use VarPower or fewer random effects.",
        ConvergenceWarning,
    )


def _warn_of_aliasing(names: list[str]) -> None:
    if names:
        more = f" and {len(names) - 8} more" if len(names) > 8 else ""
        warn(
            f"the data cannot tell {', '.join(map(repr, names[:8]))}{more} from earlier columns "
            f"(aliased), so {'they were' if len(names) > 1 else 'it was'} dropped.",
            DataWarning,
        )


def absorbed(estimate: Estimate, sample: Sample) -> list[str]:
    """The variances above zero whose effects have no dimension, beside what they would have with
    no fixed effects: as in f + (1 | f).

    REML is flat in such a variance, so the search may leave it anywhere, and a huge one costs the
    other results their digits and swamps the fixed effects' standard errors.
    """
    report = estimate.report
    return [
        name
        for name, edf in report.edf.items()
        if report.ratios[name]
        and abs(edf) < _SUSPECT_EDF
        and abs(edf) < _LEAST_SHARE * _information(estimate, sample, name)
    ]


def held_without(estimate: Estimate, names: Collection[str]) -> Held:
    return Held(_zeroed(estimate.report, names), estimate.group_ratios, estimate.variance)


def _information(estimate: Estimate, sample: Sample, name: str) -> float:
    """The sum over the rows of one random effect's variance over the residual's."""
    design, rows = estimate.design, Rows(sample.rows.source, random=False)
    values = design.values(_zeroed(estimate.report, set(estimate.report.ratios) - {name}))
    ratios = np.zeros(rows.n)
    for number, part in design.penalised.items():
        if name in part.variances.names:
            if not part.random:
                return _OF_A_SMOOTH
            root = part.variances.new_level(values[number])
            ratios += np.square(design.unknown_loadings(number, rows, values[number], root)).sum(1)
    return estimate.n * float(
        np.mean(ratios if sample.weights is None else ratios * sample.weights)
    )


def _zeroed(report: Report, names: Collection[str]) -> Report:
    return replace(report, ratios={x: 0.0 if x in names else r for x, r in report.ratios.items()})


def refitted_at(fitted: Estimate, other: Estimate | None) -> Estimate:
    """A fit's own rows at the variances of another. Without one, at the optimum of the short
    search, which is the whole search of the version that wrote the stores of format 1."""
    design, ml, threads = fitted.design, fitted.method == "ML", fitted.threads
    source, variance = fitted.rows.kept.source(), (other or fitted).variance
    sample = Sample.of(design.formula, source, fitted.weighting, variance)
    if other:
        held = Held(other.report, other.group_ratios, variance)
    else:
        problem = problem_of(design, sample, ml, threads)
        columns = fitted.coordinates.with_derived(problem.design, threads)
        groups = problem.groups, problem.group_count
        products = columns.cross_products(problem.responses, problem.weights, *groups, threads)
        model = mixed_model(problem, fitted, None)
        start = model.fit(products, None, False, 0, threads).ratios
        found = model.fit(products, start, True, MAX_ITERATIONS, threads)
        ratios = dict(zip(fitted.groups, found.ratios[1].tolist(), strict=False))
        held = Held(design.report(found.ratios[0], found.prior_edf), ratios, variance)
    return estimate(design.formula, sample, ml=ml, hold=held, threads=threads)
