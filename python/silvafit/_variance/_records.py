"""Records of weights, and of models of the residual variance."""

from typing import Any, TypeVar

from .._named import Named
from .._records import (
    EXPRESSION,
    EXPRESSIONS,
    FLAG,
    NOT_NEGATIVE,
    NUMBER,
    TEXT,
    VECTOR,
    Derived,
    Maybe,
    Pairs,
    Record,
    Ref,
)
from ._groups import VarGroups
from ._interface import VarianceModel
from ._power import VarPower
from ._residual import ResidualVariance, Weights
from ._smooth import LogSpline, VarSmooth

_Model = TypeVar("_Model", bound=VarianceModel)

VARIANCE = Maybe(Ref("variance_groups", "variance_power", "variance_smooth"))
WEIGHTS, RESIDUAL = Maybe(Ref("weights")), Ref("scatter")
_ESTIMATION: dict[str, Any] = {
    "parameters": (NUMBER, "_parameters"),
    "settled": (FLAG, "_settled"),
    "variables": (Derived(EXPRESSIONS), "_parsed"),
}


def _as_estimated(model: _Model, parameters: float, settled: bool) -> _Model:
    model._parameters, model._settled = parameters, settled
    return model


def _groups(
    groups: str, sd: dict[str, float] | None, parameters: float, settled: bool
) -> VarGroups:
    model = VarGroups(groups)
    model._sd = None if sd is None else Named(sd)
    return _as_estimated(model, parameters, settled)


def _power(covariate: str, exponent: float | None, parameters: float, settled: bool) -> VarPower:
    return _as_estimated(VarPower(covariate, exponent=exponent), parameters, settled)


def _smooth(covariate: str, curve: LogSpline | None, parameters: float, settled: bool) -> VarSmooth:
    model = VarSmooth(covariate)
    model._curve = curve
    return _as_estimated(model, parameters, settled)


Record(
    "scatter",
    ResidualVariance,
    scale=NOT_NEGATIVE,
    variance=(VARIANCE, "model"),
    weights=WEIGHTS,
    from_array=(FLAG, "array"),
)
Record("weights", Weights, expression=EXPRESSION)
Record(
    "variance_groups",
    VarGroups,
    _groups,
    groups=TEXT,
    sd=Maybe(Pairs(TEXT, NOT_NEGATIVE, 1)),
    **_ESTIMATION,
)
Record(
    "variance_power",
    VarPower,
    _power,
    covariate=TEXT,
    exponent=Maybe(NUMBER),
    **_ESTIMATION,
)
Record(
    "variance_smooth",
    VarSmooth,
    _smooth,
    covariate=TEXT,
    curve=(Maybe(Ref("log_variance_curve")), "_curve"),
    **_ESTIMATION,
)
Record(
    "log_variance_curve",
    LogSpline,
    lower=NUMBER,
    upper=NUMBER,
    coefficients=VECTOR,
    edf=NOT_NEGATIVE,
)
