"""A residual variance for each group."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Flags, Floats
from .._errors import DataError
from .._formula import Expression, factor, parse_grouping
from .._named import Named
from .._table import Factor, Source, cross, level_name, warn_of_lookalikes
from ._interface import VarianceModel

_MOST_GROUPS = 200


class VarGroups(VarianceModel):
    """A residual variance for each group of rows.

    `groups` is a column, or crossed expressions such as "summer:I(storage > 30)", whose groups
    are then named "1:0" and so on. A fit estimates the standard deviations and reports them as
    `fit.variance.sd`. A published equation gives them: `sd={"g1": 32.0, "g2": 45.0}`.
    """

    _holds_sigma = True

    def __init__(self, groups: str, *, sd: Mapping[Any, float] | None = None) -> None:
        if not isinstance(groups, str):
            raise TypeError(f"groups must be a column's name or an expression, not {groups!r}.")
        self._groups = groups
        self._sd = None if sd is None else _checked(sd)

    @property
    def groups(self) -> str:
        """The column or the crossed expressions that name the groups."""
        return self._groups

    @property
    def sd(self) -> Mapping[str, float] | None:
        """Each group's residual standard deviation at weight 1, where they are known."""
        return self._sd

    def __repr__(self) -> str:
        return f"VarGroups({self.groups!r}{'' if self.sd is None else f', sd={dict(self.sd)}'})"

    @property
    def _known(self) -> bool:
        return self.sd is not None

    def _with_values(self, exponent: float, sd: Mapping[str, float]) -> "VarGroups":
        fitted = VarGroups(self.groups)
        fitted._sd, fitted._parameters = Named(sd), len(sd) - 1
        return fitted

    @property
    def _text(self) -> str:
        return self.groups

    def _parse(self) -> tuple[Expression, ...]:
        return parse_grouping(self.groups)

    def _factor(self, source: Source) -> Factor:
        return cross([factor(x, source) for x in self._variables(source)])

    def _fittable(self, source: Source) -> Factor:
        groups = self._factor(source)
        warn_of_lookalikes(self.groups, groups)
        if len(groups.levels) > _MOST_GROUPS:
            raise DataError(
                f"{self!r} has {len(groups.levels):,} groups, and the limit is {_MOST_GROUPS}. "
                "Use classes, such as 'I(storage > 30)'."
            )
        counts = np.bincount(groups.codes)
        if counts.min() < 2:
            raise DataError(
                f"the group {groups.levels[counts.argmin()]!r} of {self!r} has one row, which "
                "cannot give a variance. Merge it with another."
            )
        return groups

    def _log_basis(self, source: Source) -> Floats:
        groups = self._factor(source)
        return np.eye(len(groups.levels))[groups.codes]

    def _covers(self, source: Source) -> Flags:
        return self._factor(source).recode(tuple(self.sd or ())) >= 0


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
