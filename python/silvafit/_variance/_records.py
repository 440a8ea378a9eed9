"""Records of weights, and of models of the residual variance."""

from typing import Any, TypeVar

from .._arrays import Floats
from .._formula import Column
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
    require,
)
from ._groups import VarGroups
from ._interface import VarianceModel
from ._log_spline import SIZE as SPLINES
from ._log_spline import LogSpline
from ._power import VarPower
from ._residual import ResidualVariance
from ._smooth import VarSmooth
from ._weights import Weights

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


def _curve(lower: float, upper: float, coefficients: Floats, edf: float) -> LogSpline:
    require(
        lower < upper and len(coefficients) == SPLINES, f"it needs {SPLINES} B-splines on a range"
    )
    return LogSpline(lower, upper, coefficients, edf)


def _residual(
    scale: float, variance: VarianceModel | None, weights: Weights | None, from_array: bool
) -> ResidualVariance:
    require(
        not from_array or weights is None or isinstance(weights.expression, Column), "no weights"
    )
    return ResidualVariance(scale, variance, weights, from_array)


Record(
    "scatter",
    ResidualVariance,
    _residual,
    scale=(NOT_NEGATIVE, "scale"),
    variance=(VARIANCE, "model"),
    weights=(WEIGHTS, "weights"),
    from_array=(FLAG, "array"),
)
Record("weights", Weights, Weights, expression=(EXPRESSION, "expression"))
Record(
    "variance_groups",
    VarGroups,
    _groups,
    groups=(TEXT, "groups"),
    sd=(Maybe(Pairs(TEXT, NOT_NEGATIVE, 1)), "sd"),
    **_ESTIMATION,
)
Record(
    "variance_power",
    VarPower,
    _power,
    covariate=(TEXT, "covariate"),
    exponent=(Maybe(NUMBER), "exponent"),
    **_ESTIMATION,
)
Record(
    "variance_smooth",
    VarSmooth,
    _smooth,
    covariate=(TEXT, "covariate"),
    curve=(Maybe(Ref("log_variance_curve")), "_curve"),
    **_ESTIMATION,
)
Record(
    "log_variance_curve",
    LogSpline,
    _curve,
    lower=(NUMBER, "lower"),
    upper=(NUMBER, "upper"),
    coefficients=(VECTOR, "coefficients"),
    edf=(NOT_NEGATIVE, "edf"),
)
