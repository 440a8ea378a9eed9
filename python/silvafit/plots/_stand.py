"""Where a stand total's error comes from, and what a change is made of."""

from typing import Any

import numpy as np

from .._errors import check_flags
from .._stand import StandChange, StandTotal
from ._canvas import BLUE, Figure, canvas, label, name_ticks
from ._choices import require
from ._legibility import legible


def error_budget(total: StandTotal, *, components: bool = False, ax: Any = None) -> Figure:
    """Each source's share of the variance of a total or a change, with its standard deviation.

    `components` adds a panel for each component's total.
    """
    check_flags(components=components)
    named = _panels(require(total, StandTotal, "a result of stand_total()"), components)
    height = 1.2 + 0.35 * max(len(_sources(x)) for x in named.values())
    figure, axes = canvas(ax, len(named), size=(5.6 if components else 7.0, height))
    for axis, (name, part) in zip(axes, named.items(), strict=True):
        names, variances = zip(*_sources(part), strict=True)
        shares = 100 * np.array(variances) / (sum(variances) or 1)
        bars = axis.barh(range(len(shares)), shares, color=BLUE, height=0.65)
        notes = [f"sd {part._figure(sd)}" for sd in np.sqrt(variances)]
        axis.bar_label(bars, notes, padding=4, fontsize="small")
        name_ticks(axis.yaxis, list(names))
        axis.set(xlim=(0, 125), xticks=range(0, 101, 25), ylim=(len(shares) - 0.4, -0.6))
        label(axis, "share of the variance (%)", "source of error", _title(name, part))
    return legible(figure, axes, ours=ax is None)


def stock_change(change: StandChange, *, components: bool = False, ax: Any = None) -> Figure:
    """Growth, ingrowth, loss below zero, and the change that they add up to, with their intervals.

    `components` adds a panel for each component's change.
    """
    check_flags(components=components)
    named = _panels(require(change, StandChange, "a result of stand_change()"), components)
    figure, axes = canvas(ax, len(named), size=(4.6, 3.4))
    for axis, (name, own) in zip(axes, named.items(), strict=True):
        parts = [(x.estimate, x.lower, x.upper) for x in (own.growth, own.ingrowth, own.loss, own)]
        estimates, *bounds = np.transpose(parts) * [1, 1, -1, 1]
        axis.bar(range(4), estimates, color=["0.75"] * 3 + [BLUE], width=0.65)
        axis.vlines(range(4), *bounds, color="black")
        axis.axhline(0, color="black", linewidth=0.8)
        name_ticks(axis.xaxis, ["growth", "ingrowth", "loss", "change"])
        unit = own._heading.partition(", from ")[0]
        label(axis, f"bars with {100 * own.level:g}% intervals", unit, _title(name, own))
    return legible(figure, axes, ours=ax is None)


def _panels(total: Any, components: bool) -> dict[str, Any]:
    if components and not total.components:
        raise ValueError("this total has no components, since its model has none.")
    return {"total": total} | {x: total[x] for x in total.components if components}


def _sources(total: StandTotal) -> list[tuple[str, float]]:
    """A part's sources, or the part itself if it has no more than one."""
    bars = []
    for part, variance in total.variances.items():
        own = [(f"{part}: {name}", x) for name, x in total._sources(part)]
        bars += own if len(own) > 1 else [(part, variance)]
    return bars


def _title(name: str, total: StandTotal) -> str:
    return f"{name} {total._figure(total.estimate)}, se {total._figure(total.se)}"
