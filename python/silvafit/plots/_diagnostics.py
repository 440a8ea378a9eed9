"""Whether a model's residuals and predictions look as it says."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError, check_flags
from .._judging import CrossValidation
from .._mixed import GeneralisedFit
from .._model import Fit, Model, measured
from .._table import Source, Table, as_source
from ._canvas import BLUE, VERMILION, Figure, colours
from ._choices import (
    by_name,
    groups,
    joined,
    observed,
    require,
    response_name,
    rows_of,
    weights_in,
    with_components,
)
from ._panel import Line, Panel, Points, series_names, show

_MOST_BINS = 15
_LEAST_IN_BIN = 15
_Judged = Model | CrossValidation


def residuals(fit: Fit, against: str | None = None, data: Any = None, *, ax: Any = None) -> Figure:
    """Studentized residuals against the fitted values, or against a column or an expression.

    For a column that is not in the model, pass the table that was fitted as `data`. The line joins
    the means of bins with equal counts.
    """
    influence = _influence(fit)
    if against is None:
        return show([_scatter(*_fitted(fit), influence)], ax)
    if data is None:
        return show([_scatter(against, measured(against, fit._kept.source()), influence)], ax)
    source = as_source(data)
    if source.n <= fit.rows.max():
        raise DataError(f"data has {source.n:,} rows, so it is not the table that was fitted.")
    return show([_scatter(against, measured(against, source.take(fit.rows)), influence)], ax)


def quantiles(fit: Fit, *, ax: Any = None) -> Figure:
    """The ordered studentized residuals against the normal quantiles of (i − ½)/n."""
    return show([_quantiles(_influence(fit))], ax)


def diagnostics(fit: Fit, *, ax: Any = None) -> Figure:
    """Four panels of studentized residuals: against the fitted values, against normal quantiles,
    their size against the fitted values, and against leverage. A fit with a family shows its
    randomised quantile residuals, here and in the pictures above."""
    influence = _influence(fit)
    name, fitted = _fitted(fit)
    kind, values = _judged(influence)
    spread = _with_trend(name, fitted, f"√|{kind}|", np.sqrt(np.abs(values)))
    leverage = _scatter("leverage", influence["leverage"], influence)
    leverage.lines.clear()
    return show([_scatter(name, fitted, influence), _quantiles(influence), spread, leverage], ax)


def _influence(fit: Fit) -> Table:
    influence = require(fit, Fit, "a model that was fitted to rows").influence()
    if not np.isfinite(influence["studentized"]).any():
        raise DataError("this fit has too few rows, or too little scatter, to judge its residuals.")
    if isinstance(fit, GeneralisedFit):
        return Table({"leverage": influence["leverage"], "quantile": fit.quantile_residuals()})
    return Table({name: influence[name] for name in ("leverage", "studentized")})


def _judged(influence: Table) -> tuple[str, Floats]:
    kind = list(influence)[1]
    return f"{kind} residual", influence[kind]


def _fitted(fit: Any) -> tuple[str, Floats]:
    return f"fitted {response_name(fit, 'model')}", fit.fitted


def _scatter(name: str, x: Floats, influence: Table) -> Panel:
    panel = _with_trend(name, x, *_judged(influence))
    panel.rule = "zero"
    return panel


def _with_trend(x_name: str, x: Floats, y_name: str, y: Floats) -> Panel:
    present = np.isfinite(x) & np.isfinite(y)
    x, y = x[present], y[present]
    panel = Panel(x_name, y_name, points=[Points(x, y, colour=BLUE)])
    if (count := min(len(x) // _LEAST_IN_BIN, _MOST_BINS)) > 2:
        # Rows with the same x share a bin, or their order would draw a trend of its own.
        bins = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
        sizes = np.bincount(bins)
        u, v = (np.bincount(bins, values)[sizes > 0] / sizes[sizes > 0] for values in (x, y))
        panel.lines.append(Line(u, v, colour=VERMILION, marker="o"))
    return panel


def _quantiles(influence: Table) -> Panel:
    kind, values = _judged(influence)
    y = np.sort(values[np.isfinite(values)])
    x = np.fromiter(map(NormalDist().inv_cdf, (np.arange(len(y)) + 0.5) / len(y)), float)
    line = Line(x[[0, -1]], x[[0, -1]], colour=VERMILION)
    return Panel("normal quantile", kind, points=[Points(x, y, colour=BLUE)], lines=[line])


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
    check_flags(components=components, log=log)
    panels, options = [], {"random": random, "correction": correction}
    named = by_name(models)
    for name, judged in named.items():
        if isinstance(judged, CrossValidation):
            source = _validated_rows(judged, data, by, components)
            pairs = [("", judged.observed, judged.predictions)]
        else:
            source = rows_of(require(judged, Model, "a model or a cross-validation"), data, by)
            parts = with_components(judged) if components else [judged]
            pairs = [_pair(part, source, options) for part in parts]
        panels += [_panel(name, *pair, source, by, levels, log) for pair in pairs]
    columns = len(panels) // len(named) if components else None
    return show(panels, ax, columns=columns)


def _pair(model: Model, source: Source, options: Mapping[str, Any]) -> tuple[str, Floats, Floats]:
    values = model.predict(source, scale="original", weights=weights_in(source), **options)
    return model.response, observed(model, source), values


def _validated_rows(result: CrossValidation, data: Any, by: str | None, components: bool) -> Source:
    if components:
        raise ValueError("a cross-validation has no components. Cross-validate each of them.")
    source = as_source({"observed": result.observed} if data is None else data)
    if source.n != len(result.observed) or (by is not None and data is None):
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
