"""The variances of a stand's sums by formula, for each source of error."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Positions
from .._model import Error, Independent, Model, Passed, Shared, group_sums
from ._stand import Stand, Sum

PARTS = ("sampling", "model", "residual", "measurement")

# The variance of each of a sum's figures, by its part and its source.
Sources = dict[tuple[str, str], Floats]


def analytic(model: Model, stand: Stand) -> list[Sources]:
    """For each sum, of all errors but sampling."""
    found: list[Sources] = [{} for _ in stand.sums]
    cells = stand.cells
    for part, error, correlation in _errors(model, stand):
        if isinstance(error.error, Independent):
            sds = cells.sds(
                _by_row(error, np.sqrt(error.error.variance), stand.trees.n), correlation
            )
            variances = [_own(sds, correlation, stand, of) for of in stand.sums]
        else:
            summed = error.summed(cells.density, cells.of_row, len(cells.plot))
            variances = [_shared(summed, stand, of) for of in stand.sums]
        for sources, own in zip(found, variances, strict=True):
            sources[part, error.source] = sources.get((part, error.source), 0.0) + own
    return found


def _errors(model: Model, stand: Stand) -> Iterator[tuple[str, Passed, float]]:
    """Each with its part, and the correlation between dates of what is a tree's own."""
    trees, request = stand.trees, stand.request
    if not trees.n:
        return
    budget = model._budget(trees, request.random, request.correction)
    for part in PARTS[1:]:
        for error in getattr(budget, part):
            named = Passed(error, 1.0).flattened()
            own = isinstance(named.error, Independent)
            kind = "coefficients" if part == "model" else "residuals" if own else "effects"
            named = replace(named, source=named.source or f"{model.response} {kind}")
            yield part, named, stand.correlation if part == "residual" else 1.0
    changes = model._changes(trees, request) if request.errors else ()
    for name, change in zip(request.errors, changes, strict=True):
        if name in request.shared:
            shared = Shared(change[:, None], request.shared[name])
            yield "model", Passed(shared, 1.0, source=name), 0.0
        else:
            yield "measurement", Passed(Independent(np.square(change)), 1.0, source=name), 0.0


def _by_row(error: Passed, sds: Floats, count: int) -> Floats:
    if error.rows is None:
        return sds * error.slope
    spread = np.zeros(count)
    spread[error.rows] = sds * error.slope
    return spread


def _own(sds: Floats, correlation: float, stand: Stand, of: Sum) -> Floats:
    """Errors that no two trees share, so that the plots' variances add up."""

    def squares(weights: Floats, labels: Positions, count: int) -> Floats:
        terms = stand.cells.paired(weights * sds, correlation, labels)
        return group_sums(np.square(terms), labels, count)

    inventory, count = stand.inventory, len(stand.groups)
    plots, groups = squares(of.weights, stand.cells.plot, stand.plot_count), np.zeros(count)
    for weights, group in of.layers if count else ():
        groups += squares(weights * stand.shares, group, count)
    strata = np.bincount(inventory.stratum, np.square(inventory.own_shares) * plots)
    total = np.square(inventory.shares) @ plots
    return np.concatenate([[total], groups, strata[: len(inventory.strata)], plots])


def _shared(error: Error, stand: Stand, of: Sum) -> Floats:
    inventory, plot = stand.inventory, stand.cells.plot
    total, groups, strata, plots = stand.places
    found = np.zeros(plots.stop)
    found[total] = error.of_sums(of.weights * stand.shares, np.zeros_like(plot), 1)
    for weights, group in of.layers if len(stand.groups) else ():
        found[groups] += error.of_sums(weights * stand.shares, group, len(stand.groups))
    if count := len(inventory.strata):
        weights = of.weights * np.nan_to_num(inventory.own_shares)[plot]
        found[strata] = error.of_sums(weights, inventory.stratum[plot], count)
    found[plots] = error.of_sums(of.weights, plot, stand.plot_count)
    return found
