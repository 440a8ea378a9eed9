"""A panel of lines, bands and points. All are computed before a figure is opened."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array, Floats
from .._errors import DataWarning, warn
from .._model import check_choice
from ._canvas import (
    BLUE,
    GREY,
    MOST_COLOURS,
    Figure,
    add_note,
    canvas,
    date_axis,
    label,
    legend,
    log_axis,
    same_limits,
)
from ._legibility import legible

# More points than this make a slow and heavy vector file.
_MOST_VECTOR_POINTS = 5000


@dataclass(frozen=True)
class Line:
    x: Array
    y: Floats
    name: str = ""
    colour: str = BLUE
    dashes: str = "-"
    marker: str = ""


@dataclass(frozen=True)
class Band:
    x: Array
    lower: Floats
    upper: Floats
    name: str = ""
    colour: str = BLUE
    opacity: float = 0.25


@dataclass(frozen=True)
class Points:
    x: Array
    y: Floats
    name: str = ""
    colour: str = GREY


@dataclass
class Panel:
    """`key` is the legend's title. `rule` adds the line y = 0 ("zero") or y = x ("equal")."""

    x: str
    y: str
    title: str = ""
    key: str = ""
    rule: str = ""
    log: str = ""
    lines: list[Line] = field(default_factory=list)
    bands: list[Band] = field(default_factory=list)
    points: list[Points] = field(default_factory=list)


def log_axes(log: Any) -> str:
    """The user's `log` as the letters of its axes."""
    if isinstance(log, bool | np.bool_):
        return "xy" if log else ""
    check_choice("log, if not True or False,", log, ("x", "y", "xy"))
    return str(log)


def show(
    panels: Sequence[Panel], ax: Any, *, columns: int | None = None, same: str = "", note: str = ""
) -> Figure:
    """The panels agree in their limits on the axes in `same`."""
    _warn_of_hidden(panels)
    figure, axes = canvas(ax, len(panels), columns=columns)
    keys: list[list[str]] = []
    for axis, panel in zip(axes, panels, strict=True):
        keys.append(draw(axis, panel, keys))
    for which in same:
        same_limits(axes, which)
    add_note(figure, axes, note, whole=ax is None)
    return legible(figure, axes, ours=ax is None)


def draw(ax: Any, panel: Panel, shown: Sequence[list[str]] = ()) -> list[str]:
    """Gives the names in the legend, which is left out if they were `shown` already."""
    count = sum(len(mark.x) for mark in panel.points)
    dots = [(mark.name, _points(ax, mark, count, bool(panel.lines))) for mark in panel.points]
    floor = _floor(panel)
    bands = [(mark.name, _band(ax, mark, floor)) for mark in panel.bands]
    lines = [(mark.name, _line(ax, mark, len(panel.lines))) for mark in panel.lines]
    for which in panel.log:
        log_axis(ax, which)
    if floor > 0:
        ax.set_ylim(bottom=floor)
    marks: list[Line | Points] = [*panel.lines, *panel.points]
    if any(mark.x.dtype.kind == "M" for mark in marks):
        date_axis(ax)
    _rule(ax, panel.rule)
    label(ax, panel.x, panel.y, panel.title)
    entries = [entry for entry in (*lines, *bands, *dots) if entry[0]]
    names = [name for name, _ in entries]
    if entries and names not in shown:
        _key(ax, entries, panel.key)
    return names


def series_names(names: Sequence[str]) -> list[str]:
    """A legend cannot tell apart more series than there are colours."""
    return list(names) if len(names) <= MOST_COLOURS else [""] * len(names)


def _points(ax: Any, points: Points, count: int, behind: bool) -> Any:
    crowding = float(np.clip(np.log10(max(count, 1) / 50) / 2.5, 0, 1))
    return ax.scatter(
        points.x,
        points.y,
        s=20 - 17 * crowding,
        color=points.colour,
        alpha=(0.7 - 0.55 * crowding) if behind else (0.8 - 0.5 * crowding),
        linewidths=0,
        rasterized=count > _MOST_VECTOR_POINTS,
        label=points.name,
    )


def _floor(panel: Panel) -> float:
    """The foot of a log axis on which a band reaches zero, and so runs out of the picture."""
    if "y" not in panel.log or not any((band.lower <= 0).any() for band in panel.bands):
        return -np.inf
    seen = np.concatenate([*(mark.y for mark in panel.lines), *(mark.y for mark in panel.points)])
    return float(seen[seen > 0].min()) / 3 if (seen > 0).any() else -np.inf


def _band(ax: Any, band: Band, floor: float) -> Any:
    style = {"color": band.colour, "alpha": band.opacity, "linewidth": 0, "label": band.name}
    return ax.fill_between(band.x, np.maximum(band.lower, floor), band.upper, **style)


def _line(ax: Any, line: Line, count: int) -> Any:
    (drawn,) = ax.plot(
        line.x,
        line.y,
        color=line.colour,
        linestyle=line.dashes,
        linewidth=0.8 if count > 2 * MOST_COLOURS else 1.1 if len(line.x) > 200 else 1.7,
        marker=line.marker or ("o" if len(np.unique(line.x)) == 1 else ""),
        markersize=3.5,
        label=line.name,
    )
    return drawn


def _rule(ax: Any, rule: str) -> None:
    style = {"color": "black", "linewidth": 0.7, "zorder": 1.5}
    if rule == "zero":
        ax.axhline(0, **style)
    elif rule == "equal":
        limits = [*ax.get_xlim(), *ax.get_ylim()]
        ends = min(limits), max(limits)
        ax.plot(ends, ends, **style)
        ax.set(xlim=ends, ylim=ends)


def _key(ax: Any, entries: Sequence[tuple[str, Any]], title: str) -> None:
    from matplotlib.collections import PathCollection
    from matplotlib.lines import Line2D

    def solid(handle: Any) -> Any:
        if not isinstance(handle, PathCollection):
            return handle
        colour: Any = handle.get_facecolor()[0]
        return Line2D([], [], color=colour[:3], linestyle="", marker="o", markersize=4)

    # Searching for the emptiest corner takes seconds among very many points.
    crowded = sum(len(dots.get_offsets()) for dots in ax.collections) > 10 * _MOST_VECTOR_POINTS
    place = {"loc": "upper left" if crowded else "best", "ncols": 1 + (len(entries) > 6)}
    legend(ax, [(name, solid(handle)) for name, handle in entries], title, **place)


def _warn_of_hidden(panels: Sequence[Panel]) -> None:
    hidden = sum(
        int(np.logical_or.reduce([getattr(mark, which) <= 0 for which in panel.log]).sum())
        for panel in panels
        for mark in (panel.points if panel.log else ())
    )
    if hidden:
        warn(f"a log axis cannot show the points at or below zero: {hidden:,} here.", DataWarning)
