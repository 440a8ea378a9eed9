"""Predictions along one input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import check_flags
from .._model import Fit, Model, check_choice, check_level
from ._canvas import BLACK, BLUE, DASHES, GREY, Figure, colours
from ._choices import (
    by_name,
    joined,
    observed_if_any,
    require,
    response_name,
    several,
    with_components,
)
from ._panel import Band, Line, Panel, Points, log_axes, series_names, show
from ._setting import Setting

STEPS = 100
MOST_BANDED = 4
_OPACITY = {"confidence": 0.3, "prediction": 0.12}


def equation(
    model: Model,
    x: str | None = None,
    data: Any = None,
    *,
    at: Mapping[str, Any] | None = None,
    bands: str | Sequence[str] | None = None,
    log: bool | str = False,
    level: float = 0.95,
    scale: str = "original",
    correction: str = "normal",
    ax: Any = None,
) -> Figure:
    """Any model over its data, with confidence and prediction bands.

    Args:
        model: A fit, a published equation, a chain or an average.
        x: A numeric input; the first by default.
        data: The rows to show; a fit's own by default.
        at: Values for other inputs. A label also chooses the rows that are shown. An input that
            is not named follows its trend in `x`, or keeps its commonest label.
        bands: "confidence", "prediction", both or (); by default those that the model can give.
        log: True for two log axes, or "x" or "y".
        level: Of the bands.
        scale: "original", or "model" for the formula's left side.
        correction: For the bias of a back-transform, as in `predict`.
        ax: Axes to draw on.
    """
    model = require(model, Model, "a model")
    if bands is None:
        needs = {"prediction": "residual", "confidence": "coefficients"}
        bands = [kind for kind, error in needs.items() if error not in model._unreported]
    pen = _Pen(_kinds(bands), log_axes(log), level, scale, correction, data is None)
    setting = Setting(model, data, [x], None, None, at)
    panel = pen.panel(model, setting)
    pen.points(panel, model, setting, "", GREY)
    pen.curve(panel, model, setting, "", "", BLUE)
    panel.bands = [
        replace(band, name=f"{100 * level:g}% {kind}")
        for band, kind in zip(panel.bands, pen.kinds, strict=True)
    ]
    return show([panel], ax, note=setting.note)


def curves(
    models: Model | Mapping[str, Model],
    x: str | None = None,
    data: Any = None,
    *,
    by: str | None = None,
    levels: Any = None,
    at: Mapping[str, Any] | None = None,
    split: bool = False,
    points: bool = True,
    bands: str | Sequence[str] | None = None,
    log: bool | str = False,
    level: float = 0.95,
    scale: str = "original",
    correction: str = "normal",
    ax: Any = None,
) -> Figure:
    """Predicted curves for each level of `by`, for one model or a dict of several.

    `levels` chooses some, and `split` gives each its own panel. Each curve spans its own level's
    rows. Up to four curves in a panel get confidence bands, unless `bands` says otherwise. The
    other options are those of `equation`.
    """
    check_flags(split=split, points=points)
    named = {name: require(x, Model, "a model") for name, x in by_name(models).items()}
    first = next(iter(named.values()))
    settings = [Setting(first, data, [x], by, levels, at)]
    x, shown = settings[0].free[0], list(settings[0].groups)
    for other in list(named.values())[1:]:
        rows = settings[0].source if data is None and not isinstance(other, Fit) else data
        settings.append(Setting(other, rows, [x], by, shown if by else None, at))
    sheets = [[name] for name in shown] if split else [shown]
    if bands is None:
        banded = len(sheets[0]) * len(named) <= MOST_BANDED
        reported = all("coefficients" not in x._unreported for x in named.values())
        bands = ["confidence"] * (banded and reported)
    pen = _Pen(_kinds(bands), log_axes(log), level, scale, correction, data is None)
    panels = [_sheet(pen, named, settings, sheet, by, points) for sheet in sheets]
    note = joined(*dict.fromkeys(setting.note for setting in settings))
    return show(panels, ax, same="xy" if split else "", note=note)


def components(
    model: Model,
    x: str | None = None,
    data: Any = None,
    *,
    at: Mapping[str, Any] | None = None,
    points: bool = True,
    bands: str | Sequence[str] = "confidence",
    log: bool | str = False,
    level: float = 0.95,
    ax: Any = None,
) -> Figure:
    """A total and its components together, as predicted. The options are those of `equation`."""
    check_flags(points=points)
    parts = with_components(require(model, Model, "a model"))
    pen = _Pen(_kinds(bands), log_axes(log), level, "original", "normal", data is None)
    setting = Setting(model, data, [x], None, None, at)
    panel = pen.panel(model, setting)
    for part, colour in zip(parts, [BLACK, *colours(len(parts) - 1)], strict=True):
        if points:
            pen.points(panel, part, setting, "", colour)
        pen.curve(panel, part, setting, "", part.response, colour)
    return show([panel], ax, note=setting.note)


def looks(models: Sequence[str], levels: Sequence[str]) -> dict[tuple[str, str], tuple[str, ...]]:
    """The name, colour and dashes of each model's curve for each level. Dashes tell the models
    apart, and colours the levels; or the models too, if there is one level."""
    alone = len(levels) == 1
    palette = colours(len(models) if alone else len(levels))
    names = [""] if alone else series_names(levels)
    return {
        (model, level): (
            joined(names[j], model) if names[j] or not j else "",
            palette[i if alone else j],
            DASHES[i % len(DASHES)],
        )
        for i, model in enumerate(models)
        for j, level in enumerate(levels)
    }


@dataclass(frozen=True)
class _Pen:
    """The options that all curves of a picture share."""

    kinds: Sequence[str]
    log: str
    level: float
    scale: str
    correction: str
    own_rows: bool

    def panel(self, model: Model, setting: Setting) -> Panel:
        check_level(self.level)
        check_choice("scale", self.scale, ("model", "original"))
        return Panel(setting.free[0], response_name(model, self.scale), log=self.log)

    def points(self, panel: Panel, model: Model, setting: Setting, group: str, colour: str) -> None:
        source, rows = setting.source, setting.groups[group]
        y = observed_if_any(model, source, self.scale, self.own_rows and isinstance(model, Fit))
        if len(rows := rows[~np.isnan(y[rows])]):
            panel.points.append(Points(source.numbers(panel.x)[rows], y[rows], colour=colour))

    def curve(self, panel: Panel, model: Model, setting: Setting, group: str, *look: str) -> None:
        rows = setting.groups[group]
        x = setting.along(rows, panel.x, STEPS, "x" in self.log)
        options = {"scale": self.scale, "correction": self.correction}
        panel.lines.append(Line(x, setting.predict(model, rows, [x], **options)["estimate"], *look))
        for kind in self.kinds:
            predicted = setting.predict(model, rows, [x], kind=kind, level=self.level, **options)
            panel.bands.append(
                Band(x, predicted["lower"], predicted["upper"], "", look[1], _OPACITY[kind])
            )


def _kinds(bands: str | Sequence[str]) -> list[str]:
    kinds = several("bands", bands) if bands else []
    for kind in kinds:
        check_choice("a band", kind, ("confidence", "prediction"))
    return kinds


def _sheet(
    pen: _Pen,
    models: Mapping[str, Model],
    settings: Sequence[Setting],
    levels: Sequence[str],
    by: str | None,
    points: bool,
) -> Panel:
    first, styles = next(iter(models)), looks(list(models), levels)
    panel, alone = pen.panel(models[first], settings[0]), len(levels) == 1
    if by is not None:
        panel.title, panel.key = (f"{by} = {levels[0]}", "") if alone else ("", by)
    for level in levels if points else ():
        colour = GREY if alone else styles[first, level][1]
        pen.points(panel, models[first], settings[0], level, colour)
    for (name, model), setting in zip(models.items(), settings, strict=True):
        for level in levels:
            pen.curve(panel, model, setting, level, *styles[name, level])
    return panel
