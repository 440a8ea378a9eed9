"""The residual variance of a model, row by row."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._formula import Column, explained
from .._native import core
from .._table import COLUMN_THREADS, Source
from ._groups import VarGroups
from ._interface import VarianceModel
from ._weights import Weights


@dataclass(frozen=True)
class ResidualVariance:
    """A row's variance is `scale` times that of the known `model`, over its weight. `array` says
    that the weights came as one, which only the fitted rows have."""

    scale: float
    model: VarianceModel | None = None
    weights: Weights | None = None
    array: bool = False

    def times(self, factor: float) -> "ResidualVariance":
        """Groups hold their own standard deviations, so the factor goes into them."""
        if not isinstance(model := self.model, VarGroups):
            return ResidualVariance(self.scale * factor, model, self.weights, self.array)
        assert model.sd is not None
        sd = {group: own * factor**0.5 for group, own in model.sd.items()}
        return ResidualVariance(self.scale, model._with_sd(sd), self.weights, self.array)

    @property
    def sigma(self) -> float:
        """With groups, the first one's."""
        sd = self.model.sd if isinstance(self.model, VarGroups) else None
        return next(iter(sd.values())) if sd else float(np.sqrt(self.scale))

    def columns(self, source: Source) -> list[str]:
        weighting = self.weights.expression.columns if self.weights else ()
        return [*weighting, *(self.model._columns(source) if self.model else ())]

    def variances(self, source: Source) -> Floats:
        """For any rows, NaN where an input is missing."""
        try:
            return core.residual_variances(self, source, COLUMN_THREADS.get())
        except core.Fault as fault:
            raise explained(fault, source) from None


def requested_residual(
    response: str, weights: Any, variance: Any, source: Source
) -> tuple[ResidualVariance, Source]:
    """The user's `weights` and `variance`, and the table with an array of weights in it."""
    if variance is not None and not isinstance(variance, VarianceModel):
        raise TypeError(
            f"variance must be a variance model such as VarPower('d'), not {variance!r}."
        )
    if isinstance(variance, VarGroups) and variance._known:
        raise ValueError(
            "a fit estimates its groups' standard deviations, so leave out sd=. To keep known "
            "ones, pass weights of 1/sd^2."
        )
    if weights is None:
        return ResidualVariance(1.0, variance), source
    own, attached = Weights.attach(weights, source)
    if own.portable:
        return ResidualVariance(1.0, variance, own), source
    # Each equation of a system may have an array, so each gets a name of its own.
    name = f"(weights of {response})"
    source = source.with_columns({name: own.values(attached)})
    return ResidualVariance(1.0, variance, Weights(Column(name)), array=True), source
