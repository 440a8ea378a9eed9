"""A model without its week effect: what it predicts, and the two variances that go with that."""

import copy
import json
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled
from .._design import GROUPING, Grouping, Rows
from .._formula import parse_expression
from .._mixed import MixedFit
from .._model import Error, Regression, Request
from .._native import core
from .._nonlinear import Equation
from .._records import RECORDS, TEXT, Derived, Pairs, Record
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
    def __init__(self, model: Regression, without: Sequence[str]) -> None:
        """`without` has the labels of a fit's terms to leave out."""
        self.model, self.without = model, tuple(without)
        self._model, self.inputs = copy.copy(model), list(model._inputs(True))
        if without and isinstance(model, MixedFit):
            self._model._core = core.Predictor(model, list(without))
            formula = model._estimate.design.formula
            kept = [term for term in formula.terms if term.label not in without]
            self.inputs = [name for x in (*kept, *formula.offsets) for name in x.columns]

    def columns(self, source: Source) -> list[str]:
        """Those that a prediction needs."""
        return [*self.inputs, *self._model._residuals[0].columns(source)]

    def predict(self, source: Source, inspect: bool = False) -> Prediction:
        return Prediction(*self._model._answer("moments", source, _REQUEST, inspect=inspect))

    def inspect(self, source: Source) -> None:
        """Warn of rows whose predictions are doubtful."""
        self._model._answer("flags", source, _REQUEST, inspect=True)

    def errors(self, source: Source) -> list[Error]:
        """What complete rows share: the coefficients' error, and effects that were not fitted."""
        model = copy.copy(self.model)
        if isinstance(model, MixedFit):
            estimate = model._estimate = copy.copy(model._estimate)
            left_out = [n for n, x in estimate.design.penalised.items() if x.term in self.without]
            kept = [n for n in range(len(estimate.design.parts)) if n not in left_out]
            roots = [root if n in kept else None for n, root in enumerate(estimate.new_levels)]
            vars(estimate).update(new_levels=roots, columns=partial(estimate.columns, parts=kept))
        return [*model._coefficient_errors(source, True), *model._effect_errors(source, True)]


class Format1Equation(FixedModel):
    """The `equation` in a store of format 1, in whose mean a factor is the position of its
    level."""

    def __init__(self, text: str) -> None:
        self.text, stored = text, json.loads(text)
        self.factors = {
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
        super().__init__(model, ())
        self.inputs = [name for name in self.inputs if name not in self.factors]
        self.inputs += [name for x in self.factors.values() for name in x.variables[0].columns]

    def predict(self, source: Source, inspect: bool = False) -> Prediction:
        return super().predict(self._with_levels(source), inspect)

    def inspect(self, source: Source) -> None:
        super().inspect(self._with_levels(source))

    def errors(self, source: Source) -> list[Error]:
        return super().errors(self._with_levels(source))

    def _with_levels(self, source: Source) -> Source:
        if not self.factors:
            return source
        codes = {
            name: grouping.known_codes(Rows(source)) for name, grouping in self.factors.items()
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


# In a snapshot. The core reads it as any other curve.
Record(
    "stored_equation",
    Format1Equation,
    Format1Equation,
    text=TEXT,
    factors=Derived(Pairs(TEXT, GROUPING)),
    **{
        name: (field, partial(lambda name, x: RECORDS["equation"].getters[name](x.model), name))
        for name, field in RECORDS["equation"].fields.items()
        if field.derived
    },
)
