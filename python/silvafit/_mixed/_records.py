"""The records of mixed models. All that has a value a row is worked out again from the rows."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Floats
from .._design import GROUPING, Design, Grouping, Report, Rows, check_values
from .._engine import ALIASING, Solved, aliasing_of, shapes_of
from .._formula import Expression, Fixed, Smooth
from .._memory import allowance
from .._model import REGRESSION_FIELDS
from .._native import core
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
    assembled,
    require,
)
from .._table import Factor, KeptRows
from .._variance import VARIANCE, WEIGHTS, VarGroups, VarianceModel, Weights
from ._calibration import Calibration, NewLevels, Trees, calibration_of, new_parts
from ._estimate import Estimate
from ._fit import CalibratedFit, MixedFit
from ._moments import Moments
from ._request import Held, Request
from ._sample import Sample


def _correlations(held: Held) -> dict[tuple[str, ...], float]:
    return {(x,) if isinstance(x, str) else x: own for x, own in held.report.correlations.items()}


def _held(
    ratios: dict[str, float],
    correlations: dict[Any, float],
    edf: dict[str, float],
    group_ratios: dict[str, float],
    variance: VarianceModel | None,
) -> Held:
    require(all(len(names) <= 2 for names in correlations), "a correlation has too many names")
    named = {names[0] if len(names) == 1 else names: x for names, x in correlations.items()}
    return Held(Report(ratios, named, edf), group_ratios, variance)


def _moments(weight: float, means: Floats, products: Floats) -> Moments:
    require(products.shape == (len(means), len(means)), "unequal sizes")
    require((np.diag(products) >= 0).all(), "a sum of squares is negative")
    require(np.isfinite(np.square(np.abs(means).sum()) + np.abs(products).sum()), "it overflows")
    return Moments(weight, means, products)


def _kept(estimate: Estimate) -> KeptRows | None:
    return None if estimate.solved.kept_fitted is None else estimate.kept


def _fitted_to_shares(estimate: Estimate) -> bool:
    """Whether the responses were divided by their sum, as the tallies of grades are."""
    responses = estimate.design.formula.responses
    if len(responses) == 1 or (kept := _kept(estimate)) is None:
        return False
    rows = Rows(kept.source())
    return not np.array_equal(estimate.observed.T, [rows.numbers(x) for x in responses])


def _estimate(
    design: Design,
    solution: core.Solution,
    coefficients: Floats,
    weights: Weights | None,
    asked_variance: VarianceModel | None,
    held: Held | None,
    groups: tuple[str, ...],
    threads: int | None,
    extents: dict[Expression, tuple[float, float]],
    checked: tuple[Expression, ...],
    rows: KeptRows | None,
    shares: bool,
    **plain: Any,
) -> Estimate:
    aliasing = aliasing_of(design.coordinates, **{name: plain.pop(name) for name in ALIASING})
    solved = Solved(aliasing, solution, coefficients, None)
    _check_solved(design, solved)
    values, ratios = solution.ratios
    require(len(ratios) == max(len(groups), 1), "each residual group needs a name")
    estimate = assembled(
        Estimate,
        request=Request(weights, asked_variance, held),
        design=design,
        solved=solved,
        coordinates=aliasing.coordinates,
        values=values,
        report=design.report(values, solution.prior_edf),
        weighting=weights,
        group_ratios=dict(zip(groups, ratios.tolist(), strict=False)),
        _threads=threads,
        extents=extents,
        ranges={x: extents[x] for x in checked},
        **plain,
    )
    _check_estimate(estimate)
    if rows is not None:
        _restore_rows(estimate, rows, shares)
    return estimate


def _check_solved(design: Design, solved: Solved) -> None:
    coordinates, solution = solved.aliasing.coordinates, solved.solution
    derived = [(1, coordinates.derived_count)] * (coordinates.derived_count > 0)
    require(shapes_of(solution) == [*coordinates.shapes, *derived], "it solves another design")
    shape = coordinates.size, len(design.formula.responses)
    require(solved.coefficients.shape == solution.coefficients.shape == shape, "unequal sizes")
    values, edf = solution.ratios[0], solution.prior_edf
    for number, part in design.penalised.items():
        check_values(part, values[number], edf[number])
    starts, known = design.coordinates.starts, set(solved.aliasing.gram_columns)
    for centring in design.centrings.values():
        require(known.issuperset(centring.indicator_columns(starts)), "a centring has no Gram")


def _check_estimate(estimate: Estimate) -> None:
    design, variance = estimate.design, estimate.variance
    grouped = isinstance(variance, VarGroups)
    require(grouped == bool(estimate.group_ratios), "its residual groups have no model")
    require(grouped or variance is None or variance._known, "its variance model has no values")
    require(len(estimate.moments.means) == len(design.formula.responses), "unequal responses")
    require(estimate.n > len(estimate.solved.aliasing.estimated), "it has too few rows")
    require(0 <= estimate.edf < estimate.n, "its effective dimension is impossible")
    plain = [term for term in design.terms if isinstance(term, Fixed | Smooth)]
    known = {*design.factors, *estimate.extents}
    require(all(known.issuperset(term.expressions) for term in plain), "a variable has no range")


def _restore_rows(estimate: Estimate, kept: KeptRows, shares: bool) -> None:
    """As the fit itself worked them out."""
    require(kept.n == estimate.n, f"it was fitted to {estimate.n} rows")
    design, solved, variance = estimate.design, estimate.solved, estimate.variance
    source, grouped = kept.source(), isinstance(variance, VarGroups)
    sample = Sample.of(design.formula, source, estimate.weighting, None if grouped else variance)
    if isinstance(variance, VarGroups):
        levels = tuple(estimate.group_ratios)
        codes = variance._factor(source).recode(levels)
        require(codes.min() >= 0, "a row has no residual group")
        sample = replace(sample, groups=Factor(codes, levels))
    if shares:
        tallies = np.array(sample.responses)
        sample = replace(sample, responses=list(tallies / tallies.sum(axis=0)))
    estimate._keep_rows(sample, solved.solution.ratios[1])
    columns = estimate.coordinates.with_derived(design.columns(sample.rows))
    fitted = columns.multiply(solved.coefficients, estimate.threads)
    estimate.solved = replace(solved, kept_fitted=fitted)


Record(
    "held",
    Held,
    _held,
    ratios=(Pairs(TEXT, NOT_NEGATIVE), "report.ratios"),
    correlations=(Pairs(Many(TEXT, 1), ANY_NUMBER), _correlations),
    edf=(Pairs(TEXT, ANY_NUMBER), "report.edf"),
    group_ratios=(Pairs(TEXT, NOT_NEGATIVE), "group_ratios"),
    variance=(VARIANCE, "variance"),
)
Record(
    "moments",
    Moments,
    _moments,
    weight=(NOT_NEGATIVE, "weight"),
    means=(VECTOR, "means"),
    products=(MATRIX, "products"),
)
Record(
    "estimate",
    Estimate,
    _estimate,
    design=(Ref("design"), "design"),
    solution=(Ref("solution"), "solved.solution"),
    coefficients=(MATRIX, "solved.coefficients"),
    **ALIASING,
    method=(Choice("REML", "ML"), "method"),
    converged=(FLAG, "converged"),
    iterations=(WHOLE, "iterations"),
    weights=(WEIGHTS, "weighting"),
    variance=(VARIANCE, "variance"),
    asked_variance=(VARIANCE, "request.variance"),
    held=(Maybe(Ref("held")), "request.held"),
    groups=(Many(TEXT, distinct=True), "group_ratios"),
    threads=(THREADS, "_threads"),
    extents=(Pairs(EXPRESSION, Row(NUMBER, NUMBER)), "extents"),
    checked=(EXPRESSIONS, "ranges"),
    n=(Whole(1), "n"),
    moments=(Ref("moments"), "moments"),
    log_precisions=(NUMBER, "log_precisions"),
    rows=(KEPT, _kept),
    shares=(FLAG, _fitted_to_shares),
    values=(Derived(Many(VECTOR)), "values"),
    new_levels=(Derived(Many(Maybe(MATRIX))), "new_levels"),
    dropped_names=(Derived(Many(TEXT)), lambda estimate: [x.name for x in estimate.dropped]),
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
    squares = estimate.moments.squares(direction, centred=False)
    require(math.isfinite(squares), "its sum of squares overflows")
    fit = cls(estimate, direction, response)
    if sole_levels:
        fit._sole_levels = sole_levels
    return fit


FIT_FIELDS: dict[str, Any] = REGRESSION_FIELDS | {
    "estimate": (Ref("estimate"), "_estimate"),
    "direction": (VECTOR, "_direction"),
    "response": (TEXT, "response"),
    "sole_levels": (Many(GROUPING), "_sole_levels"),
    "sigma2": (Derived(ANY_NUMBER), "_sigma2"),
}
Record("mixed_fit", MixedFit, partial(restored_fit, MixedFit), **FIT_FIELDS)


def _trees(rows: KeptRows | None, precisions: Floats, residuals: Floats) -> Trees:
    assert rows is not None
    require(len(precisions) == len(residuals) == rows.n, "unequal sizes")
    require((precisions >= 0).all(), "a weight is negative")
    return Trees(rows.source(), precisions, residuals)


def _calibration(**fields: Any) -> Calibration:
    own = Calibration(**fields)
    size, responses = own.solution.coefficients.shape
    require(shapes_of(own.solution) == [*own.z.coordinates.shapes], "it solves other levels")
    require(len(own.continued) == len(own.z.parts), "each part must continue one")
    shapes = own.right.shape, own.squares.shape, own.products.shape
    require(
        shapes == ((size, responses), (responses,) * 2, (len(own.touched), size)), "unequal sizes"
    )
    return own


def _calibrated(
    fit: MixedFit, calibration: Calibration | None, samples: tuple[Trees, ...] | None
) -> CalibratedFit:
    """Format 1 has the trees in place of their sums."""
    estimate = fit._estimate
    require(bool(samples) != bool(calibration), "it needs either trees or their sums")
    for trees in samples or ():
        require(trees.residuals.shape[1] == len(fit._direction), "unequal responses")
        parts = new_parts(estimate, Rows(trees.source), calibration).values()
        new = sum(math.prod(part.shape) for part in parts)
        require(new, "its trees have no new level")
        # Solving them takes about three dense matrices of fitted by new coefficients.
        require(24 * new * estimate.coordinates.size <= allowance(), "too many new levels")
        calibration = calibration_of(estimate, trees, calibration)
    assert calibration is not None
    require(calibration.right.shape[1] == len(fit._direction), "unequal responses")
    require(all_below(calibration.touched, estimate.coordinates.size), "no such coefficient")
    for number, part in zip(calibration.continued, calibration.z.penalised_parts, strict=True):
        fitted = estimate.design.penalised[number]
        require(fitted.random and part.random and fitted.term == part.term, "no such random part")
    return CalibratedFit(fit, calibration)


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
    NewLevels,
    penalised_parts=(Many(Ref("levelled_part"), 1), "penalised_parts"),
)
Record(
    "calibration",
    Calibration,
    _calibration,
    z=(Ref("new_levels"), "z"),
    continued=(INDICES, "continued"),
    n=(Whole(1), "n"),
    solution=(Ref("solution"), "solution"),
    right=(MATRIX, "right"),
    squares=(MATRIX, "squares"),
    touched=(INDICES, "touched"),
    products=(MATRIX, "products"),
)
Record(
    "calibrated_fit",
    CalibratedFit,
    _calibrated,
    fit=(Ref("mixed_fit", "grade_fit"), "_plain"),
    calibration=(Optional(Ref("calibration")), "_calibration"),
    samples=(Optional(Many(Ref("calibrating_trees"), 1)), None),
)
