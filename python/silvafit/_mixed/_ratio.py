"""Arithmetic on a fit's variances, such as a heritability, with its error by the delta method."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled
from .._errors import DataError, DataWarning, warn
from .._formula import parse_expression
from .._model import check_level
from .._native import core
from .._table import Source
from ._estimate import Estimate


@dataclass(frozen=True)
class VarianceRatio:
    """The result of `variance_ratio`. The bounds are normal ones, and are not clipped."""

    estimate: float
    se: float
    lower: float
    upper: float


def variance_ratio(estimate: Estimate, direction: Floats, text: str, level: float) -> VarianceRatio:
    check_level(level)
    if not isinstance(text, str):
        raise TypeError(f"the ratio must be text, such as 'plot/(plot + residual)', not {text!r}.")
    known = [
        x for part in estimate.design.penalised_parts if part.random for x in part.variances.names
    ]
    family = estimate.family
    residual = ["residual"] * (family is None or family.has_dispersion)
    expression = parse_expression(text)
    if absent := [x for x in expression.columns if x not in (*known, *residual)]:
        names = ", ".join(map(repr, [*known, *residual]))
        raise DataError(
            f"the model has no variance {absent[0]!r}. It has {names}; put a name such as "
            "`site:block` between backticks."
        )
    ratio, ratios = Compiled(expression, expression.columns), estimate.report.ratios
    if zeros := [x for x in expression.columns if x != "residual" and not ratios[x]]:
        warn(
            f"the variance of {zeros[0]!r} is estimated as zero, and se takes that as known. "
            "variance_intervals() shows how large it may be.",
            DataWarning,
        )
    neighbourhood = estimate.neighbourhood
    if not neighbourhood.neighbours and any(ratios[x] for x in known):
        raise ValueError(
            "a fit from a file of format 1 does not have its variances' errors. Fit it again."
        )

    def variances(x: Estimate) -> Floats:
        relative = {**x.report.ratios, "residual": 1 / family.core.unit if family else 1.0}
        return np.array([x.sigma2(direction) * relative[name] for name in expression.columns])

    fitted, *moved = map(variances, estimate.with_neighbours())
    found = ratio.evaluate(Source({"": [0.0]}), fitted, by_parameters=True)
    value, gradient = float(found.values[0]), found.by_parameters[:, 0]
    slopes = np.array([gradient @ (b - a) for a, b in zip(moved[::2], moved[1::2], strict=True)])
    of_scale = 2 * (gradient @ fitted) ** 2 / estimate.residual_df
    se = math.sqrt(of_scale + slopes @ neighbourhood.covariance @ slopes)
    half = core.t_critical(level, math.inf) * se
    return VarianceRatio(value, se, value - half, value + half)
