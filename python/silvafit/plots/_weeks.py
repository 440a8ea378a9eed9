"""Week effects over time, with the samples behind them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, Floats
from .._errors import DataError, check_flags
from .._formula import Autoregressive, Call, factor, numbers
from .._mill import Calibrator
from .._mixed import MixedFit
from .._model import interval_columns
from .._table import Factor, as_source, cross
from ._canvas import Figure, canvas, same_limits
from ._choices import chosen_levels, known, require, response_name
from ._legibility import legible
from ._panel import Band, Line, Panel, Points, draw


@dataclass(frozen=True)
class _Samples:
    """For each sample: its time, its residual from the fixed part, and the effect at that time.
    `step` is the longest gap that a line crosses."""

    names: tuple[str, str, str]
    series: Factor | None
    time: Array
    residuals: Floats
    effect: dict[str, Floats]
    step: Any


def week_effects(
    model: MixedFit | Calibrator,
    term: str | None = None,
    *,
    levels: Any = None,
    samples: bool = True,
    level: float = 0.95,
    ax: Any = None,
) -> Figure:
    """Week effects with their band, over the samples' residuals from the rest of the model.

    A fit shows the BLUPs of its `ar1` term, which `term` names if there are several. A `Calibrator`
    shows the effect that it gives a parcel on each day with samples, from earlier samples alone.
    Each series has a panel, and `levels` chooses some.
    """
    check_flags(samples=samples)
    if isinstance(model, Calibrator):
        if term is not None:
            raise ValueError("a Calibrator has one kind of week effect, so leave out the term.")
        drawn = _of_calibrator(model, level)
    else:
        drawn = _of_fit(require(model, MixedFit, "a result of fit() or a Calibrator"), term, level)
    if drawn.series is None and levels is not None:
        raise ValueError("levels= chooses among series, and these week effects have only one.")
    names = chosen_levels(drawn.names[2], levels, drawn.series.levels) if drawn.series else [""]
    panels = [_panel(drawn, name, samples, level) for name in names]
    size = 8.0, 3.8 if len(panels) == 1 else 2.4
    figure, axes = canvas(ax, len(panels), columns=1 + (len(panels) > 6), size=size)
    keys: list[list[str]] = []
    for axis, panel in zip(axes, panels, strict=True):
        keys.append(draw(axis, panel, keys))
    same_limits(axes, "x")
    return legible(figure, axes, ours=ax is None)


def time_terms(fit: MixedFit) -> dict[str, Autoregressive]:
    return {x.label: x for x in fit._estimate.design.formula.terms if isinstance(x, Autoregressive)}


def _of_fit(fit: MixedFit, name: str | None, level: float) -> _Samples:
    if not (terms := time_terms(fit)):
        raise ValueError(f"{fit.formula!r} has no ar1 term, such as ar1(week(date)).")
    term = terms[known("ar1 term", name, terms)] if name else next(iter(terms.values()))
    source = fit._kept.source()
    table = fit.effect(term.label, source, level=level)
    series = cross([factor(x, source) for x in term.by]) if term.by else None
    time: Array = numbers(term.time, source)
    axis = term.time.label
    step: Any = max(np.diff(np.unique(time)).min(), 1)
    if isinstance(term.time, Call) and term.time.function == "week":
        # Week 0 has 1970-01-01 for its Thursday, which is a week's middle.
        time, step = _dates(7 * time), np.timedelta64(7 * int(step), "D")
        axis = term.time.columns[0]
    by = ":".join(x.label for x in term.by)
    names = axis, f"effect on {response_name(fit, 'link')}", by
    return _Samples(
        names, series, time, table["estimate"] + fit._working_residuals, dict(table), step
    )


def _of_calibrator(mill: Calibrator, level: float) -> _Samples:
    revision, scheme = mill._in_force()
    source = as_source(mill.samples(as_of=revision))
    if not source.n:
        raise DataError("the calibrator has no samples to draw. Add some first.")
    prices = mill.predict(source, as_of=revision)
    effect = interval_columns(prices["week_effect"], prices["week_effect_se"] ** 2, level, np.inf)
    responses = " or ".join(dict.fromkeys(x.response for x in scheme.members.values()))
    names = scheme.date, f"effect on {responses}", scheme.label
    residuals = scheme.observed(source) - prices["fixed"]
    time = _dates(source.days(scheme.date))
    return _Samples(names, scheme.series(source), time, residuals, effect, np.timedelta64(14, "D"))


def _dates(days: Floats) -> Array:
    return days.astype(np.int64).astype("datetime64[D]")


def _panel(drawn: _Samples, name: str, samples: bool, level: float) -> Panel:
    rows = np.arange(len(drawn.time))
    if drawn.series is not None:
        rows = rows[drawn.series.codes == drawn.series.levels.index(name)]
    time, first = np.unique(drawn.time[rows], return_index=True)
    columns = [drawn.effect[x][rows[first]] for x in ("estimate", "lower", "upper")]
    time, (estimate, lower, upper) = _broken(time, columns, drawn.step)
    panel = Panel(*drawn.names[:2], f"{drawn.names[2]} = {name}" if name else "", rule="zero")
    panel.lines.append(Line(time, estimate, "effect", marker="o" if len(time) < 120 else ""))
    panel.bands.append(Band(time, lower, upper, f"{100 * level:g}% interval", opacity=0.3))
    if samples:
        panel.points.append(Points(drawn.time[rows], drawn.residuals[rows], "samples"))
    return panel


def _broken(time: Array, columns: Sequence[Floats], step: Any) -> tuple[Array, list[Floats]]:
    """With NaN in each long gap, so that no line claims to know it."""
    gaps = np.diff(time)
    if len(gaps):
        step = max(step, 2 * np.sort(gaps)[len(gaps) // 2])
    after = np.flatnonzero(gaps > step) + 1
    return np.insert(time, after, time[after - 1]), [np.insert(x, after, np.nan) for x in columns]
