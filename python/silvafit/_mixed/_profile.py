"""Intervals for a fit's variances, from its profile likelihood."""

import numpy as np

from .._arrays import Floats
from .._design import Correlated, Rows
from .._errors import ConvergenceWarning, DataError, DataWarning, warn
from .._model import check_level
from .._native import core
from .._table import Table
from ._estimate import Estimate

# As the core's ProfiledVariance: a part, a place among its prior's values, and a combination.
Profiled = tuple[int, int, Floats]


def variance_intervals(estimate: Estimate, direction: Floats, level: float) -> Table:
    """For the combination `direction` of the responses, with all variances free to suit it."""
    check_level(level)
    effects, sigma2 = _random_effects(estimate), estimate.sigma2(direction)
    if sigma2 == 0:
        raise DataError("the fit leaves no residual, so its variances have no likelihood.")
    names = np.array([*effects, "residual"])
    values = sigma2 * np.array([*(estimate.report.ratios[name] for name in effects), 1.0])
    anchor = estimate.coefficients @ direction[:, None]
    anchor[estimate.estimated] = 0
    lower, upper = core.profile_intervals(
        _residual_products(estimate, direction),
        [*estimate.design.priors(), *[None] * (estimate.coordinates.derived_count > 0)],
        estimate.solution.omitted.tolist(),
        estimate.method == "ML",
        anchor,
        estimate.solution.ratios,
        [*effects.values(), (-1, 0, np.ones(1))],
        level,
        estimate.threads,
    ).T
    if lost := names[np.isnan(lower + upper)].tolist():
        warn(
            f"the profile likelihood of {', '.join(map(repr, lost))} did not converge, so a bound "
            "is NaN. The data may leave no residual, or not separate some terms; try a simpler "
            "formula.",
            ConvergenceWarning,
        )
    if outside := names[(values < lower) | (values > upper)].tolist():
        warn(
            f"the estimate of {', '.join(map(repr, outside))} lies outside its interval: the "
            "variance ratios, which are the total's or were held, do not suit this response. Fit "
            "it alone to estimate its own.",
            DataWarning,
        )
    return Table({"term": names, "estimate": values, "lower": lower, "upper": upper})


def _random_effects(estimate: Estimate) -> dict[str, Profiled]:
    found: dict[str, Profiled] = {}
    for number, part in estimate.design.penalised.items():
        structure = part.variances
        for place, name in enumerate(structure.names if part.random else ()):
            if isinstance(structure, Correlated):
                found[name] = number, 0, structure.to_effects[place]
            else:
                found[name] = number, place, np.ones(1)
    return found


def _residual_products(estimate: Estimate, direction: Floats) -> core.CrossProducts:
    """The fit is taken out of the response, to keep the digits of a small residual."""
    rows, source = estimate.rows, estimate.rows.kept.source()
    residuals = (rows.observed - rows.fitted) @ direction - rows.offset * direction[0]
    weights, codes = rows.precisions, None
    if estimate.variance and (groups := estimate.variance._factor(source)):
        codes = groups.recode(estimate.groups)
        weights = np.asarray(weights) * estimate.solution.ratios[1][codes]
    return estimate.columns(Rows(source)).cross_products(
        [residuals], weights, codes, max(len(estimate.groups), 1), estimate.threads
    )
