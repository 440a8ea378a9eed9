"""The rows of one fit, evaluated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._design import Rows
from .._errors import DataError, FormulaError
from .._formula import Formula
from .._model import Weights, select_rows
from .._table import Factor, as_source, warn_of_lookalikes
from .._variance import VarGroups

_MOST_GROUPS = 200


@dataclass(frozen=True)
class Sample:
    rows: Rows
    responses: list[Floats]
    weighting: Weights | None
    weights: Floats | None
    variance: VarGroups | None
    groups: Factor | None

    @classmethod
    def read(
        cls, formula: Formula, data: Any, weights: Any, variance: VarGroups | None, missing: str
    ) -> "Sample":
        if len(formula.responses) > 1 and formula.offsets:
            raise FormulaError(
                "an offset cannot be shared out between components. Subtract it from the "
                "component that it belongs to."
            )
        source, weighting, columns = as_source(data), None, list(formula.columns)
        if weights is not None:
            weighting, source = Weights.attach(weights, source)
        if variance is not None:
            _check_unfitted(variance)
            columns += [name for x in variance._variables(source) for name in x.columns]
        source = select_rows(source, columns, weighting, missing)
        rows = Rows(source)
        responses = [rows.numbers(response) for response in formula.responses]
        groups = variance._factor(source) if variance else None
        if variance and groups:
            _check_groups(variance, groups)
        return cls(
            rows,
            responses,
            weighting,
            weighting.values(source) if weighting else None,
            variance,
            groups,
        )


def _check_unfitted(variance: VarGroups) -> None:
    if not isinstance(variance, VarGroups):
        raise TypeError(
            f"variance must be a variance model such as VarGroups('g'), not {variance!r}."
        )
    if variance.sd is not None:
        raise ValueError(
            "a fit estimates its groups' standard deviations, so leave out sd=. To keep known "
            "ones, pass weights of 1/sd^2, or hold= an earlier fit."
        )


def _check_groups(variance: VarGroups, groups: Factor) -> None:
    warn_of_lookalikes(variance.groups, groups)
    if len(groups.levels) > _MOST_GROUPS:
        raise DataError(
            f"{variance!r} has {len(groups.levels):,} groups, and the limit is {_MOST_GROUPS}. "
            "Use classes, such as 'I(storage > 30)'."
        )
    counts = np.bincount(groups.codes)
    if counts.min() < 2:
        raise DataError(
            f"the group {groups.levels[counts.argmin()]!r} of {variance!r} has one row, which "
            "cannot give a variance. Merge it with another."
        )
