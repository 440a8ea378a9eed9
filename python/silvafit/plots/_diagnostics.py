"""Whether a fit's residuals look as its model says."""

from statistics import NormalDist
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from .._model import Fit, measured
from .._table import Table, as_source
from ._canvas import Figure
from ._choices import require
from ._colours import BLUE, VERMILION
from ._observations import response_name
from ._panel import Line, Panel, Points, show

_NAME = "studentized residual"
_MOST_BINS = 15
_LEAST_IN_BIN = 15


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
    their size against the fitted values, and against leverage."""
    influence = _influence(fit)
    name, fitted = _fitted(fit)
    spread = _with_trend(name, fitted, f"√|{_NAME}|", np.sqrt(np.abs(influence["studentized"])))
    leverage = _scatter("leverage", influence["leverage"], influence)
    leverage.lines.clear()
    return show([_scatter(name, fitted, influence), _quantiles(influence), spread, leverage], ax)


def _influence(fit: Fit) -> Table:
    influence = require(fit, Fit, "a model that was fitted to rows").influence()
    if not np.isfinite(influence["studentized"]).any():
        raise DataError("this fit has too few rows, or too little scatter, to judge its residuals.")
    return influence


def _fitted(fit: Any) -> tuple[str, Floats]:
    return f"fitted {response_name(fit, 'model')}", fit.fitted


def _scatter(name: str, x: Floats, influence: Table) -> Panel:
    panel = _with_trend(name, x, _NAME, influence["studentized"])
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
        u, v = (np.bincount(bins, own)[sizes > 0] / sizes[sizes > 0] for own in (x, y))
        panel.lines.append(Line(u, v, colour=VERMILION, marker="o"))
    return panel


def _quantiles(influence: Table) -> Panel:
    y = np.sort(influence["studentized"][np.isfinite(influence["studentized"])])
    x = np.fromiter(map(NormalDist().inv_cdf, (np.arange(len(y)) + 0.5) / len(y)), float)
    line = Line(x[[0, -1]], x[[0, -1]], colour=VERMILION)
    return Panel("normal quantile", _NAME, points=[Points(x, y, colour=BLUE)], lines=[line])
