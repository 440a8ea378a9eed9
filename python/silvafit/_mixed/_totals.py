"""What the fit statistics need of the rows, in a form that adds over chunks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from math import log

import numpy as np

from .._arrays import Floats
from .._table import Factor
from ._moments import Moments


@dataclass(frozen=True)
class _Group:
    count: int
    log_weights: float
    moments: Moments

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "_Group":
        means = weights @ values / weights.sum()
        centred = values - means
        moments = Moments(float(weights.sum()), means, centred.T @ (centred * weights[:, None]))
        return cls(len(weights), float(np.log(weights).sum()), moments)

    def __add__(self, other: "_Group") -> "_Group":
        a, b = self.moments, other.moments
        weight, shift = a.weight + b.weight, b.means - a.means
        between = np.outer(shift, shift) * (a.weight * b.weight / weight)
        moments = Moments(
            weight, a.means + shift * (b.weight / weight), a.products + b.products + between
        )
        return _Group(self.count + other.count, self.log_weights + other.log_weights, moments)

    def over(self, ratio: float) -> "_Group":
        own = self.moments
        moments = Moments(own.weight / ratio, own.means, own.products / ratio)
        return _Group(self.count, self.log_weights - self.count * log(ratio), moments)


@dataclass(frozen=True)
class Totals:
    """The number of rows, Σ log w and the responses' moments, for each residual group."""

    groups: Mapping[str, _Group]

    @classmethod
    def of(cls, values: Floats, weights: Floats | None, groups: Factor | None) -> "Totals":
        w = np.ones(len(values)) if weights is None else weights
        if groups is None:
            return cls({"": _Group.of(values, w)})
        chosen = {level: groups.codes == code for code, level in enumerate(groups.levels)}
        return cls({level: _Group.of(values[own], w[own]) for level, own in chosen.items()})

    def __add__(self, other: "Totals") -> "Totals":
        both = {
            name: own + other.groups[name]
            for name, own in self.groups.items()
            if name in other.groups
        }
        return Totals({**self.groups, **other.groups, **both})

    def pooled(self, ratios: Mapping[str, float]) -> _Group:
        """Over all groups, with each one's weights divided by its relative variance."""
        return reduce(
            _Group.__add__, (own.over(ratios.get(g, 1.0)) for g, own in self.groups.items())
        )
