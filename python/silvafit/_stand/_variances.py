"""The variances of a stand's sums by formula, for each source of error, and their degrees of
freedom."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Positions
from .._model import Independent, Model, Passed, Shared, group_sums
from ._stand import Stand, Sum

PARTS = ("sampling", "model", "residual", "measurement")
_TREES_FOR_DF = 2000

# The variance of each of a sum's figures, by its part and its source.
Sources = dict[tuple[str, str], Floats]


def analytic(model: Model, stand: Stand) -> list[Sources]:
    """For each sum, of all errors but sampling."""
    found: list[Sources] = [{} for _ in stand.sums]
    for part, error, correlation in _errors(model, stand):
        key, sd = (part, error.source), None
        if isinstance(error.error, Independent):
            sd = np.zeros(stand.trees.n)
            rows = slice(None) if error.rows is None else error.rows
            sd[rows] = error.slope * np.sqrt(error.error.variance)
        for sources, of in zip(found, stand.sums, strict=True):
            own = _shared(error, stand, of) if sd is None else _own(sd, correlation, stand, of)
            sources[key] = sources.get(key, 0.0) + own
    return found


def _errors(model: Model, stand: Stand) -> Iterator[tuple[str, Passed, float]]:
    """Each with its part, and the correlation between dates of what is a tree's own."""
    trees, request = stand.trees, stand.request
    if not trees.n:
        return
    budget = model._budget(trees, request.random, request.correction)
    for part in PARTS[1:]:
        for error in getattr(budget, part):
            named = Passed(error, 1.0, source=model.response).flattened()
            yield part, named, stand.correlation if part == "residual" else 1.0
    changes = model._changes(trees, request) if request.errors else ()
    for name, change in zip(request.errors, changes, strict=True):
        if name in request.shared:
            shared = Shared(change[:, None], request.shared[name])
            yield "model", Passed(shared, 1.0, source=name), 0.0
        else:
            yield "measurement", Passed(Independent(np.square(change)), 1.0, source=name), 0.0


def _own(sd: Floats, correlation: float, stand: Stand, of: Sum) -> Floats:
    """Errors that no two trees share, so that the plots' variances add up."""

    def squares(weights: Floats, groups: Positions, count: int, split: bool) -> Floats:
        terms = stand.paired(weights * sd, correlation, groups if split else None)
        return group_sums(np.square(terms, out=terms), groups, count)

    inventory, count = stand.inventory, len(stand.groups)
    plots, groups = squares(of.density, stand.plot, stand.plot_count, False), np.zeros(count)
    for density, group in of.layers if count else ():
        groups += squares(density * stand.shares, group, count, True)
    strata = np.bincount(inventory.stratum, np.square(inventory.own_shares) * plots)
    total = np.square(inventory.shares) @ plots
    return np.concatenate([[total], groups, strata[: len(inventory.strata)], plots])


def _shared(error: Passed, stand: Stand, of: Sum) -> Floats:
    inventory, plot, (total, groups, strata, plots) = stand.inventory, stand.plot, stand.places
    found = np.zeros(plots.stop)
    found[total] = error.of_sums(of.density * stand.shares, np.zeros_like(plot), 1)
    for density, group in of.layers if len(stand.groups) else ():
        found[groups] += error.of_sums(density * stand.shares, group, len(stand.groups))
    if count := len(inventory.strata):
        weights = of.density * np.nan_to_num(inventory.own_shares)[plot]
        found[strata] = error.of_sums(weights, inventory.stratum[plot], count)
    found[plots] = error.of_sums(of.density, plot, stand.plot_count)
    return found


def fitted_variance(sources: Sources, stand: Stand) -> Floats:
    """What the model's degrees of freedom apply to. The errors of measurements count as known, but
    in a plot's own interval."""
    plots = stand.places[3]
    fitted = np.zeros(plots.stop)
    for (part, _), variances in sources.items():
        places = plots if part == "measurement" else slice(None)
        fitted[places] += variances[places]
    return fitted


def model_df(model: Model, stand: Stand, found: list[Sources]) -> list[Floats]:
    """Satterthwaite's for each figure of each sum, from its variance under the model's neighbours.

    A neighbour changes a source's variance by a factor that hardly depends on the trees, so a
    sample of them gives the factors, and all the trees only the variances that those multiply.
    """
    variances = [[fitted_variance(sources, stand)] for sources in found]
    few = _sample(stand) if (first := next(neighbours := model._neighbours(), None)) else stand
    of_few = found if few is stand else analytic(model, few)
    for neighbour in itertools.chain([first], neighbours) if first else ():
        for columns, *three in zip(variances, found, of_few, analytic(neighbour, few), strict=True):
            columns.append(fitted_variance(_rescaled(*three), stand))
    return [model._satterthwaite(np.column_stack(columns)) for columns in variances]


def _rescaled(sources: Sources, sample: Sources, moved: Sources) -> Sources:
    """A figure to which a source gives nothing in the sample takes the estimate's factor."""
    rescaled = dict(sources)
    for key in sources.keys() & sample.keys() & moved.keys():
        seen = sample[key] > 0
        factors = moved[key] / np.where(seen, sample[key], 1.0)
        rescaled[key] = sources[key] * np.where(seen, factors, factors[0] if seen[0] else 1.0)
    return rescaled


def _sample(stand: Stand) -> Stand:
    """Evenly spaced trees, and one that counts in each plot and each group of each sum."""
    n, pairs = stand.trees.n, stand.pairs
    if n - pairs <= 2 * _TREES_FOR_DF:
        return stand
    chosen, step = np.zeros(n, bool), (n - pairs) // _TREES_FOR_DF
    chosen[2 * pairs :: step] = chosen[:pairs:step] = True
    for of in stand.sums:
        for density, labels in (of.density, stand.plot), *(of.layers if len(stand.groups) else ()):
            last, rows = np.full(int(labels.max()) + 1, -1), np.flatnonzero(density)
            last[labels[rows]] = rows
            chosen[last[last >= 0]] = True
    both = chosen[:pairs] | chosen[pairs : 2 * pairs]
    chosen[: 2 * pairs] = np.tile(both, 2)
    rows = np.flatnonzero(chosen)
    return replace(
        stand,
        trees=stand.trees.take(rows),
        plot=stand.plot[rows],
        request=replace(stand.request, errors={}, shared={}),
        sums=[Sum(x.density[rows], [(d[rows], g[rows]) for d, g in x.layers]) for x in stand.sums],
        pairs=int(both.sum()),
    )
