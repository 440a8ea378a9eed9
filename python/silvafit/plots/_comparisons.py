"""A factor's marginal means, and the differences between its levels' curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Positions
from .._errors import check_flags
from .._formula import factor as factor_of
from .._formula import parse_grouping
from .._mixed import MixedFit
from .._table import Table, cross, level_name
from ._canvas import Figure, colours
from ._choices import joined, known, require, response_name, several
from ._panel import Band, Line, Panel, series_names, show
from ._random_effects import Intervals, show_intervals
from ._surfaces import Relief, near

_STEPS = {1: 60, 2: 20}


def means(
    fit: MixedFit,
    factor: str,
    *,
    by: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    sort: bool = False,
    level: float = 0.95,
    scale: str = "model",
    ax: Any = None,
) -> Figure:
    """A fixed factor's marginal means with their intervals, as `fit.means` gives them.

    Each level of `by` and each value in `at` has a panel. `sort=True` ranks the levels in each,
    largest first. A mean that cannot be estimated keeps its name, and has no mark.
    """
    check_flags(sort=sort)
    fit = require(fit, MixedFit, "a result of fit()")
    table = fit.means(factor, by=by, at=at, level=level, scale=scale)
    labels, own = _leading(table, "estimate"), len(_columns_of(fit, factor))
    names = np.array([":".join(x) for x in zip(*(table[x] for x in labels[-own:]), strict=True)])
    quantity, pictures = f"mean of {response_name(fit, scale)}", []
    for title, rows in _blocks(table, labels[:-own]).items():
        if sort:
            rows = rows[np.argsort(-table["estimate"][rows], kind="stable")]
        estimate, lower, upper = (table[x][rows] for x in ("estimate", "lower", "upper"))
        levels = names[rows].tolist()
        pictures.append(Intervals(levels, estimate, lower, upper, factor, quantity, title, False))
    return show_intervals(pictures, ax, same=True)


def difference(
    fit: MixedFit,
    factor: str,
    x: str | None = None,
    *,
    levels: Any = None,
    against: Any = None,
    by: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    adjust: str | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Figure:
    """The difference of two levels' curves with its band, as `fit.contrasts` gives it along `x`.

    Args:
        fit: A result of `fit`.
        factor: A fixed factor. Each pair of its levels has a panel.
        x: A numeric input; by default the first that `at` does not hold.
        levels: Some levels: `["a", "b"]` draws a − b.
        against: A level to take from each of the others, in place of all pairs.
        by: Factors whose levels each get their own panels.
        at: Values of other inputs; a number is otherwise at its mean. Several for `x` are its
            grid, which otherwise covers what the two levels' rows have in common.
        adjust: For the number of pairs, as in `contrasts`. A band is pointwise in `x`.
        level: Of the bands.
        ax: Axes to draw on, one for each panel.
    """
    fit = require(fit, MixedFit, "a result of fit()")
    if at is not None and not isinstance(at, Mapping):
        raise TypeError(f"at must be a dict by column, such as {{'h': 20}}, not {at!r}.")
    at, inputs = dict(at or {}), list(fit._measured_inputs(False))
    if x is None and not inputs:
        raise ValueError(f"{fit.formula!r} has no numeric input, so no curves. Try means.")
    free = [name for name in inputs if np.size(at.get(name, ())) != 1]
    x = known("numeric input", (free or inputs)[0] if x is None else x, inputs)
    if levels is not None:
        if len(_columns_of(fit, factor)) > 1:
            raise ValueError(f"levels= needs one factor, not {factor!r}. Choose each one's in at=.")
        at[factor] = several("levels", levels)
        if against is not None and level_name(against) not in map(level_name, at[factor]):
            at[factor].append(against)
    given = x in at
    at[x] = np.sort(np.ravel(at[x])) if given else _grid(fit, x, 1)
    table = fit.contrasts(factor, by=by, at=at, against=against, adjust=adjust, level=level)
    panels = []
    for note, block in _blocks(
        table, [y for y in _leading(table, "first") if y.rstrip("_") != x.rstrip("_")]
    ).items():
        for pair, rows in _pairs(table, block).items():
            panel = _panel(fit, x, joined(" − ".join(pair), note))
            _add_curve(panel, table, rows if given else rows[_shared(fit, factor, pair, x, at[x])])
            panels.append(panel)
    return show(panels, ax, same="xy")


class Deviations:
    """Each level less the `reference`, over one or two `columns`, with pointwise bands."""

    def __init__(
        self, fit: MixedFit, factor: str, reference: str, columns: Sequence[str], level: float
    ) -> None:
        self._fit, self._factor, self.reference = fit, factor, reference
        self._grids = {x: _grid(fit, x, len(columns)) for x in columns}
        self._table = fit.contrasts(
            factor,
            at=self._grids | _middle_dates(fit),
            against=reference,
            adjust="none",
            level=level,
        )
        self._rows = _pairs(self._table, np.arange(self._table.n))

    def curves(self, levels: Sequence[str], bands: bool) -> Panel:
        ((x, grid),), alone = self._grids.items(), len(levels) == 1
        panel = _panel(self._fit, x, f"{levels[0] if alone else self._factor} − {self.reference}")
        panel.key, names = self._factor, [""] if alone else series_names(levels)
        for level, *look in zip(levels, names, colours(len(levels)), strict=True):
            pair = level, self.reference
            rows = self._rows[pair][_shared(self._fit, self._factor, pair, x, grid)]
            _add_curve(panel, self._table, rows, *look)
        panel.bands = panel.bands if bands else []
        return panel

    def relief(self, level: str, reach: float | None) -> Relief:
        """Where the level has rows."""
        (first, x), (second, y) = self._grids.items()
        rows, source = _rows_of(self._fit, self._factor, level), self._fit._kept.source()
        places = source.numbers(first)[rows], source.numbers(second)[rows]
        z = self._table["estimate"][self._rows[level, self.reference]].reshape(len(x), len(y)).T
        names = first, second, _panel(self._fit, first, "").y
        heights = np.where(near(x, y, places, reach), z, np.nan)
        return Relief(x, y, heights, names, places, f"{level} − {self.reference}")


def _middle_dates(fit: MixedFit) -> dict[str, Any]:
    """A date has no mean that `contrasts` could take."""
    estimate, source = fit._estimate, fit._kept.source()
    dates = [x for x in estimate.numeric_inputs if x not in estimate.measured_columns]
    return {x: str(np.datetime64(int(np.median(source.days(x))), "D")) for x in dates}


def _leading(table: Table, until: str) -> list[str]:
    names = list(table)
    return names[: names.index(until)]


def _blocks(table: Table, columns: Sequence[str]) -> dict[str, Positions]:
    """The rows of each combination of these columns, by its title."""
    blocks: dict[tuple[Any, ...], list[int]] = {}
    for row in range(table.n):
        blocks.setdefault(tuple(table[x][row] for x in columns), []).append(row)
    return {
        joined(
            *(f"{x} = {_shown(value)}" for x, value in zip(columns, key, strict=True))
        ): np.array(rows)
        for key, rows in blocks.items()
    }


def _shown(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _pairs(table: Table, rows: Positions) -> dict[tuple[str, str], Positions]:
    pairs: dict[tuple[str, str], list[int]] = {}
    for row in rows:
        pairs.setdefault((str(table["first"][row]), str(table["second"][row])), []).append(row)
    return {pair: np.array(own) for pair, own in pairs.items()}


def _columns_of(fit: MixedFit, factor: str) -> list[str]:
    """Those that it crosses."""
    if ":" not in factor or factor in fit._inputs(False):
        return [factor]
    return [x.label for x in parse_grouping(factor)]


def _grid(fit: MixedFit, x: str, dimensions: int) -> Floats:
    values = fit._kept.source().numbers(x)
    return np.linspace(values.min(), values.max(), _STEPS[dimensions])


def _rows_of(fit: MixedFit, factor: str, level: str) -> Flags:
    """All, for a factor that goes by the column from which its levels are computed."""
    source = fit._kept.source()
    if factor in source:
        found = source.factor(factor)
    else:
        found = cross([factor_of(x, source) for x in parse_grouping(factor)])
    if level not in found.levels:
        return np.ones(source.n, bool)
    return np.asarray(found.codes == found.levels.index(level))


def _shared(fit: MixedFit, factor: str, pair: Sequence[str], x: str, grid: Floats) -> slice:
    """The part of the grid that covers where both levels have rows; all of it if that is
    nowhere."""
    values = [fit._kept.source().numbers(x)[_rows_of(fit, factor, level)] for level in pair]
    lowest, highest = max(own.min() for own in values), min(own.max() for own in values)
    if lowest >= highest:
        return slice(None)
    first = int(np.searchsorted(grid, lowest, "right")) - 1
    return slice(first, int(np.searchsorted(grid, highest)) + 1)


def _panel(fit: MixedFit, x: str, title: str) -> Panel:
    return Panel(x, f"difference in {response_name(fit, 'link')}", title, rule="zero")


def _add_curve(panel: Panel, table: Table, rows: Positions, *look: str) -> None:
    taken = panel.x in list(table)[len(_leading(table, "first")) :]
    x = np.asarray(table[panel.x + "_" * taken][rows], float)
    panel.lines.append(line := Line(x, table["estimate"][rows], *look))
    panel.bands.append(Band(x, table["lower"][rows], table["upper"][rows], colour=line.colour))
