"""Grade yields, and their value at changing prices."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import DataError
from .._grades import GradeYields
from .._table import Source, as_source
from ._canvas import Figure, add_note, canvas, colours, label, legend
from ._choices import groups, require
from ._curves import STEPS
from ._legibility import legible
from ._panel import Line, Panel, series_names, show
from ._setting import Setting


def grade_shares(
    yields: GradeYields,
    x: str | None = None,
    data: Any = None,
    *,
    by: str | None = None,
    levels: Any = None,
    at: Mapping[str, Any] | None = None,
    ax: Any = None,
) -> Figure:
    """The grades' predicted shares along a numeric input, stacked, with a panel for each level of
    `by`. The other options are those of `equation`."""
    grades = require(yields, GradeYields, "a result of fit_grades()").grades
    fits = [yields[grade] for grade in grades]
    setting = Setting(fits[0], data, [x], by, levels, at)
    stacks = {}
    for name, rows in setting.groups.items():
        steps = setting.along(rows, setting.free[0], STEPS)
        stacks[name] = steps, [setting.predict(fit, rows, [steps])["estimate"] for fit in fits]
    figure, axes = canvas(ax, len(stacks))
    for axis, (name, (steps, shares)) in zip(axes, stacks.items(), strict=True):
        style = {"colors": colours(len(grades)), "edgecolor": "white", "linewidth": 0.6}
        areas = axis.stackplot(steps, 100 * np.array(shares), labels=grades, **style)
        axis.margins(0)
        label(axis, setting.free[0], "share (%)", f"{by} = {name}" if by else "")
    add_note(figure, axes, setting.note, whole=ax is None)
    entries = list(zip(grades, areas, strict=True))[::-1]
    legend(axes[-1], entries, "grade", loc="center left", bbox_to_anchor=(1, 0.5))
    return legible(figure, axes, ours=ax is None)


def value_over_time(
    yields: GradeYields,
    price_table: Any,
    logs: Any,
    *,
    time: str = "date",
    by: str | None = None,
    levels: Any = None,
    base: str | None = None,
    volume: str | None = None,
    ignore: Collection[str] = (),
    random: bool = True,
    ax: Any = None,
) -> Figure:
    """The mean value of some logs under each price list, against the price table's column `time`.

    `by` names a column of `logs`, and gives a line for each level. `base`, `volume`, `ignore` and
    `random` are those of `reprice`.
    """
    require(yields, GradeYields, "a result of fit_grades()")
    prices, source = as_source(price_table), as_source(logs)
    if not isinstance(volume, str | None):
        source, volume = source.with_columns({"(volume)": volume}), "(volume)"
    times = _times(prices, time)
    order, chosen = np.argsort(times, kind="stable"), groups(source, by, levels)
    passed = [time, *([ignore] if isinstance(ignore, str) else ignore)]
    options: dict[str, Any] = {"base": base, "volume": volume, "ignore": passed, "random": random}
    name = "mean value" if base is None else f"mean quality index ({base} = 1)"
    panel = Panel(time, name, key=by or "")
    looks = zip(series_names(list(chosen)), colours(len(chosen)), strict=True)
    for rows, look in zip(chosen.values(), looks, strict=True):
        values = yields.reprice(prices, source.take(rows), mean=True, **options)
        panel.lines.append(Line(times[order], values[order], *look, marker="o" * (prices.n < 40)))
    return show([panel], ax)


def _times(prices: Source, name: str) -> Array:
    """Numbers such as years, or else dates."""
    if (gaps := prices.missing(name)) is not None:
        raise DataError(f"column {name!r} has no value in row {gaps.argmax()}. Fill it in.")
    try:
        return prices.numbers(name)
    except DataError:
        return prices.days(name).astype(np.int64).astype("datetime64[D]")
