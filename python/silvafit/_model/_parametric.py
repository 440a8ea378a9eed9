"""A mean that is an expression with coefficients, and how those are drawn."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._formula import Binary, Call, Column, Expression, Unary
from .._simulation import Scene
from .._table import Source
from ._budget import covariance_root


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
        if self._degree(self.expression) <= 1:
            return set()
        terms = [x for x in _operands(self.expression, "+-") if self._degree(x)]
        if len(terms) > 1:
            return None
        multipliers, in_exponents = set(), set[str]()
        for factor in filter(self._degree, _operands(terms[0], "*/")):
            if isinstance(factor, Column) and self.coef[factor.name]:
                multipliers.add(factor.name)
            elif self._has_linear_exponent(factor):
                in_exponents.update(factor.columns)
            else:
                return None
        return None if multipliers & in_exponents else multipliers

    def _has_linear_exponent(self, x: Expression) -> bool:
        if isinstance(x, Binary) and x.operator == "^":
            return self._degree(x.left) == 0 and self._degree(x.right) == 1
        return isinstance(x, Call) and x.function == "exp" and self._degree(x.arguments[0]) == 1

    def _degree(self, expression: Expression) -> float:
        """As a polynomial in the coefficients; infinite if it is none."""

        def degree(node: Expression, operands: list[float]) -> float:
            if isinstance(node, Column):
                return float(node.name in self.coef)
            operator = node.operator if isinstance(node, Binary | Unary) else ""
            if operator in ("+", "-"):
                return max(operands)
            if operator == "*" or (operator == "/" and not operands[1]):
                return sum(operands)
            return math.inf if any(operands) else 0

        return expression.fold(degree)


def _operands(expression: Expression, operators: str) -> Iterator[Expression]:
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Unary) or (isinstance(node, Binary) and node.operator in operators):
            waiting.extend(node.operands)
        else:
            yield node
