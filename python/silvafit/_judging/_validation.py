"""Judge models on measured trees, by the criteria of Picard, Saint-André and Henry (2012, section
7.1.1)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, Floats, Positions
from .._errors import DataError, DataWarning, warn
from .._model import Fit, Model, Request, check_level, measured
from .._named import Named
from .._table import Source, as_source
from .._variance import WEIGHTS_COLUMN, Weights


@dataclass(frozen=True)
class Forecast:
    """Predictions and their prediction bounds, on the original scale; NaN where there is none."""

    estimate: Floats
    lower: Floats
    upper: Floats


def criteria(observed: Floats, forecast: Forecast, parameters: float) -> Named[str, float]:
    columns = criteria_by_group(
        observed, forecast, np.array([parameters]), np.zeros(len(observed), np.intp)
    )
    return Named((name, values.item()) for name, values in columns.items())


def all_criteria(
    model: Model, source: Source, observed: Floats, forecast: Forecast, request: Request
) -> Named[str, float]:
    """With those of a fit's family."""
    found = criteria(observed, forecast, parameter_count(model))
    if not isinstance(model, Fit):
        return found
    used = np.flatnonzero(~np.isnan(forecast.estimate))
    own = model._criteria(source.take(used), observed[used], forecast.estimate[used], request)
    return Named({**found, **own})


def criteria_by_group(
    observed: Floats, forecast: Forecast, parameters: Floats, groups: Positions
) -> dict[str, Array]:
    """`parameters` has each group's p. Rows without a prediction do not count, and a criterion
    that a group is too small for is NaN."""
    used = ~np.isnan(forecast.estimate)
    y, groups, p = observed[used], groups[used], parameters
    errors, lower, upper = forecast.estimate[used] - y, forecast.lower[used], forecast.upper[used]

    def sums(values: Array) -> Floats:
        return np.bincount(groups, values, len(p)).astype(float)

    n, sse = np.bincount(groups, minlength=len(p)), sums(np.square(errors))
    spread = sums(np.square(y - _over(sums(y), n)[groups]))
    spread[spread <= 1e-28 * sums(np.square(y))] = 0
    with np.errstate(divide="ignore"):
        aic = n * np.log(_over(sse, n)) + 2 * p
    return {
        "n": n,
        "bias": _over(sums(errors), n),
        "absolute_error": sums(np.abs(errors)),
        "sse": sse,
        "rmse": np.sqrt(_over(sse, n)),
        "residual_variance": _over(sse, n - p),
        "fitted_residual_error": _over(sse, n - 2 * p),
        "r2": 1 - _over(_over(sse, n - p), _over(spread, n - 1)),
        "fit_index": 1 - _over(sse, spread),
        "aic": aic,
        "coverage": _over(sums(1.0 * ((lower <= y) & (y <= upper))), sums(1.0 * (lower <= upper))),
    }


def _over(numerator: Floats, denominator: Any) -> Floats:
    return numerator / np.where(denominator > 1e-300, denominator, np.nan)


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
    if (count := getattr(model, "_parameter_count", None)) is not None:
        return float(count)
    if (coef := getattr(model, "coef", None)) is not None:
        return len(coef)
    return sum(map(parameter_count, dict.fromkeys(model._members)))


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
    intervals at `level`. One that the rows or the model cannot give is NaN. A fit with a family
    adds its mean deviance, and a binomial one brier and auc, in which each trial counts.

    `response` names the measured column if the model calls it otherwise. `correction`, `random`
    and `weights` are those of `interval`; the criteria themselves are not weighted.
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
    request = replace(request, weights=weighting)
    predicted = forecast(model, source, request, level)
    require_finite("the model", predicted.estimate, source)
    return all_criteria(model, source, observed, predicted, request)
