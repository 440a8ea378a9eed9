"""Rows at which to show a term when the user gives none."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._arrays import Array, Floats
from .._formula import Expression
from .._table import Factor, Source, cross
from ._rows import Grouping, Rows

_POINTS = {1: 100, 2: 30, 3: 10}


class Grid(Rows):
    """Rows given as the values of expressions, which need not be columns."""

    def __init__(
        self,
        n: int,
        values: Mapping[Expression, Floats],
        factors: Mapping[tuple[Expression, ...], Factor],
    ) -> None:
        super().__init__(Source({"": np.empty(n)}))
        self._values = values
        self._factors = factors

    def numbers(self, expression: Expression) -> Floats:
        return self._values[expression]

    def crossed(self, variables: tuple[Expression, ...]) -> Factor:
        if variables in self._factors:
            return self._factors[variables]
        return cross([self._factors[x,] for x in variables])

    def columns(self) -> dict[str, Array]:
        labels = {
            ":".join(x.label for x in variables): np.array(factor.levels)[factor.codes]
            for variables, factor in self._factors.items()
        }
        return labels | {expression.label: x for expression, x in self._values.items()}


def grid_for(
    groupings: Sequence[Grouping],
    ranges: Mapping[Expression, tuple[float, float]],
    ones: Sequence[Expression] = (),
) -> Grid:
    """Every level by equal steps over every range; the variables in `ones` are 1."""
    points = _POINTS.get(len(ranges), 3)
    shape = [grouping.size for grouping in groupings] + [points] * len(ranges)
    places = np.indices(shape, np.int32).reshape(len(shape), int(np.prod(shape)))
    n = places.shape[1]
    factors = {
        g.variables: Factor(codes, g.levels) for g, codes in zip(groupings, places, strict=False)
    }
    values: dict[Expression, Floats] = {expression: np.ones(n) for expression in ones}
    for (expression, bounds), steps in zip(ranges.items(), places[len(groupings) :], strict=True):
        values[expression] = np.linspace(*bounds, points)[steps]
    return Grid(n, values, factors)
