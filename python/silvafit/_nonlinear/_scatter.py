"""The residual variance of an equation, row by row."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataWarning, warn
from .._formula import Column
from .._model import Weights
from .._table import Source
from .._variance import VarGroups, VarianceModel


@dataclass(frozen=True)
class Scatter:
    """A row's variance is `scale` times that of the known `model`, over its weight. `array` says
    that the weights came as one, which only the fitted rows have."""

    scale: float
    model: VarianceModel | None = None
    weights: Weights | None = None
    array: bool = False

    def times(self, factor: float) -> "Scatter":
        """Groups hold their own standard deviations, so the factor goes into them."""
        if not isinstance(model := self.model, VarGroups):
            return Scatter(self.scale * factor, model, self.weights, self.array)
        assert model.sd is not None
        sd = {group: own * factor**0.5 for group, own in model.sd.items()}
        return Scatter(self.scale, model._with_sd(sd), self.weights, self.array)

    @property
    def sigma(self) -> float:
        """With groups, the first one's."""
        sd = self.model.sd if isinstance(self.model, VarGroups) else None
        return next(iter(sd.values())) if sd else float(np.sqrt(self.scale))

    def columns(self, source: Source) -> list[str]:
        weighting = self.weights.expression.columns if self.weights else ()
        return [*weighting, *(self.model._columns(source) if self.model else ())]

    def variances(self, source: Source, weights: Weights | None = None) -> Floats:
        """`weights` replace the equation's own."""
        if weights is None and self.weights is not None:
            if not self.array or self.weights.expression.columns[0] in source:
                weights = self.weights
            else:
                warn(
                    "the model was fitted with an array of weights, so new rows count as weight 1. "
                    "Pass weights= to give them theirs.",
                    DataWarning,
                )
        relative = np.ones(source.n) if self.model is None else self.model._variances(source)
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.scale * (relative / weights.values(source) if weights else relative)


def requested_scatter(
    response: str, weights: Any, variance: Any, source: Source
) -> tuple[Scatter, Source]:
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
        return Scatter(1.0, variance), source
    own, attached = Weights.attach(weights, source)
    if own.portable:
        return Scatter(1.0, variance, own), source
    # Each equation of a system may have an array, so each gets a name of its own.
    name = f"(weights of {response})"
    source = source.with_columns({name: own.values(attached)})
    return Scatter(1.0, variance, Weights(Column(name)), array=True), source
