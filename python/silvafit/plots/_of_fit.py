"""A fit's `plot` method."""

from collections.abc import Callable
from typing import Any

from .._formula import Smooth
from .._grades import GradeYields
from .._judging import CrossValidation
from .._mill import Calibrator
from .._mixed import MixedFit
from .._model import Model
from .._stand import StandChange, StandTotal
from ._canvas import Figure
from ._choices import known, require
from ._comparisons import difference, means
from ._curves import components, curves, equation
from ._diagnostics import diagnostics, predicted, quantiles, residuals
from ._effects import drawable_terms, effect
from ._grades import grade_shares, value_over_time
from ._random_effects import effect_names, random_effects
from ._stand import error_budget, stock_change
from ._surfaces import surface
from ._weeks import time_terms, week_effects

_PICTURES: dict[str, Callable[..., Figure]] = {
    picture.__name__: picture
    for picture in (
        components,
        curves,
        diagnostics,
        difference,
        effect,
        equation,
        error_budget,
        grade_shares,
        means,
        predicted,
        quantiles,
        random_effects,
        residuals,
        stock_change,
        surface,
        value_over_time,
        week_effects,
    )
}
_OF_RESULTS = {
    StandChange: "stock_change",
    StandTotal: "error_budget",
    GradeYields: "grade_shares",
    Calibrator: "week_effects",
    CrossValidation: "predicted",
}


def plot(fit: Any, picture: str | None = None, /, *arguments: Any, **options: Any) -> Figure:
    """Draw a picture from `sf.plots` by its name, as in `fit.plot("surface", "d", "h")`.

    Without a name it is the first that applies: the smooths' `effect`, `week_effects`,
    `components`, the `equation` over its data, `random_effects`, the fixed terms' `effect`, or
    `diagnostics`. A smooth with `reference=` shows the deviations from that level. Other arguments
    go to that function. It returns the matplotlib figure.
    """
    name = _natural(fit) if picture is None else known("picture", picture, _PICTURES)
    if picture is None and name == "equation" and fit._transform.kind in ("unknown", "composed"):
        options = {"scale": "model"} | options
    if picture is None and name == "effect":
        options = {"deviations": True} | options
    return _PICTURES[name](fit, *arguments, **options)


def _natural(fit: Any) -> str:
    for kind, name in _OF_RESULTS.items():
        if isinstance(fit, kind):
            return name
    model = require(fit, Model, "a model or a result")
    mixed = model if isinstance(model, MixedFit) else None
    terms = drawable_terms(mixed).values() if mixed else ()
    if any(isinstance(term, Smooth) for term in terms):
        return "effect"
    if mixed and time_terms(mixed):
        return "week_effects"
    if model._measured_inputs(True):
        summed = model._component_models() and model._transform.kind != "unknown"
        return "components" if summed else "equation"
    if mixed and effect_names(mixed):
        return "random_effects"
    return "effect" if terms else "diagnostics"
