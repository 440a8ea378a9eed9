"""Satterthwaite's degrees of freedom of a stand's figures, as far as they are the model's.

They need each figure's variance under each of the model's neighbours, which is a pass over the
trees. A large stand takes two short cuts. Of each parameter's two neighbours it asks one. And as a
neighbour changes a source's variance by a factor that depends little on the trees, a sample gives
the factors. An interval that few degrees of freedom make sensitive to them then gets all its trees.
"""

import itertools
from dataclasses import replace

import numpy as np

from .._arrays import Flags, Floats
from .._model import Model
from ._stand import Cells, Stand, Sum
from ._variances import Sources, analytic

_SAMPLED_TREES = 2000
# Student's 95% interval is then within 4% of the normal one.
_ENOUGH_DF = 30


def inverse_model_df(
    model: Model, stand: Stand, found: list[Sources], wholes: list[Floats]
) -> list[Floats]:
    """What the model adds to 1/df, for the figures of each sum, whose variances are `wholes`."""
    large = stand.trees.n - stand.cells.pairs > 2 * _SAMPLED_TREES

    def inverses(few: Stand, of_few: list[Sources]) -> list[Floats]:
        variances = [[_fitted(sources, stand)] for sources in found]
        for neighbour in itertools.islice(model._neighbours(), 0, None, 2 if large else 1):
            for own, *three in zip(variances, found, of_few, analytic(neighbour, few), strict=True):
                moved = _fitted(_rescaled(*three), stand)
                own += [moved, 2 * own[0] - moved] if large else [moved]
        return [
            np.square(own[0] / np.where(whole > 0, whole, 1.0))
            / model._satterthwaite(np.column_stack(own))
            for own, whole in zip(variances, wholes, strict=True)
        ]

    if not large or next(model._neighbours(), None) is None:
        return inverses(stand, found)
    cells, places, few = stand.cells, stand.places[3], _sample(stand, _spread_out(stand))
    sampled = inverses(few, analytic(model, few))
    sensitive = np.fmax.reduce(sampled) > 1 / _ENOUGH_DF
    if sensitive[: places.start].any():
        return inverses(stand, found)
    if sensitive.any():
        exact = inverses(_sample(stand, sensitive[places][cells.plot][cells.of_row]), found)
        return list(np.where(sensitive, exact, sampled))
    return sampled


def _fitted(sources: Sources, stand: Stand) -> Floats:
    """The errors of measurements count as known, but in a plot's own interval."""
    plots = stand.places[3]
    fitted = np.zeros(plots.stop)
    for (part, _), variances in sources.items():
        places = plots if part == "measurement" else slice(None)
        fitted[places] += variances[places]
    return fitted


def _rescaled(sources: Sources, sample: Sources, moved: Sources) -> Sources:
    """A figure to which a source gives nothing in the sample takes the estimate's factor."""
    rescaled = dict(sources)
    for key in sources.keys() & sample.keys() & moved.keys():
        seen = sample[key] > 0
        factors = moved[key] / np.where(seen, sample[key], 1.0)
        rescaled[key] = sources[key] * np.where(seen, factors, factors[0] if seen[0] else 1.0)
    return rescaled


def _spread_out(stand: Stand) -> Flags:
    """Evenly spaced trees, and one of each cell."""
    cells, n, pairs = stand.cells, stand.trees.n, stand.cells.pairs
    chosen, last = np.zeros(n, bool), np.full(len(cells.plot), -1)
    step = (n - pairs) // _SAMPLED_TREES
    last[cells.of_row] = np.arange(n)
    chosen[2 * pairs :: step] = chosen[:pairs:step] = chosen[last[last >= 0]] = True
    return chosen


def _sample(stand: Stand, chosen: Flags) -> Stand:
    """The trees of these rows, which stand for the others of their cell."""
    cells, pairs = stand.cells, stand.cells.pairs
    chosen[cells.apart] = True
    both = chosen[:pairs] | chosen[pairs : 2 * pairs]
    chosen[: 2 * pairs] = np.tile(both, 2)
    rows = np.flatnonzero(chosen)
    kept, own = np.unique(cells.of_row[rows], return_inverse=True)
    density = cells.density[rows] * (np.bincount(cells.of_row)[kept] / np.bincount(own))[own]
    apart = np.searchsorted(rows, cells.apart)
    return replace(
        stand,
        trees=stand.trees.take(rows),
        cells=Cells(own, density, cells.plot[kept], int(both.sum()), apart),
        request=replace(stand.request, errors={}, shared={}),
        sums=[Sum(x.weights[kept], [(w[kept], g[kept]) for w, g in x.layers]) for x in stand.sums],
    )
