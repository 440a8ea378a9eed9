"""Predictions over two inputs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._model import Model, check_choice
from ._canvas import Figure
from ._choices import require
from ._observations import response_name, with_components
from ._relief import Relief, near, show_reliefs
from ._setting import Setting

_STEPS = {"contour": 100, "3d": 40}


def surface(
    model: Model,
    x: str | None = None,
    y: str | None = None,
    data: Any = None,
    *,
    kind: str = "contour",
    by: str | None = None,
    levels: Any = None,
    components: bool = False,
    at: Mapping[str, Any] | None = None,
    reach: float | None = 0.15,
    scale: str = "original",
    correction: str = "normal",
    ax: Any = None,
) -> Figure:
    """The predicted surface over two numeric inputs, as contours or with `kind="3d"`.

    There is a panel for each level of `by`, and with `components` for the total and each of those.
    A place is left blank if no row of its level lies within `reach`, as a share of the ranges;
    None draws it all. The other options are those of `equation`.
    """
    check_choice("kind", kind, ("contour", "3d"))
    model = require(model, Model, "a model")
    parts = with_components(model) if components else [model]
    setting = Setting(model, data, [x, y], by, levels, at)
    options = {"scale": scale, "correction": correction}
    reliefs = [
        replace(relief, title=f"{by} = {group}" if by else "")
        for group in setting.groups
        for relief in _reliefs(parts, setting, group, _STEPS[kind], reach, options)
    ]
    columns = len(parts) if components else None
    return show_reliefs(reliefs, ax, solid=kind == "3d", columns=columns, note=setting.note)


def _reliefs(
    parts: list[Model],
    setting: Setting,
    group: str,
    steps: int,
    reach: float | None,
    options: Mapping[str, str],
) -> list[Relief]:
    rows, (first, second) = setting.groups[group], setting.free
    x, y = (setting.along(rows, name, steps) for name in setting.free)
    places = setting.source.numbers(first)[rows], setting.source.numbers(second)[rows]
    inside = near(x, y, places, reach)
    nodes = [own[inside] for own in np.meshgrid(x, y)]
    reliefs = []
    for part in parts:
        z = np.full(inside.shape, np.nan)
        if inside.any():
            z[inside] = setting.predict(part, rows, nodes, **options)["estimate"]
        names = first, second, response_name(part, options["scale"])
        reliefs.append(Relief(x, y, z, names, places))
    return reliefs
