"""The effects of new plots in a curve: their modes, given some of their trees."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ExtrapolationWarning,
    silenced,
    warn,
)
from .._model import select_rows
from .._table import as_source
from .._variance import Weights
from ._linearisation import relaxed

if TYPE_CHECKING:
    from ._mixed_fit import NonlinearMixedFit

_MOST_STEPS = 200


def calibrated(fit: "NonlinearMixedFit", trees: Any, weights: Any) -> "NonlinearMixedFit":
    """Calibrates the tangent's model, moves towards its effects, and again, until they stay."""
    source, weighting = as_source(trees), None
    if weights is not None:
        weighting, source = Weights.attach(weights, source)
    columns = [*fit._inputs(True), *fit._request.relation.left.columns]
    source = select_rows(source, columns, weighting, "drop")
    given = weighting and weighting.expression.label
    point, share, last = fit._point(source, fit._values(source, True)), 1.0, None

    def of_tangent() -> "NonlinearMixedFit":
        tangent = source.with_columns(point.columns(fit._models.names))
        return fit._with(fit._linear.calibrate(tangent, weights=given))

    with silenced(DataWarning, ExtrapolationWarning):
        for _ in range(_MOST_STEPS):
            step = of_tangent()._values(source, True) - point.values
            change = (step * point.slopes).ravel()
            if np.abs(change).max() <= 1e-9 * np.abs(point.fitted).max():
                break
            share, last = relaxed(share, change, last), change
            while True:
                try:
                    point = fit._point(source, point.values + share * step)
                    break
                except DataError:
                    share /= 2
        else:
            warn(
                "the new effects did not settle, so do not trust these curves. Check for trees "
                "that no curve of the model can come near.",
                ConvergenceWarning,
            )
    return of_tangent()
