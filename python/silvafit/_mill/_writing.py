"""Write a model down as one equation, in the form of docs/mill-store.md."""

import math
import re
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from .._arrays import Floats
from .._design import FixedColumn
from .._design._products import Variable
from .._errors import DataError
from .._formula import Autoregressive, Binary, Column, Expression, Fixed, Number
from .._mixed import MixedFit
from .._model import ValidRange, Weights
from .._nonlinear import Equation
from .._variance import VarGroups, VarPower

_MOST_COEFFICIENTS = 200
# What a written fit calls its coefficients and factors, so that no column of it may be called so.
_OWN_NAME = re.compile(r"\([bf]\d+\)")


def written_equation(model: Equation) -> dict[str, Any]:
    if not _is_writable(model.variance):
        raise DataError(
            f"a store cannot hold an equation with {model.variance!r}. Use VarGroups or VarPower."
        )
    own = model._parametric()
    return _equation(own.expression, own.coef, own.cov, {}, model, None)


def written_fit(fit: MixedFit, left_out: Autoregressive | None) -> dict[str, Any] | None:
    """None unless the rest of the fit is fixed effects, which the data tell well apart."""
    estimate, columns = fit._estimate, fit._coefficients.columns
    if (
        any(term != left_out and not isinstance(term, Fixed) for term in estimate.design.terms)
        or estimate.solved.aliasing.probe is not None
        or estimate.coordinates.derived is not None
        or not 0 < len(columns) <= _MOST_COEFFICIENTS
        or not _is_writable(fit.variance)
    ):
        return None
    formula = estimate.design.formula
    inputs = [name for x in (*formula.terms, *formula.offsets) for name in x.columns]
    if any(_OWN_NAME.fullmatch(name) for name in inputs):
        return None
    coef = {f"(b{j})": fit.coef[column.name] for j, column in enumerate(columns)}
    factors: dict[str, Any] = {}
    terms = [_term(name, column, factors) for name, column in zip(coef, columns, strict=True)]
    mean = _joined("+", [*terms, *formula.offsets])
    return _equation(mean, coef, fit.coef_cov, factors, fit, estimate.weighting)


def _term(coefficient: str, column: FixedColumn, factors: dict[str, Any]) -> Expression:
    """The coefficient times its column. A factor is read as the position of its level."""
    pieces: list[Expression] = []
    for variable in column.part.products[column.product]:
        assert isinstance(variable, Variable) and not variable.centre
        pieces.append(variable.expression)
    cells = column.part.cells
    for grouping, level in zip(cells.groupings, cells.combinations()[column.cell], strict=True):
        own = {"of": grouping.variables[0].text, "levels": list(grouping.levels)}
        name = next((x for x in factors if factors[x] == own), f"(f{len(factors)})")
        factors[name] = own
        pieces.append(Binary("==", Column(name), Number(level)))
    return _joined("*", [*pieces, Column(coefficient)])


def _joined(operator: str, operands: list[Expression]) -> Expression:
    return reduce(lambda left, right: Binary(operator, left, right), operands)


def _is_writable(variance: Any) -> bool:
    return variance is None or isinstance(variance, VarGroups | VarPower)


def _equation(
    mean: Expression,
    coef: Mapping[str, float],
    cov: Floats | None,
    factors: dict[str, Any],
    model: MixedFit | Equation,
    weights: Weights | None,
) -> dict[str, Any]:
    return {
        "mean": mean.text,
        "coef": dict(coef),
        "cov": cov.tolist() if cov is not None and np.any(cov) else None,
        "factors": factors,
        "scale": 1.0 if isinstance(model.variance, VarGroups) else (model.sigma or 0.0) ** 2,
        "variance": _variance(model.variance),
        "weights": weights.expression.text if weights else None,
        "range": _range(model._range),
    }


def _variance(variance: Any) -> dict[str, Any] | None:
    if isinstance(variance, VarPower):
        return {"covariate": variance.covariate, "exponent": variance.exponent}
    return None if variance is None else {"groups": variance.groups, "sd": dict(variance.sd)}


def _range(valid: ValidRange) -> dict[str, list[float | str]]:
    return {
        x.text: [bound if math.isfinite(bound) else str(bound) for bound in bounds]
        for x, bounds in valid.bounds.items()
    }
