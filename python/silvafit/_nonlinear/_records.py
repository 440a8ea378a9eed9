"""Records of published equations, non-linear fits and systems."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled, compiled
from .._formula import Relation, parse_relation
from .._mixed import MixedFit
from .._model import REGRESSION_FIELDS, Ranges
from .._records import (
    ANY_NUMBER,
    EXPRESSION,
    FLAG,
    KEPT,
    MATRIX,
    NOT_NEGATIVE,
    NUMBER,
    RANGES,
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
    require,
)
from .._table import KeptRows
from .._variance import RESIDUAL, VARIANCE, ResidualVariance
from ._curve import Outcome
from ._equation import Equation
from ._fit import NonlinearFit
from ._linearisation import linearised_formula
from ._mixed_fit import NonlinearMixedFit
from ._parameters import ParameterModels, relation_of
from ._request import CurveRequest
from ._system_estimate import System, SystemEstimate
from ._system_fit import SystemFit
from ._system_request import check_options, relations_of

_BY_NAME = Pairs(TEXT, NUMBER)
_PARAMETERS = Many(TEXT, distinct=True)
# A fit that stalled may have a covariance that overflowed.
_COVARIANCE = Array("f8", 2)
# What the core reads of every curve.
_CURVE_FIELDS: dict[str, Any] = REGRESSION_FIELDS | {
    "mean": (Derived(EXPRESSION), "_compiled.expression"),
    "parameter_names": (Derived(_PARAMETERS), "_compiled.parameters"),
    "parameter_values": (Derived(VECTOR), "_theta"),
    "parameter_cov": (Derived(_COVARIANCE), "_covariance"),
}


def _equation(cov: Floats | None, uncorrelated: bool, **published: Any) -> Equation:
    equation = Equation(cov=cov, **published)
    # The constructor checks it, but rounds it anew in making it semi-definite.
    equation._covariance, equation._uncorrelated = cov, uncorrelated
    return equation


def _outcome(
    rows: KeptRows | None, n: int | None, ranges: Ranges | None, converged: bool, iterations: int
) -> Outcome:
    """Format 1 always has the rows, and neither their number nor their ranges."""
    require(rows or (n and ranges is not None), "it has neither rows nor their ranges")
    return Outcome(rows, rows.n if rows else n or 0, ranges or {}, converged, iterations)


def _with_ranges(outcome: Outcome, mean: Compiled) -> Outcome:
    if outcome.ranges or outcome.kept is None:
        return outcome
    return Outcome.of(outcome.kept, mean, outcome.converged, outcome.iterations)


def _check_estimates(count: int, coef: Floats, cov: Floats) -> None:
    require(len(coef) == count and cov.shape == (count, count), f"it has {count} parameters")


def _check_residual_variances(residual_variances: Sequence[ResidualVariance]) -> None:
    require(
        all(x.model is None or x.model._known for x in residual_variances),
        "a variance has no values",
    )


def _check_parameters(parameters: Sequence[str], relations: Sequence[Relation]) -> None:
    names = {name for relation in relations for name in relation.right.columns}
    require(names >= set(parameters), "a parameter is not in the equations")


def _nonlinear_fit(
    formula: str,
    parameters: tuple[str, ...],
    start: dict[str, float],
    asked: ResidualVariance,
    threads: int | None,
    coef: Floats,
    cov: Floats,
    scatter: ResidualVariance,
    loglik: float,
    outcome: Outcome,
) -> NonlinearFit:
    relation = parse_relation(formula)
    _check_parameters([*parameters, *start], [relation])
    _check_estimates(len(parameters), coef, cov)
    require(outcome.n > len(parameters), "it has no more rows than parameters")
    _check_residual_variances([scatter])
    outcome = _with_ranges(outcome, compiled(relation.right, parameters))
    request = CurveRequest(relation, ParameterModels(parameters, ()), start, asked, "ML", threads)
    return NonlinearFit(request, coef, cov, scatter, loglik, outcome)


def _nonlinear_mixed_fit(
    formula: str,
    parameters: tuple[str, ...],
    models: tuple[str, ...],
    start: dict[str, float],
    asked: ResidualVariance,
    method: str,
    threads: int | None,
    linear: MixedFit,
    loglik: float,
    outcome: Outcome,
) -> NonlinearMixedFit:
    relation, own = relation_of(formula), ParameterModels(parameters, models)
    _check_parameters([*parameters, *start], [relation])
    same = linear.formula == linearised_formula(relation, own).text and linear.n == outcome.n
    require(same, "its linear model is another's")
    request = CurveRequest(relation, own, start, asked, method, threads)
    return NonlinearMixedFit(request, linear, loglik, outcome)


def _system(formulas: tuple[str, ...], asked: tuple[ResidualVariance, ...], **given: Any) -> System:
    given |= {"models": given["models"] or (), "terms": given["terms"] or {}}
    system = System(relations_of(formulas, given["total"]), residual_variances=asked, **given)
    check_options(system.total, system.joint, system.iterate, system.first_stage)
    _check_parameters([*system.parameters, *system.start], system.relations)
    owners = {parameter for parameter, _ in system.terms.values()}
    require(owners == set(system.parameters if system.models else ()), "a parameter has no term")
    require(not ParameterModels(system.parameters, system.models).random, "it has random effects")
    require(len(asked) == len(system.responses), "each response needs a residual variance")
    return system


def _system_estimate(
    coef: Floats, cov: Floats, error_cov: Floats, scatters: Any, **rest: Any
) -> SystemEstimate:
    estimate = SystemEstimate(coef, cov, error_cov, residual_variances=scatters, **rest)
    count = len(estimate.residual_variances)
    require(error_cov.shape == (count, count) and len(estimate.counts) == count, "unequal sizes")
    require((np.diag(error_cov) >= 0).all(), "an error's variance is negative")
    _check_residual_variances(estimate.residual_variances)
    return estimate


def _system_fit(
    system: System,
    estimate: SystemEstimate,
    outcome: Outcome,
    component: int | None,
    loglik: float | None,
    accuracy: Floats | None,
    weights: tuple[float, ...] | None,
) -> SystemFit:
    for cov in (
        estimate.covariance,
        estimate.covariance if estimate.independent is None else estimate.independent,
    ):
        _check_estimates(len(system.coefficients), estimate.theta, cov)
    require(
        outcome.kept
        or (
            loglik is not None
            and accuracy is not None
            and accuracy.shape == (len(system.responses), 2)
        ),
        "it has neither rows nor their criteria",
    )
    require(
        weights is None or (len(weights) == len(system.relations) and any(weights)),
        "each component needs a weight",
    )
    require(
        len(estimate.residual_variances) == len(system.responses),
        "each response needs a residual variance",
    )
    require(max(estimate.counts) < outcome.n, "it has no more rows than parameters")
    require(component is None or component < len(system.relations), "no such component")
    outcome = _with_ranges(outcome, system.own(system.sum))
    saved = (None, None) if outcome.kept else (loglik, accuracy)
    return SystemFit(system, estimate, outcome, component, *saved, weights)


Record(
    "equation",
    Equation,
    _equation,
    formula=TEXT,
    coef=_BY_NAME,
    cov=(Maybe(MATRIX), "_covariance"),
    uncorrelated=(FLAG, "_uncorrelated"),
    sigma=Maybe(NOT_NEGATIVE),
    n=Maybe(WHOLE),
    variance=VARIANCE,
    valid=Pairs(TEXT, Row(ANY_NUMBER, ANY_NUMBER)),
    corrected=FLAG,
    **_CURVE_FIELDS,
)
Record(
    "outcome",
    Outcome,
    _outcome,
    rows=(KEPT, "kept"),
    n=Optional(WHOLE),
    ranges=Optional(RANGES),
    converged=FLAG,
    iterations=WHOLE,
)
Record(
    "nonlinear_fit",
    NonlinearFit,
    _nonlinear_fit,
    formula=TEXT,
    parameters=(_PARAMETERS, "_request.models.names"),
    start=(_BY_NAME, "_request.start"),
    asked=(RESIDUAL, "_request.residual_variance"),
    threads=(THREADS, "_request.threads"),
    coef=(VECTOR, "_theta"),
    cov=(_COVARIANCE, "_covariance"),
    scatter=(RESIDUAL, "_residual"),
    loglik=(ANY_NUMBER, "_loglik"),
    outcome=(Ref("outcome"), "_outcome"),
    **_CURVE_FIELDS,
)
Record(
    "nonlinear_mixed_fit",
    NonlinearMixedFit,
    _nonlinear_mixed_fit,
    formula=TEXT,
    parameters=(_PARAMETERS, "_models.names"),
    models=(Many(TEXT), "_models.formulas"),
    start=(_BY_NAME, "_request.start"),
    asked=(RESIDUAL, "_request.residual_variance"),
    method=Choice("ML", "REML"),
    threads=(THREADS, "_request.threads"),
    linear=(Ref("mixed_fit", "calibrated_fit"), "_linear"),
    loglik=ANY_NUMBER,
    outcome=(Ref("outcome"), "_outcome"),
    mean=(Derived(EXPRESSION), "_curve.expression"),
    random_parameters=(
        Derived(Many(WHOLE)),
        lambda fit: [fit._models.names.index(x) for x in fit._models.random_names],
    ),
)
Record(
    "system",
    System,
    _system,
    formulas=(Many(TEXT), lambda system: [x.text for x in system.relations]),
    total=Maybe(TEXT),
    parameters=_PARAMETERS,
    asked=(Many(RESIDUAL), "residual_variances"),
    start=_BY_NAME,
    joint=FLAG,
    iterate=FLAG,
    first_stage=Choice("sum", "own"),
    threads=THREADS,
    models=Optional(Many(TEXT)),
    cluster=Optional(TEXT),
    terms=Optional(Pairs(TEXT, Row(TEXT, Many(Ref("variable", "indicator"))))),
)
Record(
    "system_estimate",
    SystemEstimate,
    _system_estimate,
    coef=(VECTOR, "theta"),
    cov=(_COVARIANCE, "covariance"),
    error_cov=(MATRIX, "errors"),
    system_variance=NOT_NEGATIVE,
    scatters=(Many(RESIDUAL), "residual_variances"),
    counts=Many(WHOLE),
    converged=FLAG,
    iterations=WHOLE,
    counts_total=FLAG,
    clusters=Optional(Whole(2)),
    independent=Optional(_COVARIANCE),
)
Record(
    "system_fit",
    SystemFit,
    _system_fit,
    system=(Ref("system"), "_system"),
    estimate=(Ref("system_estimate"), "_estimate"),
    outcome=(Ref("outcome"), "_outcome"),
    component=(Maybe(WHOLE), "_component"),
    loglik=Optional(ANY_NUMBER),
    accuracy=(Optional(Array("f8", 2)), "_accuracy"),
    weights=(Optional(Many(NUMBER)), "_weights"),
    indicators=(Derived(Pairs(TEXT, Ref("indicator"))), "_indicators"),
    **_CURVE_FIELDS,
)
