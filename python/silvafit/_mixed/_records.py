"""The records of mixed models. All that has a value a row is worked out again from the rows."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Floats
from .._design import GROUPING, Design, Grouping, Report, Rows
from .._engine import SOLVED, Solved, solved_of
from .._formula import Fixed, Smooth
from .._model import REGRESSION_FIELDS
from .._records import (
    ANY_NUMBER,
    EXPRESSION,
    EXPRESSIONS,
    FLAG,
    INDICES,
    KEPT,
    MATRIX,
    NOT_NEGATIVE,
    NUMBER,
    TEXT,
    THREADS,
    VECTOR,
    WHOLE,
    Array,
    Choice,
    Derived,
    Many,
    Maybe,
    Optional,
    Pairs,
    Record,
    Ref,
    Row,
    Whole,
    all_below,
    require,
)
from .._table import KeptRows
from .._variance import RESIDUAL, VARIANCE, WEIGHTS, VarianceModel, Weights
from ._calibration import Calibration, NewLevels, Trees, calibration_of, new_parts
from ._estimate import Estimate, FittedRows, Held
from ._generalised import GeneralisedFit
from ._goodness import Goodness
from ._mixed_fit import CalibratedFit, MixedFit
from ._moments import Moments
from ._neighbours import Neighbour, Neighbourhood
from ._positive import PositiveComponents
from ._sample import Sample


def _correlations(held: Held) -> dict[tuple[str, ...], float]:
    return {(x,) if isinstance(x, str) else x: rho for x, rho in held.report.correlations.items()}


def _held(
    ratios: dict[str, float],
    correlations: dict[Any, float],
    edf: dict[str, float],
    group_ratios: dict[str, float],
    variance: VarianceModel | None,
    neighbours: tuple[Held, ...] | None,
    covariance: Floats | None,
) -> Held:
    require(all(len(names) <= 2 for names in correlations), "a correlation has too many names")
    named = {names[0] if len(names) == 1 else names: x for names, x in correlations.items()}
    held = Held(Report(ratios, named, edf), group_ratios, variance)
    _neighbourhood(neighbours, covariance)
    held.neighbours, held.covariance = neighbours or (), covariance
    return held


def _neighbourhood(neighbours: Any, covariance: Floats | None) -> Neighbourhood:
    if not neighbours:
        return Neighbourhood()
    assert covariance is not None
    require(covariance.shape == (len(neighbours) / 2,) * 2, "each variance needs two neighbours")
    return Neighbourhood(neighbours, covariance)


def _kept(estimate: Estimate) -> KeptRows | None:
    return estimate.rows.kept if estimate.fitted_rows else None


def _fitted_to_shares(estimate: Estimate) -> bool:
    """Whether the responses were divided by their sum, as the tallies of grades are."""
    responses = estimate.design.formula.responses
    if len(responses) == 1 or (kept := _kept(estimate)) is None:
        return False
    rows = Rows(kept.source())
    return not np.array_equal(estimate.rows.observed.T, [rows.numbers(x) for x in responses])


def _estimate(
    design: Design,
    weights: Weights | None,
    threads: int | None,
    moments: Moments,
    log_precisions: float,
    rows: KeptRows | None,
    shares: bool,
    neighbours: tuple[Neighbour, ...] | None,
    neighbour_cov: Floats | None,
    row_means: Floats | None,
    column_means: dict[str, float] | None,
    goodness: Goodness | None,
    negatives: Floats | None,
    **plain: Any,
) -> Estimate:
    separated = plain["separated"]
    plain["separated"] = () if separated is None else separated.tolist()
    require(
        (plain["family"] is None) == (plain["laplace"] is None) == (goodness is None),
        "a family needs its likelihoods",
    )
    solved = solved_of(design.coordinates, **{name: plain.pop(name) for name in SOLVED})
    _check_solved(design, solved)
    require(
        len(solved.solution.ratios[1]) == max(len(plain["groups"]), 1),
        "each residual group needs a name",
    )
    plain |= vars(solved)
    estimate = Estimate(design=design, weighting=weights, asked_threads=threads, **plain)
    estimate.moments = replace(moments, count=estimate.n, log_weights=log_precisions)
    estimate.goodness = goodness
    if negatives is not None:
        require(len(negatives) == len(design.formula.responses), "unequal responses")
        estimate.negatives = negatives
    _check_estimate(estimate)
    estimate.neighbourhood = _neighbourhood(neighbours, neighbour_cov)
    for neighbour in neighbours or ():
        _check_neighbour(estimate, neighbour)
    if row_means is not None and column_means is not None:
        marginals = estimate.marginals
        require(row_means.shape == (len(marginals.slopes), marginals.width), "unequal sizes")
        estimate.row_means, estimate.column_means = row_means, column_means
    if rows is not None:
        estimate.fitted_rows = _fitted_rows(estimate, rows, shares)
    return estimate


def _check_solved(design: Design, solved: Solved) -> None:
    require(solved.coefficients.shape[1] == len(design.formula.responses), "unequal sizes")
    values, edf = solved.solution.ratios[0], solved.solution.prior_edf
    for number, part in design.penalised.items():
        part.variances.check_values(values[number])
        require(
            len(edf[number]) >= len(part.variances.names), "a variance has no effective dimension"
        )
    starts, known = design.coordinates.starts, set(solved.gram_columns)
    for centring in design.centrings.values():
        require(known.issuperset(centring.indicator_columns(starts)), "a centring has no Gram")


def _check_neighbour(estimate: Estimate, neighbour: Neighbour) -> None:
    state, variance = neighbour.state, neighbour.variance
    for number, part in estimate.design.penalised.items():
        part.variances.check_values(state["prior_values"][number])
    squares, ratios = estimate.solution.penalised_squares, estimate.solution.ratios[1]
    require(state["penalised_squares"].shape == squares.shape, "unequal responses")
    require(
        state["group_ratios"].shape == ratios.shape and state["group_ratios"].min() > 0,
        "unequal residual groups",
    )
    require(type(variance) is type(estimate.variance), "a neighbour has another variance model")
    require(
        variance is None or variance._holds_sigma or variance._known, "a variance has no values"
    )


def _check_estimate(estimate: Estimate) -> None:
    design, variance = estimate.design, estimate.variance
    grouped = variance is not None and variance._holds_sigma
    require(grouped == bool(estimate.group_ratios), "its residual groups have no model")
    require(grouped or variance is None or variance._known, "its variance model has no values")
    require(len(estimate.moments.means) == len(design.formula.responses), "unequal responses")
    require(estimate.n > len(estimate.estimated), "it has too few rows")
    require(0 <= estimate.edf < estimate.n, "its effective dimension is impossible")
    plain = [term for term in design.terms if isinstance(term, Fixed | Smooth)]
    known = {*design.factors, *estimate.extents}
    require(all(known.issuperset(term.expressions) for term in plain), "a variable has no range")


def _fitted_rows(estimate: Estimate, kept: KeptRows, shares: bool) -> FittedRows:
    """As the fit itself worked them out."""
    require(kept.n == estimate.n, f"it was fitted to {estimate.n} rows")
    design, weighting, variance = estimate.design, estimate.weighting, estimate.variance
    sample = Sample.of(design.formula, kept.source(), weighting, variance, estimate.groups)
    require(not sample.groups or sample.groups.codes.min() >= 0, "a row has no residual group")
    if shares:
        tallies = np.array(sample.responses)
        sample = replace(sample, responses=list(tallies / tallies.sum(axis=0)))
    fitted = estimate.values_at(design.columns(sample.rows), estimate.threads)
    return FittedRows.of(design, sample, estimate, fitted)


Record(
    "held",
    Held,
    _held,
    ratios=(Pairs(TEXT, NOT_NEGATIVE), "report.ratios"),
    correlations=(Pairs(Many(TEXT, 1), ANY_NUMBER), _correlations),
    edf=(Pairs(TEXT, ANY_NUMBER), "report.edf"),
    group_ratios=Pairs(TEXT, NOT_NEGATIVE),
    neighbours=Optional(Many(Ref("held"))),
    covariance=Optional(MATRIX),
    variance=VARIANCE,
)
Record(
    "estimate",
    Estimate,
    _estimate,
    design=Ref("design"),
    **SOLVED,
    method=Choice("REML", "ML"),
    converged=FLAG,
    iterations=WHOLE,
    weights=(WEIGHTS, "weighting"),
    variance=VARIANCE,
    asked_variance=VARIANCE,
    held=Maybe(Ref("held")),
    groups=Many(TEXT, distinct=True),
    threads=(THREADS, "asked_threads"),
    extents=Pairs(EXPRESSION, Row(NUMBER, NUMBER)),
    checked=EXPRESSIONS,
    n=Whole(1),
    moments=Ref("moments"),
    log_precisions=(NUMBER, "moments.log_weights"),
    rows=(KEPT, _kept),
    shares=(FLAG, _fitted_to_shares),
    neighbours=(Optional(Many(Ref("neighbour"))), "neighbourhood.neighbours"),
    neighbour_cov=(Optional(MATRIX), "neighbourhood.covariance"),
    row_means=Optional(MATRIX),
    column_means=Optional(Pairs(TEXT, NUMBER)),
    family=Optional(Ref("family")),
    laplace=Optional(NUMBER),
    separated=(Optional(INDICES), lambda x: np.array(x.separated) if x.separated else None),
    goodness=Optional(Ref("goodness")),
    negatives=Optional(VECTOR),
    residual_df=Derived(ANY_NUMBER),
    values=Derived(Many(VECTOR)),
    new_levels=Derived(Many(Maybe(MATRIX))),
    dropped_names=(
        Derived(Many(TEXT)),
        lambda estimate: [x.name for x in estimate.dropped_columns],
    ),
)


def restored_fit(
    cls: type[MixedFit],
    estimate: Estimate,
    direction: Floats,
    response: str,
    sole_levels: tuple[Grouping, ...],
) -> MixedFit:
    require(
        len(direction) == len(estimate.design.formula.responses), "each component needs a weight"
    )
    require((estimate.family is None) != (cls is GeneralisedFit), "it has the wrong family")
    squares = estimate.moments.squares(direction, centred=False)
    require(math.isfinite(squares), "its sum of squares overflows")
    fit = cls(estimate, direction, response)
    if sole_levels:
        fit._sole_levels = sole_levels
    return fit


def _neighbours(fit: MixedFit) -> Iterator[tuple[Any, ...]]:
    estimate, direction = fit._estimate, fit._direction
    for neighbour in estimate.neighbourhood.neighbours:
        moved = estimate.moved_to(neighbour, estimate.solution)
        squares = float(direction @ neighbour.state["penalised_squares"] @ direction)
        sigma2 = max(squares, 0.0) / estimate.solution.residual_df
        yield neighbour, sigma2, moved.residual(sigma2), moved.new_levels


FIT_FIELDS: dict[str, Any] = REGRESSION_FIELDS | {
    "estimate": (Ref("estimate"), "_estimate"),
    "direction": (VECTOR, "_direction"),
    "response": TEXT,
    "sole_levels": (Many(GROUPING), "_sole_levels"),
    "never_negative": (Derived(FLAG), "_never_negative"),
    "sigma2": (Derived(ANY_NUMBER), "_sigma2"),
    "neighbours": (
        Derived(Many(Row(Ref("neighbour"), ANY_NUMBER, RESIDUAL, Many(Maybe(MATRIX))))),
        lambda fit: list(_neighbours(fit)),
    ),
}
Record("mixed_fit", MixedFit, partial(restored_fit, MixedFit), **FIT_FIELDS)


def _trees(rows: KeptRows | None, precisions: Floats, residuals: Floats) -> Trees:
    assert rows is not None
    require(len(precisions) == len(residuals) == rows.n, "unequal sizes")
    require((precisions >= 0).all(), "a weight is negative")
    return Trees(rows.source(), precisions, residuals)


def _calibration(**fields: Any) -> Calibration:
    calibration = Calibration(**fields)
    size, responses = calibration.solution.coefficients.shape
    require(
        calibration.solution.shapes == [*calibration.z.coordinates.shapes],
        "it solves other levels",
    )
    require(len(calibration.continued) == len(calibration.z.parts), "each part must continue one")
    starts, entries = calibration.starts, len(calibration.products)
    shapes = (
        calibration.right.shape,
        calibration.squares.shape,
        len(starts),
        len(calibration.touched),
    )
    require(shapes == ((size, responses), (responses,) * 2, size + 1, entries), "unequal sizes")
    rising = all_below(starts, entries + 1) and (np.diff(starts) >= 0).all()
    require(rising and starts[0] == 0 and starts[-1] == entries, "its rows miss their products")
    return calibration


def _calibrated(
    fit: MixedFit, calibration: Calibration | None, samples: tuple[Trees, ...] | None
) -> MixedFit:
    """Format 1 has the trees in place of their sums."""
    estimate = fit._estimate
    require(bool(samples) != bool(calibration), "it needs either trees or their sums")
    for trees in samples or ():
        require(trees.residuals.shape[1] == len(fit._direction), "unequal responses")
        require(new_parts(estimate, Rows(trees.source), calibration), "its trees have no new level")
        calibration = calibration_of(estimate, trees, calibration)
    assert calibration is not None
    require(calibration.right.shape[1] == len(fit._direction), "unequal responses")
    require(all_below(calibration.touched, estimate.coordinates.size), "no such coefficient")
    for number, part in zip(calibration.continued, calibration.z.penalised_parts, strict=True):
        fitted = estimate.design.penalised[number]
        require(fitted.random and part.random and fitted.term == part.term, "no such random part")
    return fit._with(calibration)


Record(
    "calibrating_trees",
    Trees,
    _trees,
    rows=(KEPT, None),
    precisions=(Array("f8", 1), None),
    residuals=(MATRIX, None),
)
Record(
    "new_levels",
    NewLevels,
    penalised_parts=Many(Ref("levelled_part"), 1),
)
Record(
    "calibration",
    Calibration,
    _calibration,
    z=Ref("new_levels"),
    continued=INDICES,
    n=Whole(1),
    solution=Ref("solution"),
    right=MATRIX,
    squares=MATRIX,
    starts=INDICES,
    touched=INDICES,
    products=VECTOR,
)
Record(
    "calibrated_fit",
    CalibratedFit,
    _calibrated,
    fit=(Ref("mixed_fit", "grade_fit"), "_plain"),
    calibration=(Optional(Ref("calibration")), "_calibration"),
    samples=(Optional(Many(Ref("calibrating_trees"), 1)), None),
)


def _generalised(
    calibration: Calibration | None,
    parts: tuple[GeneralisedFit, ...] | None,
    correlations: tuple[Floats, ...] | None,
    **fields: Any,
) -> MixedFit:
    fit = restored_fit(GeneralisedFit, **fields)
    assert isinstance(fit, GeneralisedFit)
    require(fit._direction.tolist() == [1.0], "a family has one response")
    if parts:
        require(
            [x.shape for x in correlations or ()] == [(len(parts) + 1,) * 2] * 2, "unequal sizes"
        )
        require(
            all(x.link == "log" and not x._parts for x in parts), "a component needs a log link"
        )
        fit._parts, fit._correlations = parts, correlations or ()
    return _calibrated(fit, calibration, None) if calibration else fit


def _positive(
    total: GeneralisedFit, weights: Floats, share: bool, response: str
) -> PositiveComponents:
    require(0 < len(weights) == len(total._parts), "each component needs a weight")
    return PositiveComponents(total, weights, share, response)


Record(
    "generalised_fit",
    GeneralisedFit,
    _generalised,
    **FIT_FIELDS,
    calibration=(Optional(Ref("calibration")), "_calibration"),
    parts=(Optional(Many(Ref("generalised_fit"))), "_parts"),
    correlations=(Optional(Many(MATRIX)), "_correlations"),
)
Record(
    "positive_components",
    PositiveComponents,
    _positive,
    total=(Ref("generalised_fit"), "_total"),
    weights=(VECTOR, "_weights"),
    share=(FLAG, "_share"),
    response=TEXT,
    parts=(Derived(Many(Ref("generalised_fit"))), "_total._parts"),
    correlations=(Derived(MATRIX), lambda x: x._correlations[0]),
    effect_correlations=(Derived(MATRIX), lambda x: x._correlations[1]),
)
