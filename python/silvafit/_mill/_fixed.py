"""A model without its week effect: what it predicts, and the two variances that go with that."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled
from .._design import Grouping, Rows
from .._formula import Autoregressive, Column, Expression, parse_expression, parse_grouping
from .._mixed import MixedFit
from .._model import CompleteRows, ValidRange, Weights
from .._native import core, thread_count
from .._table import Source
from .._variance import VarGroups, VarPower
from ._one_row import OneRow, Unusual, as_columns, finite

_MOST_DERIVATIVES = 1 << 23


class Prediction(NamedTuple):
    """NaN where an input is missing."""

    values: Floats
    variances: Floats
    residual_variances: Floats


class FixedModel(Protocol):
    def columns(self, source: Source) -> list[str]:
        """Those that a prediction needs."""

    def predict(self, source: Source) -> Prediction: ...

    def predict_one(self, row: OneRow) -> Prediction:
        """The bits that `predict` gives, unless the row is doubtful or `Unusual`."""

    def inspect(self, source: Source) -> None:
        """Warn of rows whose predictions are doubtful."""


class StoredEquation:
    """A model that its store describes in full, so that it prices alike for ever."""

    def __init__(self, equation: dict[str, Any]) -> None:
        coef, weights = equation["coef"], equation["weights"]
        self._mean = Compiled(parse_expression(equation["mean"]), tuple(coef))
        self._coef = np.array(list(coef.values()), float)
        self._cov = None if equation["cov"] is None else np.array(equation["cov"], float)
        self._factors = {
            name: Grouping((parse_expression(own["of"]),), tuple(own["levels"]))
            for name, own in equation["factors"].items()
        }
        self._scale = float(equation["scale"])
        self._variance = _variance_model(equation["variance"])
        self._weights = None if weights is None else Weights(parse_expression(weights))
        self._range = ValidRange(
            {
                parse_expression(text): (float(lowest), float(highest))
                for text, (lowest, highest) in equation["range"].items()
            }
        )

    def columns(self, source: Source) -> list[str]:
        own = [name for name in self._mean.columns if name not in self._factors]
        own += [name for x in self._factors.values() for name in x.variables[0].columns]
        return own + _variance_columns(self._variance, self._weights, source)

    def predict(self, source: Source) -> Prediction:
        if self._variance is None:
            residual = np.full(source.n, self._scale)
        else:
            residual = self._scale * self._variance._variances(source)
        if self._weights is not None:
            with np.errstate(divide="ignore"):
                residual = residual / self._weights.values(source)
        return Prediction(*self._means(self._with_levels(source)), residual)

    def inspect(self, source: Source) -> None:
        self._range.warn_outside(source)

    def predict_one(self, row: OneRow) -> Prediction:
        for x, (lowest, highest) in self._range.bounds.items():
            if not lowest <= row.number(x) <= highest:
                raise Unusual
        inputs = as_columns([self._input(row, x) for x in self._mean.inputs])
        cov, program = self._cov, self._mean.program
        values, gradient, _ = program.evaluate(inputs, 1, self._coef, cov is not None, False, 1)
        finite(values.item())
        variances = np.zeros(1) if cov is None else core.prediction_variances(gradient, cov, 1)
        return Prediction(values, variances, np.array((self._residual_variance(row),)))

    def _input(self, row: OneRow, x: Expression) -> float:
        if not self._factors or (factor := self._factors.get(x.label)) is None:
            return row.number(x)
        if (label := row.label(factor.variables[0])) not in factor.levels:
            raise Unusual
        return float(factor.levels.index(label))

    def _residual_variance(self, row: OneRow) -> float:
        model, variance = self._variance, self._scale
        if isinstance(model, VarGroups) and model.sd is not None:
            text = model.groups
            group = row.crossed((Column(text),) if text in row.cells else parse_grouping(text))
            if (sd := model.sd.get(group)) is None:
                raise Unusual
            variance *= sd * sd
        elif model is not None:
            raise Unusual
        weight = 1.0 if self._weights is None else row.number(self._weights.expression)
        if weight <= 0:
            raise Unusual
        return variance / weight

    def _with_levels(self, source: Source) -> Source:
        if not self._factors:
            return source
        codes = {name: own.known_codes(Rows(source)) for name, own in self._factors.items()}
        return source.with_columns({x: np.where(own < 0, np.nan, own) for x, own in codes.items()})

    def _means(self, source: Source) -> tuple[Floats, Floats]:
        if self._cov is None:
            return self._mean.evaluate(source, self._coef).values, np.zeros(source.n)
        if (count := source.n * len(self._coef) // _MOST_DERIVATIVES) > 0:
            stretches = np.array_split(np.arange(source.n), 2 * count)
            values, variances = zip(*(self._means(source.take(x)) for x in stretches), strict=True)
            return np.concatenate(values), np.concatenate(variances)
        own = self._mean.evaluate(source, self._coef, by_parameters=True)
        return own.values, core.prediction_variances(own.by_parameters, self._cov, thread_count())


def _variance_model(stored: dict[str, Any] | None) -> VarGroups | VarPower | None:
    if stored is None:
        return None
    if "groups" in stored:
        return VarGroups(stored["groups"], sd=stored["sd"])
    return VarPower(stored["covariate"], exponent=stored["exponent"])


def _variance_columns(variance: Any, weights: Weights | None, source: Source) -> list[str]:
    own = [] if variance is None else variance._columns(source)
    return [*own, *(weights.expression.columns if weights else ())]


class FitWithout:
    """A fit of any form, less one ar1 term. Only the fit itself can evaluate it."""

    def __init__(self, fit: MixedFit, left_out: Autoregressive | None) -> None:
        formula = fit._estimate.design.formula
        self._fit = fit
        self._without = [left_out.label] if left_out else []
        self._inputs = [x for term in formula.terms if term != left_out for x in term.columns]
        self._inputs += [x for offset in formula.offsets for x in offset.columns]

    def columns(self, source: Source) -> list[str]:
        fit = self._fit
        return self._inputs + _variance_columns(fit.variance, fit._estimate.weighting, source)

    def predict(self, source: Source) -> Prediction:
        fit, estimate = self._fit, self._fit._estimate
        complete = CompleteRows(source, self._inputs)
        rows = Rows(complete.source)
        columns = estimate.columns(rows, without=self._without)
        values = columns.multiply(fit._theta, estimate.threads)[:, 0] + estimate.design.offset(rows)
        variances = fit._sigma2 * estimate.variances(rows, without=self._without)
        residual = fit._residual_variance(source, None)
        return Prediction(complete.spread(values), complete.spread(variances), residual)

    def predict_one(self, row: OneRow) -> Prediction:
        raise Unusual

    def inspect(self, source: Source) -> None:
        self._fit._inspect(CompleteRows(source, self._inputs).source, True)
