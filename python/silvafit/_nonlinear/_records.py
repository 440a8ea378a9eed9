"""Records of published equations, non-linear fits and systems."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled, compiled
from .._formula import Relation, parse_relation
from .._model import REGRESSION_FIELDS, Ranges, Transform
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
    assembled,
    require,
)
from .._table import KeptRows
from .._variance import VARIANCE, ResidualVariance
from ._equation import Equation
from ._fit import NonlinearFit, _Request
from ._fitted_curve import Outcome
from ._system import _check_options, _relations
from ._system_estimate import System, SystemEstimate
from ._system_fit import SystemFit

_SCATTER, _BY_NAME = Ref("scatter"), Pairs(TEXT, NUMBER)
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
    vars(equation).update(_covariance=cov, _uncorrelated=uncorrelated)
    return equation


def _outcome(
    rows: KeptRows | None, n: int | None, ranges: Ranges | None, converged: bool, iterations: int
) -> Outcome:
    """Format 1 always has the rows, and neither their number nor their ranges."""
    require(rows or (n and ranges is not None), "it has neither rows nor their ranges")
    return Outcome(rows, rows.n if rows else n or 0, ranges or {}, converged, iterations)


def _with_ranges(outcome: Outcome, own: Compiled) -> Outcome:
    if outcome.ranges or outcome.kept is None:
        return outcome
    return Outcome.of(outcome.kept, own, outcome.converged, outcome.iterations)


def _check_estimates(count: int, coef: Floats, cov: Floats, outcome: Outcome) -> None:
    require(len(coef) == count and cov.shape == (count, count), f"it has {count} parameters")
    require(outcome.n > count, "it has no more rows than parameters")


def _check_scatters(scatters: Sequence[ResidualVariance]) -> None:
    require(all(x.model is None or x.model._known for x in scatters), "a variance has no values")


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
    _check_estimates(len(parameters), coef, cov, outcome)
    _check_scatters([scatter])
    own = compiled(relation.right, parameters)
    outcome = _with_ranges(outcome, own)
    return assembled(
        NonlinearFit,
        _request=_Request(relation, parameters, start, asked, threads),
        _compiled=own,
        _theta=coef,
        _df=float(outcome.n - len(coef)),
        _covariance=cov,
        _scatter=scatter,
        _loglik=loglik,
        _outcome=outcome,
        _ranges=outcome.ranges_in(own),
        _transform=Transform.of(relation.left),
    )


def _system(formulas: tuple[str, ...], asked: tuple[ResidualVariance, ...], **given: Any) -> System:
    system = System(_relations(formulas, given["total"]), scatters=asked, **given)
    _check_options(system.total, system.joint, system.iterate, system.first_stage)
    _check_parameters([*system.parameters, *system.start], system.relations)
    require(len(asked) == len(system.responses), "each response needs a scatter")
    return system


def _system_estimate(coef: Floats, cov: Floats, error_cov: Floats, **rest: Any) -> SystemEstimate:
    estimate = SystemEstimate(coef, cov, error_cov, **rest)
    count = len(estimate.scatters)
    require(error_cov.shape == (count, count) and len(estimate.counts) == count, "unequal sizes")
    require((np.diag(error_cov) >= 0).all(), "an error's variance is negative")
    _check_scatters(estimate.scatters)
    return estimate


def _system_fit(
    system: System,
    estimate: SystemEstimate,
    outcome: Outcome,
    component: int | None,
    loglik: float | None,
) -> SystemFit:
    _check_estimates(len(system.parameters), estimate.theta, estimate.covariance, outcome)
    require(len(estimate.scatters) == len(system.responses), "each response needs a scatter")
    require(max(estimate.counts) < outcome.n, "it has no more rows than parameters")
    require(component is None or component < len(system.relations), "no such component")
    outcome = _with_ranges(outcome, system.own(system.sum))
    return SystemFit(system, estimate, outcome, component, None if outcome.kept else loglik)


Record(
    "equation",
    Equation,
    _equation,
    formula=(TEXT, "formula"),
    coef=(_BY_NAME, "coef"),
    cov=(Maybe(MATRIX), "_covariance"),
    uncorrelated=(FLAG, "_uncorrelated"),
    sigma=(Maybe(NOT_NEGATIVE), "sigma"),
    n=(Maybe(WHOLE), "n"),
    variance=(VARIANCE, "variance"),
    valid=(Pairs(TEXT, Row(ANY_NUMBER, ANY_NUMBER)), "valid"),
    corrected=(FLAG, "corrected"),
    **_CURVE_FIELDS,
)
Record(
    "outcome",
    Outcome,
    _outcome,
    rows=(KEPT, "kept"),
    n=(Optional(WHOLE), "n"),
    ranges=(Optional(RANGES), "ranges"),
    converged=(FLAG, "converged"),
    iterations=(WHOLE, "iterations"),
)
Record(
    "nonlinear_fit",
    NonlinearFit,
    _nonlinear_fit,
    formula=(TEXT, "formula"),
    parameters=(_PARAMETERS, "_request.parameters"),
    start=(_BY_NAME, "_request.start"),
    asked=(_SCATTER, "_request.scatter"),
    threads=(THREADS, "_request.threads"),
    coef=(VECTOR, "_theta"),
    cov=(_COVARIANCE, "_covariance"),
    scatter=(_SCATTER, "_scatter"),
    loglik=(ANY_NUMBER, "_loglik"),
    outcome=(Ref("outcome"), "_outcome"),
    **_CURVE_FIELDS,
)
Record(
    "system",
    System,
    _system,
    formulas=(Many(TEXT), lambda system: [x.text for x in system.relations]),
    total=(Maybe(TEXT), "total"),
    parameters=(_PARAMETERS, "parameters"),
    asked=(Many(_SCATTER), "scatters"),
    start=(_BY_NAME, "start"),
    joint=(FLAG, "joint"),
    iterate=(FLAG, "iterate"),
    first_stage=(Choice("sum", "own"), "first_stage"),
    threads=(THREADS, "threads"),
)
Record(
    "system_estimate",
    SystemEstimate,
    _system_estimate,
    coef=(VECTOR, "theta"),
    cov=(_COVARIANCE, "covariance"),
    error_cov=(MATRIX, "errors"),
    system_variance=(NOT_NEGATIVE, "system_variance"),
    scatters=(Many(_SCATTER), "scatters"),
    counts=(Many(WHOLE), "counts"),
    converged=(FLAG, "converged"),
    iterations=(WHOLE, "iterations"),
    counts_total=(FLAG, "counts_total"),
)
Record(
    "system_fit",
    SystemFit,
    _system_fit,
    system=(Ref("system"), "_system"),
    estimate=(Ref("system_estimate"), "_estimate"),
    outcome=(Ref("outcome"), "_outcome"),
    component=(Maybe(WHOLE), "_component"),
    loglik=(Optional(ANY_NUMBER), "loglik"),
    **_CURVE_FIELDS,
)
