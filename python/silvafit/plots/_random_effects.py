"""Estimates by level, with their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import check_flags
from .._formula import Random
from .._mixed import MixedFit
from .._model import interval_columns
from ._canvas import BLUE, Figure, canvas, label, name_ticks, same_limits
from ._choices import chosen_levels, known, require, response_name, several
from ._legibility import legible

_MOST_NAMED = 60


@dataclass(frozen=True)
class Intervals:
    levels: Sequence[str]
    estimate: Floats
    lower: Floats
    upper: Floats
    factor: str
    quantity: str
    title: str = ""
    zero: bool = True


def random_effects(
    fit: MixedFit,
    term: str | Sequence[str] | None = None,
    *,
    levels: Any = None,
    sort: bool = True,
    level: float = 0.95,
    ax: Any = None,
) -> Figure:
    """Each level's BLUP with its interval, largest first unless `sort=False`.

    `term` is one or more names from `variances`, such as "site" or "plot[log(d)]"; by default every
    grouped effect has a panel. `levels` chooses some. Over 60 levels go without their names.
    """
    check_flags(sort=sort)
    names = effect_names(require(fit, MixedFit, "a result of fit()"))
    if not names:
        raise ValueError(f"{fit.formula!r} has no random term such as (1 | plot).")
    if term is not None:
        names = [known("random effect", name, names) for name in several("term", term)]
    pictures = [_intervals(fit, name, levels, sort, level) for name in names]
    return show_intervals(pictures, ax)


def show_intervals(pictures: Sequence[Intervals], ax: Any, *, same: bool = False) -> Figure:
    size = room_for(pictures, (5.5 if len(pictures) == 1 else 4.0, 2.6))
    figure, axes = canvas(ax, len(pictures), size=size)
    for axis, picture in zip(axes, pictures, strict=True):
        draw_intervals(axis, picture)
    if same:
        same_limits(axes, "x")
    return legible(figure, axes, ours=ax is None)


def room_for(pictures: Sequence[Intervals], least: tuple[float, float]) -> tuple[float, float]:
    """A panel's size in inches, with a line for each name and three inches beside the longest."""
    named = [x.levels for x in pictures if len(x.levels) <= _MOST_NAMED]
    longest = max((len(name) for names in named for name in names), default=0)
    lines = max(map(len, named), default=20)
    return max(least[0], 3.4 + 0.08 * longest), max(least[1], 1.2 + 0.18 * lines)


def effect_names(fit: MixedFit) -> list[str]:
    """The intercepts and slopes that vary by group."""
    labels = [x.name for x in fit._estimate.design.formula.terms if isinstance(x, Random)]
    starts = tuple(f"{group}[" for group in labels)
    return [name for name in fit.variances if name in labels or name.startswith(starts)]


def draw_intervals(ax: Any, intervals: Intervals) -> None:
    count = len(intervals.levels)
    places, named = np.arange(count), count <= _MOST_NAMED
    ax.hlines(
        places,
        intervals.lower,
        intervals.upper,
        color=BLUE,
        linewidth=1.3 if named else 0.5,
        alpha=0.6,
    )
    ax.plot(intervals.estimate, places, "o", color=BLUE, markersize=4.5 if named else 1.5)
    if intervals.zero:
        ax.axvline(0, color="black", linewidth=0.7, zorder=1)
    name_ticks(ax.yaxis, intervals.levels if named else [])
    ax.locator_params(axis="x", nbins=5)
    ax.set_ylim(count - 0.4, -0.6)
    label(
        ax,
        intervals.quantity,
        intervals.factor if named else f"{intervals.factor} ({count:,} levels)",
        intervals.title,
    )


def _intervals(fit: MixedFit, name: str, levels: Any, sort: bool, level: float) -> Intervals:
    table = fit.ranef(name)
    places = {label: place for place, label in enumerate(table["level"].tolist())}
    rows = np.array([places[label] for label in chosen_levels(name, levels, list(places))])
    if sort:
        rows = rows[np.argsort(-table["estimate"][rows], kind="stable")]
    own = interval_columns(table["estimate"][rows], table["se"][rows] ** 2, level, fit.n - fit.edf)
    bounds = own["estimate"], own["lower"], own["upper"]
    quantity = f"effect on {'a slope of ' * name.endswith(']')}{response_name(fit, 'link')}"
    return Intervals(table["level"][rows].tolist(), *bounds, name, quantity)
