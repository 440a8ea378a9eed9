"""A mean that is an expression with coefficients, and how those are drawn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._formula import Expression
from .._simulation import Scene
from .._table import Source
from ._budget import covariance_root
from ._forms import forms_of, without_offset


@dataclass(frozen=True)
class Parametric:
    """The mean as an expression, in which the names in `coef` are parameters and the others
    columns. `cov` is their covariance in the order of `coef`, or None if it is not known."""

    expression: Expression
    coef: Mapping[str, float]
    cov: Floats | None

    def drawn(self, scene: Scene, owner: int, gradient: Callable[[Source], Floats]) -> Any:
        """The mean in a simulation.

        Correlated coefficients that fit the data lie along a curved ridge. Normal draws leave it,
        and put into the expression they can make its error several times too large. A power law's
        ridge is straight in the log of its multiplier, so that is drawn. Any other expression gets
        the draws through its gradient, which does not depend on how it is parametrised.
        """
        if self.cov is None:
            return scene.evaluate(self.expression, self.coef)
        root = covariance_root(self.cov)
        deviations = scene.coefficients((owner, "coefficients"), np.zeros(len(root)), root)
        correlated = np.triu(self.cov, 1).any()
        multipliers = self._multipliers() if correlated else set()
        if multipliers is None:
            slopes = gradient(scene.source).T
            linear = sum(x * slope for x, slope in zip(deviations, slopes, strict=True))
            return scene.evaluate(self.expression, self.coef) + linear
        values = {
            name: x * np.exp(deviation / x) if name in multipliers else x + deviation
            for (name, x), deviation in zip(self.coef.items(), deviations, strict=True)
        }
        return scene.evaluate(self.expression, values)

    def _multipliers(self) -> set[str] | None:
        """The coefficients in whose logs, with the others as they are, the mean is linear or
        log-linear. None if there is no such choice."""
        roles = forms_of(self.expression, self.coef).linear
        if roles is None:
            roles = forms_of(without_offset(self.expression, self.coef), self.coef).log_linear
        if roles is None:
            return None
        multipliers = {name for name, by_its_log in roles if by_its_log}
        return multipliers if all(self.coef[name] for name in multipliers) else None
