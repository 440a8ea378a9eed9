"""The data, before any model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._model import measured
from .._table import as_source
from ._canvas import Figure, colours
from ._choices import groups, several
from ._panel import Panel, Points, log_axes, series_names, show


def measurements(
    data: Any,
    responses: str | Sequence[str],
    covariates: str | Sequence[str],
    *,
    by: str | None = None,
    levels: Any = None,
    log: bool | str = False,
    ax: Any = None,
) -> Figure:
    """Each measured response against each covariate, with a row of panels for each covariate.

    Both are columns, or expressions such as "stem + branch". `by` colours the points by a column.
    """
    source = as_source(data)
    ys = [(name, measured(name, source)) for name in several("responses", responses)]
    xs = [(name, measured(name, source)) for name in several("covariates", covariates)]
    chosen = groups(source, by, levels)
    looks = list(zip(series_names(list(chosen)), colours(len(chosen)), strict=True))
    panels = []
    for covariate, x in xs:
        for response, y in ys:
            present = [rows[~np.isnan(x + y)[rows]] for rows in chosen.values()]
            points = [Points(x[r], y[r], *look) for r, look in zip(present, looks, strict=True)]
            panels.append(
                Panel(covariate, response, key=by or "", log=log_axes(log), points=points)
            )
    return show(panels, ax, columns=len(ys) if len(ys) > 1 else None)
