"""The variances of a stand's sums by formula, for each source of error."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Floats, Positions
from .._model import Independent, Model, Passed, Shared, group_sums
from ._stand import Stand, Sum

PARTS = ("sampling", "model", "residual", "measurement")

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
