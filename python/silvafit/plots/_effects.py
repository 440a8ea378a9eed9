"""The partial effects of a fit's terms."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, Flags, Floats
from .._errors import check_flags
from .._formula import Expression, Fixed, Smooth, factor, is_factor, numbers
from .._mixed import MixedFit
from .._table import Factor, Table, cross
from ._canvas import GREY, Figure, canvas, panel_size, same_limits
from ._choices import by_name, chosen_levels, joined, known, require, response_name, several
from ._comparisons import Deviations
from ._curves import MOST_BANDED, looks
from ._legibility import legible
from ._panel import Band, Line, Panel, Points, draw
from ._random_effects import Intervals, draw_intervals, room_for
from ._surfaces import Relief, contours, near, value_ranges

_Picture = Panel | Relief | Intervals
_SLICES = 3
_MOST_SPLIT = 24


def drawable_terms(fit: MixedFit) -> dict[str, Fixed | Smooth]:
    return {x.label: x for x in fit._estimate.design.formula.terms if isinstance(x, Fixed | Smooth)}


def find_term(fit: MixedFit, name: Any) -> Fixed | Smooth:
    """By its label; or a smooth by its covariates, as "d" or "s(d)", if only one has them."""
    terms = drawable_terms(fit)
    aliases: dict[str, list[Fixed | Smooth]] = {}
    for term in terms.values():
        if isinstance(term, Smooth):
            covariates = ",".join(x.label for x in term.covariates)
            for alias in covariates, f"{term.kind}({covariates})":
                aliases.setdefault("".join(alias.split()), []).append(term)
    meant = aliases.get("".join(str(name).split()), [])
    if name not in terms and len(meant) == 1:
        return meant[0]
    return terms[known("smooth or fixed term", name, terms)]


class Partial:
    """`covariates` are the term's axes, and `factor` names what gives it several `levels`."""

    def __init__(self, fit: MixedFit, term: Fixed | Smooth, level: float) -> None:
        self.fit, self.label, self._source = fit, term.label, fit._kept.source()
        self._table = fit.effect(term.label, level=level)
        variables = term.variables if isinstance(term, Fixed) else term.by
        switches = self._name_switches(variables) if isinstance(term, Fixed) else []
        self._factors = [x for x in variables if x in switches or is_factor(x, self._source)]
        numeric = list(dict.fromkeys(x.covariate for x in variables if x not in self._factors))
        self.covariates = numeric if isinstance(term, Fixed) else list(term.covariates)
        # A varying coefficient is a slope, which no residual can be added to.
        self.is_slope = isinstance(term, Smooth) and bool(numeric)
        self.reference = term.reference if isinstance(term, Smooth) else None
        self.factor = ":".join(x.label for x in self._factors)
        self._grid_levels = self._levels_on_grid()
        fitted = set(self._row_levels.levels)
        self.levels = [x for x in dict.fromkeys(self._grid_levels.tolist()) if x in fitted]

    def grid(self, level: str, name: str | Expression) -> Floats:
        """A covariate's values on the grid, or the estimate, lower or upper."""
        if isinstance(name, Expression):
            name = self._column(name.label)
        return np.asarray(self._table[name][self._grid_levels == level])

    def rows(self, level: str) -> Flags:
        return np.asarray(self._row_levels.codes == self._row_levels.levels.index(level))

    def values(self, level: str, covariate: Expression) -> Floats:
        return numbers(covariate, self._source)[self.rows(level)]

    @cached_property
    def residuals(self) -> Floats:
        """The partial residuals: each row's residual plus its share of this term."""
        effect = self.fit.effect(self.label, self._source)["estimate"]
        return np.asarray(effect + self.fit._working_residuals)

    @cached_property
    def _row_levels(self) -> Factor:
        if not self._factors:
            return Factor(np.zeros(self._source.n, np.int32), ("",))
        return cross([factor(x, self._source) for x in self._factors])

    def _name_switches(self, variables: Sequence[Expression]) -> list[Expression]:
        """A number with two values, such as a 0 or 1 for summer, is drawn as a factor."""
        switches = []
        for variable in (
            x for x in variables if x == x.covariate and not is_factor(x, self._source)
        ):
            if len(ends := np.unique(numbers(variable, self._source))) == 2:
                grid = self._table[name := self._column(variable.label)]
                kept = np.isin(grid, ends)
                labels = np.array(factor(variable, self._source).levels)[(grid == ends[1]) * 1]
                self._table = Table({x: v[kept] for x, v in {**self._table, name: labels}.items()})
                switches.append(variable)
        return switches

    def _levels_on_grid(self) -> Array:
        if not self._factors:
            return np.full(self._table.n, "")
        if self._column(self.factor) in self._table:
            return self._table[self._column(self.factor)]
        factors = []
        for variable in self._factors:
            present = factor(variable, self._source).levels
            names, codes = np.unique(self._table[self._column(variable.label)], return_inverse=True)
            places = np.array([present.index(name) for name in names.tolist()], np.int32)
            factors.append(Factor(places[codes], present))
        crossed = cross(factors)
        return np.array(crossed.levels)[crossed.codes]

    @staticmethod
    def _column(label: str) -> str:
        return label + "_" * (label in ("estimate", "se", "lower", "upper"))


