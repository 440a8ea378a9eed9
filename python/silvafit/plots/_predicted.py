"""Predicted against observed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from .._judging import CrossValidation
from .._model import Model
from .._table import Source, as_source
from ._canvas import Figure
from ._choices import by_name, groups, joined, require
from ._colours import colours
from ._observations import observed, rows_of, weights_in, with_components
from ._panel import Panel, Points, series_names, show

_Judged = Model | CrossValidation


def predicted(
    models: _Judged | Mapping[str, _Judged],
    data: Any = None,
    *,
    by: str | None = None,
    levels: Any = None,
    components: bool = False,
    log: bool = False,
    random: bool = True,
    correction: str = "normal",
    ax: Any = None,
) -> Figure:
    """Predicted against observed on the original scale, with the line on which they are equal.

    `models` is a model, a result of `cross_validate`, or a dict of those with a panel for each.
    `data` is by default a fit's own rows. `by` colours the points and `levels` chooses some.
    `components` adds a panel for each component.
    """
    panels, options = [], {"random": random, "correction": correction}
    named = by_name(models)
    for name, own in named.items():
        if isinstance(own, CrossValidation):
            source = _validated_rows(own, data, by, components)
            pairs = [("", own.observed, own.predictions)]
        else:
            source = rows_of(require(own, Model, "a model or a cross-validation"), data, by)
            parts = with_components(own) if components else [own]
            pairs = [_pair(part, source, options) for part in parts]
        panels += [_panel(name, *pair, source, by, levels, log) for pair in pairs]
    columns = len(panels) // len(named) if components else None
    return show(panels, ax, columns=columns)


def _pair(model: Model, source: Source, options: Mapping[str, Any]) -> tuple[str, Floats, Floats]:
    values = model.predict(source, scale="original", weights=weights_in(source), **options)
    return model.response, observed(model, source), values


def _validated_rows(own: CrossValidation, data: Any, by: str | None, components: bool) -> Source:
    if components:
        raise ValueError("a cross-validation has no components. Cross-validate each of them.")
    source = as_source({"observed": own.observed} if data is None else data)
    if source.n != len(own.observed) or (by is not None and data is None):
        raise ValueError("data must be the table that was cross-validated, and by= needs it.")
    return source


def _panel(
    title: str,
    response: str,
    x: Floats,
    y: Floats,
    source: Source,
    by: str | None,
    levels: Any,
    log: bool,
) -> Panel:
    present = ~np.isnan(x + y)
    chosen = {name: rows[present[rows]] for name, rows in groups(source, by, levels).items()}
    if not any(map(len, chosen.values())):
        raise DataError("no row has both an observed and a predicted value.")
    names = series_names(list(chosen))
    if by is not None and len(chosen) == 1:
        title, names = joined(title, f"{by} = {names[0]}"), [""]
    looks = zip(chosen.values(), names, colours(len(chosen)), strict=True)
    points = [Points(x[rows], y[rows], name, colour) for rows, name, colour in looks]
    axes = f"observed {response}".strip(), f"predicted {response}".strip()
    return Panel(*axes, title, by or "", "equal", "xy" if log else "", points=points)
