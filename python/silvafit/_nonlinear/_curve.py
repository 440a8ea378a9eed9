"""A model whose mean is an expression."""

from collections.abc import Iterable, Mapping

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled
from .._model import Model, Named, Parametric
from .._table import Source


class Curve(Model):
    """f(x; θ), with the error of θ passed on by the delta method."""

    _compiled: Compiled
    _theta: Floats
    _covariance: Floats | None

    def _repr_html_(self) -> str:
        from .._html import fit_html

        return fit_html(self)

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

    def _gradient(self, source: Source) -> Floats:
        return self._compiled.evaluate(source, self._theta, by_parameters=True).by_parameters.T

    def _mean_variance(self, source: Source, random: bool) -> Floats:
        if self._covariance is None:
            return np.zeros(source.n)
        gradient = self._gradient(source).T
        return np.asarray(np.einsum("ji,ji->i", gradient, self._covariance @ gradient))

    def _parametric(self) -> Parametric:
        return Parametric(self._compiled.expression, self.coef, self._covariance)
