"""A model whose mean is an expression."""

from collections.abc import Iterable, Mapping

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled
from .._model import Model, Named
from .._table import Source
from ._relation import Relation


class Curve(Model):
    """f(x; θ), with the error of θ passed on by the delta method."""

    def __init__(
        self, relation: Relation, compiled: Compiled, theta: Floats, covariance: Floats
    ) -> None:
        self._relation = relation
        self._compiled = compiled
        self._theta = theta
        self._covariance = covariance

    @property
    def formula(self) -> str:
        return self._relation.text

    @property
    def response(self) -> str:
        return self._relation.response

    @property
    def coef(self) -> Mapping[str, float]:
        """The parameters' values by name."""
        return self._by_parameter(self._theta)

    def _by_parameter(self, values: Floats) -> Mapping[str, float]:
        return Named(zip(self._compiled.parameters, values.tolist(), strict=True))

    def _inputs(self, random: bool) -> Iterable[str]:
        return self._compiled.columns

    def _mean(self, source: Source, random: bool) -> Floats:
        return self._compiled.evaluate(source, self._theta).values

    def _mean_variance(self, source: Source, random: bool) -> Floats:
        if not self._covariance.any():
            return np.zeros(source.n)
        gradient = self._compiled.evaluate(source, self._theta, by_parameters=True).by_parameters
        return np.asarray(np.einsum("ji,ji->i", gradient, self._covariance @ gradient))
