"""Intervals for a fit's variances, from its profile likelihood."""

import numpy as np

from .._arrays import Floats
from .._design import Correlated
from .._errors import ConvergenceWarning, DataError, DataWarning, warn
from .._model import check_level
from .._table import Table
from ._estimate import Estimate

# As the core's ProfiledVariance: a part, a place among its prior's values, and a combination.
Profiled = tuple[int, int, Floats]


def variance_intervals(estimate: Estimate, direction: Floats, level: float) -> Table:
    """For the combination `direction` of the responses, with all variances free to suit it."""
    check_level(level)
    _ = estimate.rows  # It needs them.
    effects, sigma2 = _random_effects(estimate), estimate.sigma2(direction)
    if sigma2 == 0:
        raise DataError("the fit leaves no residual, so its variances have no likelihood.")
    names = np.array([*effects, "residual"])
    values = sigma2 * np.array([*(estimate.report.ratios[name] for name in effects), 1.0])
    asked = [*effects.values(), (-1, 0, np.ones(1))]
    unit = np.ones(len(names))
    if family := estimate.family:
        # Tweedie's dispersion changes its unit with the power, and so has no interval alone.
        size, unit[-1] = len(effects) + (family.name in ("gaussian", "gamma")), family.core.unit
        names, values, asked, unit = names[:size], (values / unit)[:size], asked[:size], unit[:size]
    model, products = estimate.refitting(False, direction[:, None])
    bounds = model.profile(products, estimate.solution.ratios, asked, level, estimate.threads)
    lower, upper = bounds.T / unit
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
