"""From a formula and its rows to an estimate."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._arrays import Floats
from .._design import Design, Report, Rows, Stationary, check_memory, monotone, suits_band
from .._engine import MAX_ITERATIONS, Family, Passes, collapsed_groups, solve
from .._errors import ConvergenceWarning, DataWarning, warn
from .._formula import Formula, Smooth
from .._native import thread_count
from ._estimate import Estimate, FittedRows, Held, ranges_in
from ._moments import Moments
from ._sample import Sample, problem_of
from ._shapes import with_shapes
from ._trials import Optimum, trials_of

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

    def passes(self, design: Design, ml: bool, family: Family | None) -> Passes: ...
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
    family: Family | None = None,
) -> Estimate:
    """With a warning of whatever the data do not determine. `targets` (responses × targets) says
    whose pooled likelihood chooses the variance ratios."""
    asked, groups = sample.variance, sample.groups.levels if sample.groups else ()
    if family:
        family = _suited(family, formula, sample, chunked)
        binary = family.name == "binomial" and sample.weighting is None
        sample.rows.have_residuals = family.has_dispersion or binary
    check_memory(formula.terms, sample.rows, max(len(groups), 1))

    def banded(term: Smooth) -> bool:
        return not (ml and family) and suits_band(formula, sample.rows, ml, term)

    first, optimum, start = Design.learn(formula, sample.rows, banded=banded), None, hold
    if asked and asked._needs_refits:
        trials = trials_of(problem_of(first, sample, ml, threads, targets, family))
        optimum = trials.optimum(asked, sample.rows.source)
        sample, start = sample.under(optimum.variance), _held_at(optimum, first)

    def attempt(
        design: Design, held: Held | None, near: Held | None = None
    ) -> tuple[Estimate, list[int]]:
        problem = problem_of(design, sample, ml, threads, targets, family)
        ratios, begin = (x.ratios(design, sample.groups) if x else None for x in (held, near))
        chunks = chunked.passes(design, ml, family) if chunked else None
        solved = solve(problem, ratios, chunks, begin)
        fitted_family, laplace, separated, others = None, None, list[int](), None
        if family:
            shape, laplace, separated, others = solved.solution.laplace
            fitted_family = replace(family, shape=shape if family.shape else 0.0)
            solved, loss = with_shapes(design, solved, problem, fitted_family, chunks)
            laplace -= loss
        else:
            solved = monotone(design, solved)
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
            targets=targets,
            family=fitted_family,
            laplace=laplace,
            separated=separated,
            laplace_start=others,
        )
        if chunked:
            result.moments, result.chunks = chunked.totals(result.group_ratios), chunks
        else:
            fitted = solved.values_at(problem.design, threads)
            result.fitted_rows = FittedRows.of(design, sample, solved, fitted)
        return result, [] if held else collapsed_groups(problem, solved, chunks)

    def settled(held: Held | None) -> Estimate:
        result, collapsed = attempt(first, held)
        if revised := first.revised(result.solution, sample.rows):
            # A band that is rotated turns dense, and each step is then dear.
            dear = result.converged and revised.bands != first.bands
            result, collapsed = attempt(revised, held, held_without(result, ()) if dear else None)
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
    if result.separated:
        _warn_of_separation(result.separated_names)
    if hold is None:
        _warn_of_random_walks(result)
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


def _suited(family: Family, formula: Formula, sample: Sample, chunked: Chunked | None) -> Family:
    """To start from, once the responses and the options are known to suit it."""
    if sample.variance and not family.has_dispersion:
        raise ValueError(
            f"the {family.name} family has no dispersion for variance= to model. For more scatter "
            "than it allows, use a random effect, or for counts family='negative_binomial'."
        )
    sample.check_response(formula, family)
    mean = (
        chunked.totals({}).means[0]
        if chunked
        else np.average(sample.responses[0], None, sample.weights)
    )
    return family.unfitted.with_mean(formula.responses[0].label, float(mean))


def _warn_of_separation(names: list[str]) -> None:
    warn(
        f"{_listed(names)} {'have' if len(names) > 1 else 'has'} no finite estimate: some rows "
        "that the formula sets apart have no events, or nothing else (separation). A weak prior "
        "keeps the values finite, but their sizes and tests mean little. Merge levels, or use a "
        "random effect.",
        ConvergenceWarning,
    )


def _warn_of_random_walks(result: Estimate) -> None:
    for part in result.design.penalised_parts:
        if isinstance(part.variances, Stationary) and part.variances.is_random_walk(
            rho := result.report.correlations[part.term]
        ):
            warn(
                f"{part.term} has rho = {rho:.5f}, at its limit: the effects drift like a random "
                "walk, or stay as they are. Predictions near the fitted times are sound, but this "
                "variance and the errors of the intercept and of a new series mean little. Fit a "
                "trend or more times, or use method='ML'.",
                ConvergenceWarning,
            )


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return ", ".join(map(repr, names[:8])) + more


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
        warn(
            f"the data cannot tell {_listed(names)} from earlier columns "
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
        model = fitted.model(problem.priors, ml)
        start = model.fit(products, None, False, 0, threads).ratios
        found = model.fit(products, start, True, MAX_ITERATIONS, threads)
        ratios = dict(zip(fitted.groups, found.ratios[1].tolist(), strict=False))
        held = Held(design.report(found.ratios[0], found.prior_edf), ratios, variance)
    return estimate(design.formula, sample, ml=ml, hold=held, threads=threads)
