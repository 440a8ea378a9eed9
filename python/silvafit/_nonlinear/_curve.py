"""A model whose mean is an expression."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled
from .._model import Error, Regression, Shared, covariance_root
from .._named import Named
from .._simulation import Scene
from .._table import Source
from ._forms import forms_of, without_offset


class Curve(Regression):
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

    def _measured_inputs(self, random: bool) -> Collection[str]:
        return self._compiled.columns

    def _gradient(self, source: Source) -> Floats:
        return self._compiled.evaluate(source, self._theta, by_parameters=True).by_parameters.T

    def _coefficient_errors(self, source: Source, random: bool) -> Sequence[Error]:
        cov = self._covariance
        return () if cov is None else [Shared(self._gradient(source) @ covariance_root(cov))]

    def _draw_mean(self, scene: Scene) -> Any:
        """Correlated coefficients that fit the data lie along a curved ridge. Normal draws leave
        it, and put into the expression they can make its error several times too large. A power
        law's ridge is straight in the log of its multiplier, so that is drawn. Any other expression
        gets the draws through its gradient, which does not depend on how it is parametrised.
        """
        if self._covariance is None:
            return scene.evaluate(self._compiled.expression, self.coef)
        root = covariance_root(self._covariance)
        deviations = scene.coefficients((id(self), "coefficients"), np.zeros(len(root)), root)
        correlated = np.triu(self._covariance, 1).any()
        multipliers = self._multipliers() if correlated else set()
        if multipliers is None:
            slopes = self._gradient(scene.source).T
            linear = sum(x * slope for x, slope in zip(deviations, slopes, strict=True))
            return scene.evaluate(self._compiled.expression, self.coef) + linear
        values = {
            name: x * np.exp(deviation / x) if name in multipliers else x + deviation
            for (name, x), deviation in zip(self.coef.items(), deviations, strict=True)
        }
        return scene.evaluate(self._compiled.expression, values)

    def _multipliers(self) -> set[str] | None:
        """The coefficients in whose logs, with the others as they are, the mean is linear or
        log-linear. None if there is no such choice."""
        roles = forms_of(self._compiled.expression, self.coef).linear
        if roles is None:
            roles = forms_of(
                without_offset(self._compiled.expression, self.coef), self.coef
            ).log_linear
        if roles is None:
            return None
        multipliers = {name for name, by_its_log in roles if by_its_log}
        return multipliers if all(self.coef[name] for name in multipliers) else None
