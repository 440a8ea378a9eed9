"""Models set against one table of measured trees."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError, DataWarning, warn
from .._model import Fit, Model, Request, measured
from .._table import Source
from .._variance import WEIGHTS_COLUMN, Weights
from ._criteria import Forecast


def named_models(models: Any, least: int) -> dict[str, Model]:
    if not isinstance(models, Mapping) or len(models) < least:
        raise ValueError(
            f"models must be a dict of {least} or more by name, such as "
            "{'local': a, 'pantropical': b}."
        )
    for name, model in models.items():
        if not isinstance(name, str):
            raise TypeError(f"a model's name must be text, not {name!r}.")
        check_model(model, repr(name))
    return dict(models)


def check_model(model: Any, name: str) -> None:
    if not isinstance(model, Model):
        raise TypeError(
            f"{name} must be a model, such as a fit or an Equation, not {type(model).__name__}."
        )


def observed_by(model: Model, source: Source) -> Floats:
    return model._observed(source) if isinstance(model, Fit) else measured(model.response, source)


def shared_response(models: Mapping[str, Model], source: Source, response: str | None) -> Floats:
    """What all the models predict, in each row. Names may differ if the values do not, as a
    total's and the sum of its components'."""
    if response is not None:
        return measured(response, source)
    (first, model), *others = models.items()
    for name, other in others:
        if not _same_response(model, other, source):
            raise DataError(
                f"the models have different responses: {first!r} predicts {model.response!r} and "
                f"{name!r} predicts {other.response!r}. If these are one quantity in one unit, "
                "name its column in response=; a model's times() converts its unit."
            )
    return observed_by(model, source)


def _same_response(model: Model, other: Model, source: Source) -> bool:
    try:
        values = observed_by(model, source), observed_by(other, source)
    except DataError:
        if model.response == other.response:
            raise
        return False
    return same_values(*values)


def same_values(first: Floats, second: Floats) -> bool:
    if first.shape != second.shape:
        return False
    rounding = 1e-12 * float(np.nanmax(np.abs(first), initial=0))
    return bool(np.allclose(first, second, rtol=1e-10, atol=rounding, equal_nan=True))


def usable_rows(
    models: Mapping[str, Model], source: Source, observed: Floats, random: bool
) -> tuple[Source, Floats]:
    """The rows that have the response, and that every model can predict."""
    lacking = np.isnan(observed)
    for model in models.values():
        lacking = lacking | model._complete_rows(source, random).lacking
    return without(lacking, source, observed)


def without(lacking: Any, source: Source, observed: Floats) -> tuple[Source, Floats]:
    if lacking.all():
        raise DataError(
            "no row has both the response and every input."
            if source.n
            else "the table has no rows."
        )
    if not lacking.any():
        return source, observed
    warn(
        f"{int(lacking.sum()):,} of {source.n:,} rows lack the response or an input (the first is "
        f"row {source.position(int(lacking.argmax()))}), and were left out.",
        DataWarning,
    )
    return source.take(np.flatnonzero(~lacking)), observed[~lacking]


def request_for(source: Source, kind: str, correction: str, random: bool) -> Request:
    """On the original scale. A fit's kept rows bring their array of weights with them."""
    weights = Weights.attach(WEIGHTS_COLUMN, source)[0] if WEIGHTS_COLUMN in source else None
    return Request(kind, "original", correction, random, weights).checked()


def forecast(model: Model, source: Source, request: Request, level: float) -> Forecast:
    """For complete rows. The bounds are NaN if the model lacks the error that they need."""
    if ("residual" if request.kind == "prediction" else "coefficients") in model._unreported:
        nothing = np.full(source.n, np.nan)
        return Forecast(model._estimate_for(source, request), nothing, nothing)
    columns = model._interval(source, request, level)
    return Forecast(columns["estimate"], columns["lower"], columns["upper"])


def require_finite(name: str, estimate: Floats, source: Source) -> None:
    if not (finite := np.isfinite(estimate)).all():
        row = int(finite.argmin())
        raise DataError(
            f"{name} predicts {estimate[row]} in row {source.position(row)}. The row may lack a "
            "value that its residual variance needs; fill it in, or leave the row out."
        )


def parameter_count(model: Model) -> float:
    """The manual's p: a fit's effective dimension, or an equation's coefficients. A model made of
    others has the sum of theirs."""
    if isinstance(model, Fit):
        return model.edf
    if (own := getattr(model, "_parameter_count", None)) is not None:
        return float(own)
    if (coef := getattr(model, "coef", None)) is not None:
        return len(coef)
    return sum(map(parameter_count, dict.fromkeys(model._members)))
