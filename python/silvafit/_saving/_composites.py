"""Records of models that are made of others."""

from typing import Any

from .._arrays import Flags, Floats
from .._judging._average import Average, _check_variance
from .._judging._mixture import Mixture
from .._model import Model, Request
from .._model._scaled import Factor, Scaled
from .._stand._chain import Chain
from .._variance import VarianceModel
from ._fields import ANY_NUMBER, FLAG, NOT_NEGATIVE, TEXT, VECTOR, WHOLE, Array, Maybe, Pairs, Ref
from ._records import Field, Reader, Record, Writer, require
from ._variances import VARIANCE

MODELS = (
    "equation",
    "nonlinear_fit",
    "system_fit",
    "mixed_fit",
    "grade_fit",
    "calibrated_fit",
    "product",
    "chain",
    "average",
)
_MODEL = Ref(*MODELS)


class _NumberOrColumn(Field):
    def write(self, value: Any, writer: Writer) -> Any:
        return (TEXT if isinstance(value, str) else NOT_NEGATIVE).write(value, writer)

    def read(self, plain: Any, reader: Reader) -> Any:
        return (TEXT if isinstance(plain, str) else NOT_NEGATIVE).read(plain, reader)


def _average(
    models: dict[str, Model],
    weights: Floats,
    sigmas: Floats,
    collapsed: Flags,
    loglik: float,
    iterations: int,
    converged: bool,
    response: str,
    correction: str,
    variance: VarianceModel | None,
) -> Average:
    require(len(models) == len(weights) == len(sigmas) == len(collapsed), "unequal sizes")
    require(weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6, "the weights must sum to one")
    require(sigmas.min() >= 0, "a sigma is negative")
    Request(correction=correction).checked()
    _check_variance(variance)
    mixture = Mixture(weights, sigmas, collapsed, loglik, iterations, converged)
    return Average(models, mixture, response, correction, variance)


RECORDS = [
    Record(
        "factor",
        Factor,
        Factor.checked,
        value=(_NumberOrColumn(), "value"),
        sd=(_NumberOrColumn(), "sd"),
        by=(Maybe(TEXT), "by"),
    ),
    Record(
        "product",
        Scaled,
        Scaled,
        model=(_MODEL, "_model"),
        factor=(Ref("factor"), "_factor"),
        response=(TEXT, "response"),
    ),
    Record("chain", Chain, Chain, earlier=(_MODEL, "_earlier"), later=(_MODEL, "_later")),
    Record(
        "average",
        Average,
        _average,
        models=(Pairs(TEXT, _MODEL, 2), "_models"),
        weights=(VECTOR, "_mixture.weights"),
        sigmas=(VECTOR, "_mixture.sigmas"),
        collapsed=(Array("b1", 1), "_mixture.collapsed"),
        loglik=(ANY_NUMBER, "loglik"),
        iterations=(WHOLE, "iterations"),
        converged=(FLAG, "converged"),
        response=(TEXT, "response"),
        correction=(TEXT, "_back_correction"),
        variance=(VARIANCE, "_variance"),
    ),
]
