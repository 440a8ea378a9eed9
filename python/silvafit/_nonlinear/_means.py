"""Marginal means of a curve with effects, or of one of its parameters."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats
from .._design import Rows
from .._errors import DataError
from .._formula import Expression
from .._mixed import Means
from .._model import check_choice

if TYPE_CHECKING:
    from ._mixed_fit import NonlinearMixedFit


class CurveMeans(Means):
    """By the delta method: the mean of the tangent's rows over every combination of levels."""

    def __init__(self, fit: "NonlinearMixedFit", parameter: str | None, *asked: Any) -> None:
        if parameter is not None:
            check_choice("parameter", parameter, fit._models.names)
        self._fit, self._parameter = fit, parameter
        super().__init__(fit._linear._estimate, fit._linear._direction, *asked)

    @property
    def _numeric(self) -> Sequence[str]:
        """With the curve's labels and dates, which need a value in `at` unless they are factors."""
        factors = {name for x in self._estimate.design.factors for name in x.columns}
        others = (x for x in self._fit._curve.columns if x not in factors)
        return self._fit._real([*super()._numeric, *others])

    def _at_points(self, factors: Sequence[Expression]) -> Iterator[tuple[Floats, Any]]:
        fit, design = self._fit, self._estimate.design
        others = [x for x in design.factors if x not in factors]
        groupings = [design.factors[x] for x in (*factors, *others)]
        cells = np.array(list(itertools.product(*(x.levels for x in groupings))))
        labels = {}
        for grouping, levels in zip(groupings, cells.T, strict=True):
            (variable,) = grouping.variables
            name = variable.columns[0]
            if variable.label not in (name, f"factor({name})") or name in self._numeric:
                raise DataError(f"means need {variable.label} as a column of its own.")
            labels[name] = levels
        each = int(np.prod([design.factors[x].size for x in others]))
        count, groups = len(cells) // each, np.arange(len(cells), dtype=np.int32) // each
        for place in range(self.points.n):
            source = self.points.take(np.full(len(cells), place)).with_columns(labels)
            own = (
                fit._selecting(source, self._parameter)
                if self._parameter
                else fit._tangent(source, False)
            )
            rows = Rows(own, random=False)
            starts, columns, sums = (
                design.columns(rows)
                .group_sums((np.full(len(cells), 1 / each), groups, count))
                .arrays()
            )
            functionals = np.zeros((design.coordinates.size, count))
            np.add.at(functionals, (columns, np.repeat(np.arange(count), np.diff(starts))), sums)
            yield functionals, np.reshape(design.offset(rows), (count, each)).mean(axis=1)
