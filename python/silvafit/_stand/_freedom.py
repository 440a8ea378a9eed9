"""Satterthwaite's degrees of freedom of a stand's figures, as far as they are the model's.

They need each figure's variance under each of the model's neighbours, which is a pass over the
trees. A large stand takes two short cuts. Of each parameter's two neighbours it asks one. And as a
neighbour changes a source's variance by a factor that depends little on the trees, a sample gives
the factors, unless few degrees of freedom make some interval sensitive to them.
"""

import itertools
from dataclasses import replace

import numpy as np

from .._arrays import Flags, Floats, Positions
from .._model import Model
from ._stand import Stand, Sum
from ._variances import Sources, analytic

_SAMPLED_TREES = 2000
# Student's 95% interval is then within 4% of the normal one.
_ENOUGH_DF = 30


def inverse_model_df(
    model: Model, stand: Stand, found: list[Sources], wholes: list[Floats]
) -> list[Floats]:
    """What the model adds to 1/df, for the figures of each sum, whose variances are `wholes`."""

    large = stand.trees.n - stand.pairs > 2 * _SAMPLED_TREES

    def inverses(few: Stand) -> list[Floats]:
        of_few = found if few is stand else analytic(model, few)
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

    if large and next(model._neighbours(), None):
        sampled = inverses(_sample(stand))
        if not any((x > 1 / _ENOUGH_DF).any() for x in sampled):
            return sampled
    return inverses(stand)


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


def _sample(stand: Stand) -> Stand:
    """Evenly spaced trees, and one that counts in each plot and group of each sum. They stand for
    the others of their plot: the survivors for survivors, and the rest for the rest."""
    n, pairs, kind = stand.trees.n, stand.pairs, 2 * stand.plot
    kind[: 2 * pairs] += 1
    chosen, step = np.zeros(n, bool), (n - pairs) // _SAMPLED_TREES
    chosen[2 * pairs :: step] = chosen[:pairs:step] = True
    counts = []
    for of in stand.sums:
        counts.append(_choose(chosen, of.density, kind))
        for layer in of.layers if len(stand.groups) else ():
            _choose(chosen, *layer)
    both = chosen[:pairs] | chosen[pairs : 2 * pairs]
    chosen[: 2 * pairs] = np.tile(both, 2)
    rows, sums = np.flatnonzero(chosen), []
    for of, count in zip(stand.sums, counts, strict=True):
        kept = np.bincount(kind[rows], of.density[rows] != 0, len(count))
        scale = (count / np.maximum(kept, 1))[kind[rows]]
        sums.append(
            Sum(scale * of.density[rows], [(scale * x[rows], y[rows]) for x, y in of.layers])
        )
    return replace(
        stand,
        trees=stand.trees.take(rows),
        plot=stand.plot[rows],
        request=replace(stand.request, errors={}, shared={}),
        sums=sums,
        pairs=int(both.sum()),
    )


def _choose(chosen: Flags, density: Floats, labels: Positions) -> Positions:
    """Marks one of the rows that count under each label, and gives their numbers."""
    last, rows = np.full(int(labels.max()) + 1, -1), np.flatnonzero(density != 0)
    last[own := labels[rows]] = rows
    chosen[last[last >= 0]] = True
    return np.bincount(own, minlength=len(last))