def effect(
    fits: MixedFit | Mapping[str, MixedFit],
    term: str | Sequence[str] | None = None,
    *,
    levels: Any = None,
    deviations: bool = False,
    split: bool | None = None,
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
        deviations: For one fit's smooth with `reference=`, draw each level's difference from that
            level, as in `difference`. `fit.plot()` does.
        split: Give each level's curve its own panel; by default only 5 to 24 deviations.
        residuals: Show the first fit's partial residuals; by default with up to four curves.
        bands: Show confidence bands; by default with up to four curves.
        level: Of the bands.
        reach: How far from the rows a surface is drawn, as in `surface`.
        ax: Axes to draw on, one for each panel.
    """
    check_flags(deviations=deviations, split=split, residuals=residuals, bands=bands)
    named = {x: require(fit, MixedFit, "a result of fit()") for x, fit in by_name(fits).items()}
    names = _default_terms(next(iter(named.values()))) if term is None else several("term", term)
    terms = [{x: Partial(f, find_term(f, name), level) for x, f in named.items()} for name in names]
    if levels is not None and not any(x.factor for partials in terms for x in partials.values()):
        raise ValueError(f"levels= needs a term with a factor, and {names[0]!r} has none.")
    pictures: list[_Picture] = []
    for partials in terms:
        lead = max(partials.values(), key=lambda x: bool(x.factor))
        shown = chosen_levels(lead.factor, levels if lead.factor else None, lead.levels)
        _check_together(partials, lead)
        if deviations and len(partials) == 1 and (found := _deviations(lead, shown, level)):
            others = [name for name in shown if name != found.reference]
            own = [found.reference] * (len(others) < len(shown))
            if len(lead.covariates) == 2:
                pictures += [x for name in own for x in _reliefs(lead, name, reach)]
                pictures += [found.relief(name, reach) for name in others]
            elif (
                ax is None and MOST_BANDED < len(others) <= _MOST_SPLIT if split is None else split
            ):
                pictures += [_curves(partials, lead, [name], residuals, bands) for name in own]
                pictures += [found.curves([name], bands is not False) for name in others]
            else:
                banded = len(others) <= MOST_BANDED if bands is None else bands
                pictures.append(found.curves(others, banded))
        elif len(lead.covariates) == 1:
            sheets = [[name] for name in shown] if split else [shown]
            pictures += [_curves(partials, lead, sheet, residuals, bands) for sheet in sheets]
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


def _deviations(partial: Partial, shown: Sequence[str], level: float) -> Deviations | None:
    """None unless the term is a curve or a surface, with a numeric column for each of its axes."""
    columns = [name for x in partial.covariates for name in x.columns]
    plain = len(set(columns)) == len(columns) == len(partial.covariates) <= 2
    if partial.reference is None or partial.is_slope or not plain or shown == [partial.reference]:
        return None
    if not set(columns) <= set(partial.fit._measured_inputs(False)):
        return None
    return Deviations(partial.fit, partial.factor, partial.reference, columns, level)


def _check_together(partials: Mapping[str, Partial], lead: Partial) -> None:
    if len(lead.covariates) > 3:
        raise ValueError(f"{lead.label!r} has more than 3 numeric variables. Try curves.")
    if len(partials) > 1 and len(lead.covariates) != 1:
        raise ValueError(f"only curves can be drawn for several fits, and {lead.label!r} is none.")
    for name, partial in partials.items():
        if partial.covariates != lead.covariates or partial.factor not in ("", lead.factor):
            raise ValueError(
                f"{partial.label!r} of {name!r} cannot share axes with {lead.label!r}."
            )


def _axis_name(partial: Partial) -> str:
    response = response_name(partial.fit, "link")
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
            shown = chosen_levels(lead.factor, level, partial.levels)[0] if partial.factor else ""
            look = styles[name, level]
            if not (partial.factor or alone):
                look = name, "black", look[2]
            x, kept = partial.grid(shown, covariate), _spanned(partial, shown)
            y, lower, upper = (partial.grid(shown, c)[kept] for c in ("estimate", "lower", "upper"))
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
    x, y, *third = (np.unique(partial.grid(level, covariate)) for covariate in partial.covariates)
    u, v, *w = (partial.values(level, covariate) for covariate in partial.covariates)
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
        heights = np.where(near(x, y, (u[rows], v[rows]), reach), z[:, :, k].T, np.nan)
        reliefs.append(Relief(x, y, heights, names, (u[rows], v[rows]), joined(title, note)))
    return reliefs


def _intervals(partial: Partial, levels: Sequence[str]) -> Intervals:
    estimate, lower, upper = (
        np.concatenate([partial.grid(level, name) for level in levels])
        for name in ("estimate", "lower", "upper")
    )
    return Intervals(levels, estimate, lower, upper, partial.factor, _axis_name(partial))


def _show(pictures: Sequence[_Picture], ax: Any) -> Figure:
    ranges = value_ranges([x for x in pictures if isinstance(x, Relief)])
    size = panel_size(len(pictures))
    if intervals := [x for x in pictures if isinstance(x, Intervals)]:
        size = room_for(intervals, size)
    figure, axes = canvas(ax, len(pictures), size=size)
    keys: list[list[str]] = []
    alike: dict[tuple[str, str], list[Any]] = {}
    for axis, picture in zip(axes, pictures, strict=True):
        if isinstance(picture, Panel):
            keys.append(draw(axis, picture, keys))
            alike.setdefault(("x", picture.x), []).append(axis)
            alike.setdefault(("y", picture.y), []).append(axis)
        elif isinstance(picture, Relief):
            contours(axis, picture, ranges[picture.names[2]])
        else:
            draw_intervals(axis, picture)
    for (which, _), group in alike.items():
        same_limits(group, which)
    return legible(figure, axes, ours=ax is None)
