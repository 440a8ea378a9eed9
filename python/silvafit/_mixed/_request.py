"""What a fit was asked for, apart from its rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._design import Design, Report
from .._engine import Ratios
from .._errors import FormulaError
from .._table import Factor
from .._variance import OfCovariate, VarGroups, VarianceModel, Weights


@dataclass(frozen=True)
class Held:
    """The variance ratios and the residual variance model of an earlier fit."""

    report: Report
    group_ratios: Mapping[str, float]
    variance: VarianceModel | None

    def variance_for(self, asked: VarianceModel | None) -> VarianceModel | None:
        """The model to fit with: the earlier fit's, wherever `asked` leaves something open."""
        held = self.variance
        if asked is None:
            return held
        if held is not None and type(held) is not type(asked):
            raise FormulaError(
                f"hold= has the variance model {held!r}, so its ratios do not suit {asked!r}. "
                "Leave out variance= to keep it."
            )
        if not isinstance(asked, OfCovariate) or asked._known:
            return asked
        if not isinstance(held, OfCovariate) or held.covariate != asked.covariate:
            raise FormulaError(
                f"hold= has no values for {asked!r}; its variance model is {held!r}. Give the "
                "earlier fit the same one."
            )
        return held

    def ratios(self, design: Design, groups: Factor | None) -> Ratios:
        for part in design.penalised.values():
            for name in part.variances.names:
                if name not in self.report.ratios:
                    raise FormulaError(
                        f"hold= has no variance for {name!r}; it has {list(self.report.ratios)}. "
                        "The held fit needs every smooth and random term of this formula."
                    )
        levels = groups.levels if groups else ()
        if absent := [level for level in levels if level not in self.group_ratios]:
            raise FormulaError(f"hold= has no residual variance for the group {absent[0]!r}.")
        ratios = np.array([self.group_ratios[level] for level in levels] or [1.0])
        return design.values(self.report.relative_to(ratios[0])), ratios / ratios[0]


@dataclass(frozen=True)
class Request:
    """`variance` is as it was asked for, so a refit estimates again whatever that leaves open."""

    weighting: Weights | None
    variance: VarianceModel | None
    held: Held | None

    @property
    def estimates_a_curve(self) -> bool:
        """Whether the variance model has values to estimate that the engine does not."""
        variance = self.variance
        return not (variance is None or isinstance(variance, VarGroups) or variance._known)
