"""Where a stand total's error comes from."""

from typing import Any

import numpy as np

from .._stand import StandTotal
from ._canvas import BLUE, Figure, canvas, label, name_ticks
from ._choices import require
from ._legibility import legible


def error_budget(total: StandTotal, *, components: bool = False, ax: Any = None) -> Figure:
    """Each part's share of a stand total's variance, with its standard deviation.

    `components` adds a panel for each component's total.
    """
    totals = {"total": require(total, StandTotal, "a result of stand_total()")}
    if components and not total.components:
        raise ValueError("this total has no components, since its model has none.")
    named = [*totals.items(), *((x, total[x]) for x in total.components if components)]
    figure, axes = canvas(ax, len(named), size=(4.6 if components else 6.0, 2.6))
    for axis, (name, part) in zip(axes, named, strict=True):
        _bars(axis, name, part)
    return legible(figure, axes, ours=ax is None)


def _bars(ax: Any, name: str, total: StandTotal) -> None:
    variances = np.array(list(total.variances.values()))
    shares = 100 * variances / (variances.sum() or 1)
    bars = ax.barh(range(len(shares)), shares, color=BLUE, height=0.65)
    notes = [f"sd {total._figure(sd)}" for sd in np.sqrt(variances)]
    ax.bar_label(bars, notes, padding=4, fontsize="small")
    name_ticks(ax.yaxis, list(total.variances))
    ax.set(xlim=(0, 125), xticks=range(0, 101, 25), ylim=(len(shares) - 0.4, -0.6))
    title = f"{name} {total._figure(total.estimate)}, se {total._figure(total.se)}"
    label(ax, "share of the variance (%)", "source of error", title)
