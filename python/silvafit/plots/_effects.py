"""The partial effects of a fit's terms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._formula import Smooth
from .._mixed import MixedFit
from ._canvas import Figure, canvas, same_limits
from ._choices import by_name, chosen_levels, joined, require, several
from ._colours import GREY
from ._curves import MOST_BANDED, looks
from ._observations import response_name
from ._panel import Band, Line, Panel, Points, draw
from ._partial import Partial, drawable_terms, find_term
from ._random_effects import Intervals, draw_intervals
from ._relief import Relief, contours, near, value_ranges

_Picture = Panel | Relief | Intervals
_SLICES = 3


def effect(
    fits: MixedFit | Mapping[str, MixedFit],
    term: str | Sequence[str] | None = None,
    *,
    levels: Any = None,
    split: bool = False,
    residuals: bool | None = None,
    bands: bool | None = None,
    level: float = 0.95,
    reach: float | None = 0.15,
    ax: Any = None,
) -> Figure:
    """Terms' partial effects on the model's scale: curves with bands and partial residuals,
    contours for a surface, and intervals for a factor.

    Args:
        fits: A result of `fit`, or a dict of several to draw their curves together.
        term: One or more labels, as in `term_edf`. "d" or "s(d)" also finds the only smooth of d,
            whatever its `by`. By default every smooth, or every fixed term if there is none.
        levels: Some levels of the term's factor.
        split: Give each level's curve its own panel.
        residuals: Show the first fit's partial residuals; by default with up to four curves.
        bands: Show confidence bands; by default with up to four curves.
        level: Of the bands.
        reach: How far from the rows a surface is drawn, as in `surface`.
        ax: Axes to draw on, one for each panel.
    """
    named = {x: require(own, MixedFit, "a result of fit()") for x, own in by_name(fits).items()}
    names = _default_terms(next(iter(named.values()))) if term is None else several("term", term)
    terms = [{x: Partial(f, find_term(f, name), level) for x, f in named.items()} for name in names]
    if levels is not None and not any(x.factor for own in terms for x in own.values()):
        raise ValueError(f"levels= needs a term with a factor, and {names[0]!r} has none.")
    pictures: list[_Picture] = []
    for partials in terms:
        lead = max(partials.values(), key=lambda own: bool(own.factor))
        shown = chosen_levels(lead.factor, levels if lead.factor else None, lead.levels)
        _check_together(partials, lead)
        if len(lead.covariates) == 1:
            sheets = [[name] for name in shown] if split else [shown]
            pictures += [_curves(partials, lead, own, residuals, bands) for own in sheets]
        elif lead.covariates:
            pictures += [x for name in shown for x in _reliefs(lead, name, reach)]
        else:
            pictures.append(_intervals(lead, shown))
    return _show(pictures, ax)


def _default_terms(fit: MixedFit) -> list[str]:
    terms = drawable_terms(fit)
    if not terms:
        raise ValueError(f"{fit.formula!r} has no smooth or fixed term. Try random_effects.")
    return [name for name, term in terms.items() if isinstance(term, Smooth)] or list(terms)


def _check_together(partials: Mapping[str, Partial], lead: Partial) -> None:
    if len(lead.covariates) > 3:
        raise ValueError(f"{lead.label!r} has more than 3 numeric variables. Try curves.")
    if len(partials) > 1 and len(lead.covariates) != 1:
        raise ValueError(f"only curves can be drawn for several fits, and {lead.label!r} is none.")
    for name, own in partials.items():
        if own.covariates != lead.covariates or own.factor not in ("", lead.factor):
            raise ValueError(f"{own.label!r} of {name!r} cannot share axes with {lead.label!r}.")


def _axis_name(partial: Partial) -> str:
    response = response_name(partial.fit, "model")
    return f"slope of {response}" if partial.is_slope else f"effect on {response}"


def _curves(
    partials: Mapping[str, Partial],
    lead: Partial,
    levels: Sequence[str],
    residuals: bool | None,
    bands: bool | None,
) -> Panel:
    (covariate,), alone = lead.covariates, len(levels) == 1
    few, styles = len(levels) * len(partials) <= MOST_BANDED, looks(list(partials), levels)
    title = f"{lead.factor} = {levels[0]}" if alone and lead.factor else lead.label
    panel = Panel(covariate.label, _axis_name(lead), title, "" if alone else lead.factor)
    for place, (name, partial) in enumerate(partials.items()):
        for level in levels if partial.factor else levels[:1]:
            own = chosen_levels(lead.factor, level, partial.levels)[0] if partial.factor else ""
            look = styles[name, level]
            if not (partial.factor or alone):
                look = name, "black", look[2]
            x, kept = partial.grid(own, covariate), _spanned(partial, own)
            y, lower, upper = (partial.grid(own, c)[kept] for c in ("estimate", "lower", "upper"))
            panel.lines.append(Line(x[kept], y, *look))
            if few if bands is None else bands:
                panel.bands.append(Band(x[kept], lower, upper, colour=look[1]))
        if not place and not partial.is_slope and (few if residuals is None else residuals):
            for level in levels:
                colour = GREY if alone else styles[name, level][1]
                panel.points.append(_residuals(partial, lead, level, colour))
    return panel


def _spanned(partial: Partial, level: str) -> slice:
    """The part of the grid that covers this level's rows."""
    x, values = (
        partial.grid(level, partial.covariates[0]),
        partial.values(level, partial.covariates[0]),
    )
    first = int(np.searchsorted(x, values.min(), "right")) - 1
    last = int(np.searchsorted(x, values.max()))
    return slice(max(first, 0), last + 1) if partial.factor else slice(None)


