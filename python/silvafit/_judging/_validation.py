"""Judge a model on measured trees."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._model import Model, check_level
from .._table import as_source
from .._variance import Weights
from ._criteria import criteria
from ._reference import (
    check_model,
    forecast,
    parameter_count,
    request_for,
    require_finite,
    shared_response,
    usable_rows,
)


def validate(
    model: Model,
    data: Any,
    *,
    response: str | None = None,
    level: float = 0.95,
    correction: str = "normal",
    random: bool = True,
    weights: Any = None,
) -> Mapping[str, float]:
    """How well a model predicts the measured response of `data`, on the original scale.

    With p the model's number of parameters, the criteria are n, bias (the mean of predicted −
    observed), absolute_error (a sum), sse, rmse (over n), residual_variance (over n − p),
    fitted_residual_error (over n − 2p), r2, fit_index, aic, and the coverage of the prediction
    intervals at `level`. One that the rows or the model cannot give is NaN.

    `response` names the measured column if the model calls it otherwise. `correction`, `random`
    and `weights` are those of `interval`; the criteria themselves are never weighted.
    """
    check_model(model, "model")
    check_level(level)
    source, models, weighting = as_source(data), {"model": model}, None
    if weights is not None:
        weighting, source = Weights.attach(weights, source)
    source, observed = usable_rows(
        models, source, shared_response(models, source, response), random
    )
    request = request_for(source, "prediction", correction, random)
    model._inspect(source, random)
    predicted = forecast(model, source, replace(request, weights=weighting), level)
    require_finite("the model", predicted.estimate, source)
    return criteria(observed, predicted, parameter_count(model))
