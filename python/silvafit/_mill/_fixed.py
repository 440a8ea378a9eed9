"""A model without its week effect: what it predicts, and the two variances that go with that."""

import copy
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled
from .._design import Grouping, Rows
from .._formula import parse_expression
from .._mixed import MixedFit
from .._model import Regression, Request
from .._native import core
from .._nonlinear import Equation
from .._table import Source
from .._variance import ResidualVariance, VarGroups, VarianceModel, VarPower, Weights

# A mill's tables have whatever columns they have, also ones named like a parameter.
_REQUEST = Request(guards_parameters=False)


class Prediction(NamedTuple):
    """NaN where an input is missing."""

    values: Floats
    variances: Floats
    residual_variances: Floats


class FixedModel:
    def __init__(self, model: Regression, without: str | None) -> None:
        """`without` is the label of a fit's term to leave out."""
        self._model, self._inputs = copy.copy(model), list(model._inputs(True))
        if without and isinstance(model, MixedFit):
            self._model._core = core.Predictor(model, without)
            formula = model._estimate.design.formula
            kept = [term for term in formula.terms if term.label != without]
            self._inputs = [name for x in (*kept, *formula.offsets) for name in x.columns]

    def columns(self, source: Source) -> list[str]:
        """Those that a prediction needs."""
        return [*self._inputs, *self._model._residuals[0].columns(source)]

    def predict(self, source: Source, inspect: bool = False) -> Prediction:
        return Prediction(*self._model._answer("moments", source, _REQUEST, inspect=inspect))

    def inspect(self, source: Source) -> None:
        """Warn of rows whose predictions are doubtful."""
        self._model._answer("flags", source, _REQUEST, inspect=True)


class Format1Equation(FixedModel):
    """The `equation` in a store of format 1, in whose mean a factor is the position of its
    level."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self._factors = {
            name: Grouping((parse_expression(written["of"]),), tuple(written["levels"]))
            for name, written in stored["factors"].items()
        }
        model, coef, weights = Equation("y ~ 0", {}), stored["coef"], stored["weights"]
        model._compiled = Compiled(parse_expression(stored["mean"]), tuple(coef))
        model._theta = np.array(list(coef.values()), float)
        model._covariance = None if stored["cov"] is None else np.array(stored["cov"], float)
        model._residual = ResidualVariance(
            float(stored["scale"]),
            _variance_model(stored["variance"]),
            None if weights is None else Weights(parse_expression(weights)),
        )
        model._ranges = {
            parse_expression(text): (float(lowest), float(highest))
            for text, (lowest, highest) in stored["range"].items()
        }
        super().__init__(model, None)
        self._inputs = [name for name in self._inputs if name not in self._factors]
        self._inputs += [name for x in self._factors.values() for name in x.variables[0].columns]

    def predict(self, source: Source, inspect: bool = False) -> Prediction:
        return super().predict(self._with_levels(source), inspect)

    def inspect(self, source: Source) -> None:
        super().inspect(self._with_levels(source))

    def _with_levels(self, source: Source) -> Source:
        if not self._factors:
            return source
        codes = {
            name: grouping.known_codes(Rows(source)) for name, grouping in self._factors.items()
        }
        return source.with_columns(
            {x: np.where(level < 0, np.nan, level) for x, level in codes.items()}
        )


def _variance_model(stored: dict[str, Any] | None) -> VarianceModel | None:
    if stored is None:
        return None
    if "groups" in stored:
        return VarGroups(stored["groups"], sd=stored["sd"])
    return VarPower(stored["covariate"], exponent=stored["exponent"])
