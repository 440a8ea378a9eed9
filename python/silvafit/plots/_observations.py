"""The rows that a model is drawn over, and what was measured in them."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from .._model import IDENTITY, Fit, Model, measured
from .._table import Source, as_source
from .._variance import WEIGHTS_COLUMN


def rows_of(model: Model, data: Any, by: str | None) -> Source:
    """The user's table, or else the rows that were fitted."""
    if data is not None:
        return as_source(data)
    if not isinstance(model, Fit):
        raise ValueError(f"this {type(model).__name__} keeps no rows to draw. Pass data=.")
    source = model._kept.source()
    if by is not None and by not in source:
        raise DataError(
            f"the fit keeps only its own columns, {', '.join(map(repr, source.names))}. To draw by "
            f"{by!r}, pass data=."
        )
    return source


def weights_in(source: Source) -> str | None:
    """The column in which a fit keeps an array of weights."""
    return WEIGHTS_COLUMN if WEIGHTS_COLUMN in source else None


def observed(model: Model, source: Source, scale: str = "original") -> Floats:
    values = model._observed(source) if isinstance(model, Fit) else measured(model.response, source)
    if scale == "original":
        return values
    with np.errstate(all="ignore"):
        values = model._transform.forward(values)
    return np.where(np.isfinite(values), values, np.nan)


def observed_if_any(model: Model, source: Source, scale: str, own_rows: bool) -> Floats:
    """NaN throughout for a table without the response, such as an inventory."""
    if own_rows and scale == "model":
        fit: Any = model
        return np.asarray(fit.fitted + fit.residuals)
    try:
        return observed(model, source, scale)
    except DataError:
        if model.response in source:
            raise
        return np.full(source.n, np.nan)


def response_name(model: Model, scale: str) -> str:
    """The measured column, or the formula's left side."""
    formula = getattr(model, "formula", "")
    alone = len(getattr(model, "components", ())) < 2
    if scale == "original" or model._transform == IDENTITY or not alone:
        return model.response
    return formula.partition("~")[0].strip() or f"{model.response}, transformed"


def with_components(model: Model) -> list[Model]:
    """The total, and then its components."""
    if not (parts := model._component_models()):
        raise ValueError(
            f"the model of {model.response!r} has no components. Fit them together, as in "
            "'stem + branch ~ s(d)', or with fit_system."
        )
    return [model, *parts.values()]