def _residuals(partial: Partial, lead: Partial, level: str, colour: str) -> Points:
    """A fit with one curve for all shows only this level's rows, if they are the same rows."""
    (covariate,) = partial.covariates
    if partial.factor or not lead.factor:
        rows = partial.rows(level)
        return Points(partial.values(level, covariate), partial.residuals[rows], colour=colour)
    rows = np.isin(partial.fit.rows, lead.fit.rows[lead.rows(level)])
    return Points(partial.values("", covariate)[rows], partial.residuals[rows], colour=colour)


def _reliefs(partial: Partial, level: str, reach: float | None) -> list[Relief]:
    """One surface; or for three covariates, slices that each go with the rows nearest to them."""
    x, y, *third = (np.unique(partial.grid(level, own)) for own in partial.covariates)
    u, v, *w = (partial.values(level, own) for own in partial.covariates)
    z = partial.grid(level, "estimate").reshape(len(x), len(y), -1)
    names = partial.covariates[0].label, partial.covariates[1].label, _axis_name(partial)
    title = f"{partial.factor} = {level}" if partial.factor else partial.label
    slices = [(0, np.ones(len(u), bool), "")]
    if third:
        wanted = np.quantile(w[0], (np.arange(_SLICES) + 0.5) / _SLICES)
        steps = np.unique(np.abs(third[0] - wanted[:, None]).argmin(axis=1))
        nearest = steps[np.abs(third[0][steps] - w[0][:, None]).argmin(axis=1)]
        name = partial.covariates[2].label
        slices = [(k, nearest == k, f"{name} = {third[0][k]:.4g}") for k in np.unique(nearest)]
    reliefs = []
    for k, rows, note in slices:
        own = np.where(near(x, y, (u[rows], v[rows]), reach), z[:, :, k].T, np.nan)
        reliefs.append(Relief(x, y, own, names, (u[rows], v[rows]), joined(title, note)))
    return reliefs


def _intervals(partial: Partial, levels: Sequence[str]) -> Intervals:
    estimate, lower, upper = (
        np.concatenate([partial.grid(level, name) for level in levels])
        for name in ("estimate", "lower", "upper")
    )
    return Intervals(levels, estimate, lower, upper, partial.factor, _axis_name(partial))


def _show(pictures: Sequence[_Picture], ax: Any) -> Figure:
    ranges = value_ranges([own for own in pictures if isinstance(own, Relief)])
    figure, axes = canvas(ax, len(pictures))
    keys: list[list[str]] = []
    alike: dict[tuple[str, str], list[Any]] = {}
    for own, picture in zip(axes, pictures, strict=True):
        if isinstance(picture, Panel):
            keys.append(draw(own, picture, keys))
            alike.setdefault(("x", picture.x), []).append(own)
            alike.setdefault(("y", picture.y), []).append(own)
        elif isinstance(picture, Relief):
            contours(own, picture, ranges[picture.names[2]])
        else:
            draw_intervals(own, picture)
    for (which, _), group in alike.items():
        same_limits(group, which)
    return figure
