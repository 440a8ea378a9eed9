"""Rows at which to show a term when the user gives none."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._arrays import Array
from .._formula import Expression
from .._table import Source
from ._rows import Grouping, Rows

_POINTS = {1: 100, 2: 30, 3: 10}


class Grid(Rows):
    """Every level by equal steps over every range, as the values of expressions, which need not be
    columns. The variables in `ones` are 1, and `columns` has them all by their labels."""

    def __init__(
        self,
        groupings: Sequence[Grouping],
        ranges: Mapping[Expression, tuple[float, float]],
        ones: Sequence[Expression] = (),
    ) -> None:
        points = _POINTS.get(len(ranges), 3)
        shape = [grouping.size for grouping in groupings] + [points] * len(ranges)
        places = np.indices(shape, np.int32).reshape(len(shape), int(np.prod(shape)))
        super().__init__(Source({"": np.empty(places.shape[1])}))
        self.columns: dict[str, Array] = {}
        for grouping, codes in zip(groupings, places, strict=False):
            self._codes[grouping.text] = codes
            self.columns[grouping.label] = np.array(grouping.levels)[codes]
        values = {x: np.ones(self.n) for x in ones}
        for (x, bounds), steps in zip(ranges.items(), places[len(groupings) :], strict=True):
            values[x] = np.linspace(*bounds, points)[steps]
        self._values = {x.text: own for x, own in values.items()}
        self.columns |= {x.label: own for x, own in values.items()}
