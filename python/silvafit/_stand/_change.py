"""From two lists of the same plots' trees to the change in a stand's total."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Positions
from .._errors import DataError, DataWarning, warn
from .._model import Model, crossed_cells
from .._named import Named
from .._table import as_source
from ._dates import BothDates, paired_rows
from ._estimate import Method, predicted
from ._inventory import Plots, read_inventory
from ._labels import listed_rows, refuse_rows
from ._results import StandChange, StandTotal
from ._stand import Cells, Stand, Sum
from ._total import as_model, check_expression, groups_of, request_for

_GROWTH, _INGROWTH, _LOSS = range(3)
# A survivor's input may fall by this many standard deviations, or if it has none by this share.
_MOST_SDS, _MOST_SHARE = 5, 0.2


def stand_change(
    model: Model | str,
    before: Any,
    after: Any,
    *,
    plot: str,
    tree: str,
    years: float | str | None = None,
    residual_correlation: float = 1.0,
    plot_area: float | str | None = None,
    stand_area: float | str | Mapping[Any, float] | None = None,
    plots: Any = None,
    strata: str | None = None,
    expansion: str | None = None,
    by: str | None = None,
    per: str | None = None,
    post_stratified: bool | str = False,
    finite_population: bool = False,
    method: str = "analytic",
    errors: Mapping[str, Any] | None = None,
    draws: int = 10_000,
    seed: int | None = None,
    level: float = 0.95,
    correction: str = "normal",
    random: bool = True,
    threads: int | None = None,
    progress: bool | None = None,
) -> StandChange:
    """The total after less the total before, with its growth, ingrowth and loss, and their errors.

    The plots are paired, and both dates share the models' errors. `tree` names the column that
    tells one tree in the whole table, or crossed ones as in "plot:tree". A tree that is absent
    afterwards is lost, whatever the reason. `years`, a number or a column of `plots`, gives the
    change per year. `residual_correlation` is between one tree's residuals at the two dates: 1
    gives the least error. The other options are those of `stand_total`.
    """
    given, model, rho = model, as_model(model, "stand_change"), residual_correlation
    how = Method(method, draws, seed, level, threads, progress).checked()
    if isinstance(rho, bool) or not isinstance(rho, Real) or not -1 <= rho <= 1:
        raise ValueError(f"residual_correlation must lie between -1 and 1, not {rho!r}.")
    both = BothDates.of(as_source(before), as_source(after))
    found = Plots(both, plot, plots, expansion)
    inventory, density = read_inventory(
        found, plot_area, stand_area, strata, per, post_stratified, finite_population
    )
    rows, pairs = paired_rows(both, tree, found)
    trees, of_tree, density = both.take(rows), found.of_row[rows], density[rows]
    if years is not None:
        density /= _years(years, found)[of_tree]
    request = request_for(model, trees, found.joined(trees, of_tree), correction, random, errors)
    check_expression(given, trees)
    group, labels = groups_of(by, trees, found, of_tree)
    cells, sums = _cells(of_tree, density, group, trees.later, pairs)
    stand = Stand(trees, cells, inventory, request, labels, sums, float(rho))
    predictions = predicted(model, stand)
    _warn_of_shrinking(model, stand, predictions)
    new = int(trees.later.sum()) - pairs
    counts = f"{pairs:,} survivors, {new:,} new and {trees.n - 2 * pairs - new:,} lost trees"
    unit = (
        f"{inventory.unit}{' per year' * (years is not None)}, from {counts} on {inventory.extent}"
    )
    headings = [f"{name} {unit}" for name in ("change", "growth", "ingrowth", "loss")]
    return _change(how.totals("stand_change", model, stand, predictions, headings), float(rho))


def _years(given: Any, plots: Plots) -> Floats:
    if isinstance(given, str):
        # One date's rows may give it for both.
        years = plots.numbers(given, "number of years", gaps=np.ones(plots.rows.n, bool))
        lacking, cure = np.isnan(years)[plots.of_row] & ~plots.empty, "Put that column in plots."
        refuse_rows(lacking, plots.rows, f"a plot with no {given!r}", cure=cure)
        return years
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < math.inf:
        raise DataError(f"years must be a positive number or a column's name, not {given!r}.")
    return np.full(len(plots.names), float(given))


def _cells(
    plot: Positions, density: Floats, group: Positions, later: Flags, pairs: int
) -> tuple[Cells, list[Sum]]:
    """A plot and group has a cell for its survivors' differences, one for its new trees and one for
    its lost ones. A survivor whose weight or group changes keeps its two rows apart."""
    first, second = slice(pairs), slice(pairs, 2 * pairs)
    changed = np.flatnonzero((density[first] != density[second]) | (group[first] != group[second]))
    apart, width = np.concatenate([changed, changed + pairs]), 3 * (int(group.max(initial=0)) + 1)
    kinds = 3 * group
    kinds[2 * pairs :] += np.where(later[2 * pairs :], _INGROWTH, _LOSS)
    of_row, keys = crossed_cells(plot, int(plot.max(initial=0)) + 1, kinds, width)
    groups = np.concatenate([group[apart], keys % width // 3])
    sums = _sums(density[changed], density[changed + pairs], keys % 3, groups)
    of_row += len(apart)
    density[first] *= -1
    of_row[apart], density[apart] = np.arange(len(apart)), 1
    return Cells(of_row, density, np.concatenate([plot[apart], keys // width]), pairs, apart), sums


def _sums(was: Floats, now: Floats, kinds: Positions, group: Positions) -> list[Sum]:
    """The change, growth, ingrowth and loss, over the cells that are apart and then the others.

    A survivor with the weights w₁ and w₂ grows by w₁(y₂ − y₁) in its first group. Its ingrowth is
    w₂y₂ to its second group, less w₁y₂ to its first.
    """
    pairs, none = len(was), np.zeros(len(was))
    change = np.concatenate([-was, now, np.where(kinds == _LOSS, -1, 1)])
    growth = np.concatenate([-was, was, kinds == _GROWTH])
    ingrowth = np.concatenate([none, now - was, kinds == _INGROWTH])
    loss = np.concatenate([none, none, kinds == _LOSS])
    old, new = group[:pairs], group[pairs : 2 * pairs]
    first_group, entering = np.concatenate([old, old, group[2 * pairs :]]), [(ingrowth, group)]
    if len(moved := np.flatnonzero(old != new)):
        arrived, colours = ingrowth.copy(), _colours(old[moved], new[moved], int(group.max()) + 1)
        arrived[pairs + moved], entering = now[moved], []
        for colour in range(colours.max() + 1):
            weights, labels = arrived * (colours[group] == colour), group.copy()
            left = moved[colours[old[moved]] == colour]
            weights[pairs + left], labels[pairs + left] = -was[left], old[left]
            entering.append((weights, labels))
    return [
        Sum(change, [(change, group)]),
        Sum(growth, [(growth, first_group)]),
        Sum(ingrowth, entering),
        Sum(loss, [(loss, group)]),
    ]


def _colours(old: Positions, new: Positions, count: int) -> Positions:
    """A layer has each cell once, so two groups between which a tree moves need different ones."""
    colours = np.zeros(count, np.intp)
    high, low = np.divmod(np.unique(np.maximum(old, new) * count + np.minimum(old, new)), count)
    groups, starts = np.unique(high, return_index=True)
    for own, lower in zip(groups, np.split(low, starts[1:]), strict=True):
        colours[own] = min(set(range(len(lower) + 1)) - set(colours[lower].tolist()))
    return colours


def _warn_of_shrinking(model: Model, stand: Stand, predictions: Floats) -> None:
    """Of survivors whose value fell, and one of whose inputs fell by too much."""
    trees, request, pairs = stand.trees, stand.request, stand.cells.pairs
    first = np.flatnonzero(predictions[pairs : 2 * pairs] < predictions[:pairs])
    for name in dict.fromkeys(x for x in model._measured_inputs(request.random) if x in trees):
        was, now = (trees.numbers(name)[x] for x in (first, first + pairs))
        most, words = _MOST_SHARE * np.where(was > 0, was, np.inf), f"{_MOST_SHARE:.0%}"
        if name in request.errors and name not in request.shared:
            most = _MOST_SDS * np.hypot(*(request.errors[name][x] for x in (first, first + pairs)))
            words = f"{_MOST_SDS} standard deviations of its measured change"
        if len(rows := first[was - now > most]):
            shrunk = np.zeros(trees.n, bool)
            shrunk[rows + pairs] = True
            warn(
                f"{len(rows):,} of {pairs:,} survivors shrink in {name!r} by more than {words} "
                f"({listed_rows(shrunk, trees)}). They count as measured. Check their names and "
                "measurements, and the order of the two tables.",
                DataWarning,
            )


def _change(totals: Sequence[StandTotal], rho: float) -> StandChange:
    change, growth, ingrowth, loss = totals
    note = f"\nresidual_correlation {rho:g} between a tree's two dates"
    heading = change._heading + note + ", which gives the least error" * (rho == 1)
    components = Named(
        (name, _change([x[name] for x in totals], rho)) for name in change.components
    )
    fields = vars(replace(change, _heading=heading, _components=components))
    return StandChange(
        **fields, growth=growth, ingrowth=ingrowth, loss=loss, residual_correlation=rho
    )
