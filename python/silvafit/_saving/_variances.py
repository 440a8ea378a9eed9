"""Records of weights, and of models of the residual variance."""

from typing import TypeVar

from .._arrays import Floats
from .._model import Named, Weights
from .._variance import VarGroups, VarianceModel, VarPower, VarSmooth
from .._variance._log_spline import SIZE, LogSpline
from ._fields import EXPRESSION, FLAG, NOT_NEGATIVE, NUMBER, TEXT, VECTOR, Maybe, Pairs, Ref
from ._records import Record, require

_Model = TypeVar("_Model", bound=VarianceModel)

VARIANCE = Maybe(Ref("variance_groups", "variance_power", "variance_smooth"))
WEIGHTS = Maybe(Ref("weights"))
_ESTIMATION = {"parameters": (NUMBER, "_parameters"), "settled": (FLAG, "_settled")}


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
    require(lower < upper and len(coefficients) == SIZE, f"it needs {SIZE} B-splines on a range")
    return LogSpline(lower, upper, coefficients, edf)


RECORDS = [
    Record("weights", Weights, Weights, expression=(EXPRESSION, "expression")),
    Record(
        "variance_groups",
        VarGroups,
        _groups,
        groups=(TEXT, "groups"),
        sd=(Maybe(Pairs(TEXT, NOT_NEGATIVE, 1)), "sd"),
        **_ESTIMATION,
    ),
    Record(
        "variance_power",
        VarPower,
        _power,
        covariate=(TEXT, "covariate"),
        exponent=(Maybe(NUMBER), "exponent"),
        **_ESTIMATION,
    ),
    Record(
        "variance_smooth",
        VarSmooth,
        _smooth,
        covariate=(TEXT, "covariate"),
        curve=(Maybe(Ref("log_variance_curve")), "_curve"),
        **_ESTIMATION,
    ),
    Record(
        "log_variance_curve",
        LogSpline,
        _curve,
        lower=(NUMBER, "lower"),
        upper=(NUMBER, "upper"),
        coefficients=(VECTOR, "coefficients"),
        edf=(NOT_NEGATIVE, "edf"),
    ),
]
