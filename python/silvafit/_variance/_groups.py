"""A residual variance for each group."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from .._formula import Column, Expression, factor, parse_grouping
from .._model import Named
from .._table import MISSING, UNSEEN, Factor, Source, cross, level_name


class VarGroups:
    """A residual variance for each group of rows.

    `groups` is a column, or crossed expressions such as "summer:I(storage > 30)", whose groups
    are then named "1:0" and so on. A fit estimates the standard deviations and reports them as
    `fit.variance.sd`. A published equation gives them: `sd={"g1": 32.0, "g2": 45.0}`.
    """

    def __init__(self, groups: str, *, sd: Mapping[Any, float] | None = None) -> None:
        if not isinstance(groups, str):
            raise TypeError(f"groups must be a column's name or an expression, not {groups!r}.")
        self._groups = groups
        self._sd = None if sd is None else _checked(sd)

    @property
    def groups(self) -> str:
        return self._groups

    @property
    def sd(self) -> Mapping[str, float] | None:
        """Each group's residual standard deviation at weight 1, where they are known."""
        return self._sd

    def __repr__(self) -> str:
        return f"VarGroups({self.groups!r}{'' if self.sd is None else f', sd={dict(self.sd)}'})"

    def _with_sd(self, sd: Mapping[str, float]) -> "VarGroups":
        fitted = VarGroups(self.groups)
        fitted._sd = Named(sd)
        return fitted

    def _variables(self, source: Source) -> tuple[Expression, ...]:
        return (Column(self.groups),) if self.groups in source else parse_grouping(self.groups)

    def _factor(self, source: Source) -> Factor:
        return cross([factor(x, source) for x in self._variables(source)])

    def _variances(self, source: Source) -> Floats:
        """Each row's variance at weight 1; NaN where its group is missing."""
        if self.sd is None:
            raise ValueError(f"{self!r} has no standard deviations; give them as sd={{...}}.")
        given = self._factor(source)
        codes = given.recode(tuple(self.sd))
        if source.n and codes.min() == UNSEEN:
            row = int(codes.argmin())
            raise DataError(
                f"row {source.position(row)} is in the residual group "
                f"{given.levels[given.codes[row]]!r} of {self.groups!r}, which the model does not "
                f"have. Its groups are {', '.join(map(repr, list(self.sd)[:12]))}."
            )
        return np.where(codes == MISSING, np.nan, np.square(list(self.sd.values()))[codes])


def _checked(sd: Mapping[Any, float]) -> Named[str, float]:
    if not isinstance(sd, Mapping) or not sd:
        raise ValueError("sd must be a dict with a standard deviation for each group.")
    for group, value in sd.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < math.inf:
            raise DataError(f"the sd of group {group!r} must be a positive number, not {value!r}.")
    named = Named((level_name(group), float(value)) for group, value in sd.items())
    if len(named) < len(sd):
        raise DataError("sd names one group twice, as 7 and '7' do.")
    return named
