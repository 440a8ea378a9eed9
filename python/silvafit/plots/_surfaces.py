"""Predictions over two inputs, drawn where there are rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Flags, Floats
from .._errors import DataError, check_flags
from .._model import Model, check_choice
from ._canvas import LITERAL, Figure, add_note, canvas, label, same_limits
from ._choices import require, response_name, with_components
from ._legibility import legible
from ._setting import Setting

_MOST_MARKED = 3000
_CELLS = 400
_STEPS = {"contour": 100, "3d": 40}


@dataclass(frozen=True)
class Relief:
    """`z[j, i]` is the value at `x[i]`, `y[j]`, or NaN. `names` are those of the three axes, and
    `rows` has the data's x and y. Reliefs with the same last name share one scale."""

    x: Floats
    y: Floats
    z: Floats
    names: tuple[str, str, str]
    rows: tuple[Floats, Floats]
    title: str = ""


def near(x: Floats, y: Floats, rows: tuple[Floats, Floats], reach: float | None) -> Flags:
    """y × x: which nodes lie within `reach` of a row, when the grid is the unit square."""
    if reach is None:
        return np.ones((len(y), len(x)), bool)
    if isinstance(reach, bool) or not isinstance(reach, Real) or not reach > 0:
        raise ValueError(f"reach must be a positive number such as 0.1, or None, not {reach!r}.")
    u, v = (
        (values - grid[0]) / (np.ptp(grid) or 1) for values, grid in zip(rows, (x, y), strict=True)
    )
    # One row stands for all in its tiny cell, so that a million rows cost no more than a few.
    _, kept = np.unique(np.round(u * _CELLS) * 2 * _CELLS + np.round(v * _CELLS), return_index=True)
    u, v = u[kept], v[kept]
    inside = np.zeros((len(y), len(x)), bool)
    for j, height in enumerate(np.linspace(0, 1, len(y))):
        close = np.abs(v - height) <= reach
        distances = np.hypot(np.linspace(0, 1, len(x))[:, None] - u[close], v[close] - height)
        inside[j] = (distances <= reach).any(axis=1)
    return inside


def show_reliefs(
    reliefs: Sequence[Relief],
    ax: Any,
    *,
    solid: bool = False,
    columns: int | None = None,
    note: str = "",
) -> Figure:
    ranges = value_ranges(reliefs)
    size = None if len(reliefs) == 1 or solid else (4.2, 3.2)
    figure, axes = canvas(ax, len(reliefs), columns=columns, solid=solid, size=size)
    for axis, relief in zip(axes, reliefs, strict=True):
        (_solid if solid else contours)(axis, relief, ranges[relief.names[2]])
    for which in "xy":
        same_limits(axes, which)
    add_note(figure, axes, note, whole=ax is None)
    return legible(figure, axes, ours=ax is None)


def value_ranges(reliefs: Sequence[Relief]) -> dict[str, tuple[float, float]]:
    ranges: dict[str, tuple[float, float]] = {}
    for relief in reliefs:
        if np.isnan(relief.z).all() or not (np.ptp(relief.x) and np.ptp(relief.y)):
            raise DataError(
                f"the rows{f' of {relief.title}' if relief.title else ''} cover no area in "
                f"{relief.names[0]!r} and {relief.names[1]!r}. Raise reach=, or draw curves."
            )
        lowest, highest = ranges.get(name := relief.names[2], (np.inf, -np.inf))
        ranges[name] = min(lowest, np.nanmin(relief.z)), max(highest, np.nanmax(relief.z))
    return ranges


def contours(ax: Any, relief: Relief, limits: tuple[float, float]) -> None:
    from matplotlib.ticker import MaxNLocator

    steps = MaxNLocator(12).tick_values(*limits)
    z = np.ma.masked_invalid(relief.z)
    filled = ax.contourf(relief.x, relief.y, z, levels=steps, cmap="viridis")
    ax.contour(relief.x, relief.y, z, levels=steps, colors="white", linewidths=0.4, linestyles="-")
    x, y = (along[:: 1 + len(along) // _MOST_MARKED] for along in relief.rows)
    ax.scatter(x, y, s=3, color="white", edgecolors="black", linewidths=0.2, alpha=0.5)
    ax.figure.colorbar(filled, ax=ax).set_label(relief.names[2], **LITERAL)
    label(ax, *relief.names[:2], relief.title)


def _solid(ax: Any, relief: Relief, limits: tuple[float, float]) -> None:
    x, y = np.meshgrid(relief.x, relief.y)
    shades = {"cmap": "viridis", "vmin": limits[0], "vmax": limits[1]}
    mesh = {"linewidth": 0.15, "edgecolor": (0, 0, 0, 0.4)}
    ax.plot_surface(x, y, relief.z, rstride=1, cstride=1, **mesh, **shades)
    if limits[0] < limits[1]:
        ax.set_zlim(*limits)
    ax.view_init(elev=28, azim=-110)
    ax.locator_params(nbins=5)
    ax.zaxis.set_rotate_label(False)
    ax.set_zlabel(relief.names[2], rotation=90, **LITERAL)
    label(ax, *relief.names[:2], relief.title)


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
    check_flags(components=components)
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
    nodes = [grid[inside] for grid in np.meshgrid(x, y)]
    reliefs = []
    for part in parts:
        z = np.full(inside.shape, np.nan)
        if inside.any():
            z[inside] = setting.predict(part, rows, nodes, **options)["estimate"]
        names = first, second, response_name(part, options["scale"])
        reliefs.append(Relief(x, y, z, names, places))
    return reliefs
