"""Pictures of data, fits and totals. matplotlib is imported only when one is drawn.

Each function returns its figure. `ax` takes axes to draw on, one for each panel.
"""

from ._comparisons import difference, means
from ._curves import components, curves, equation
from ._diagnostics import diagnostics, predicted, quantiles, residuals
from ._effects import effect
from ._grades import grade_shares, value_over_time
from ._measurements import measurements
from ._of_fit import plot as _plot  # noqa: F401
from ._random_effects import random_effects
from ._stand import error_budget, stock_change
from ._surfaces import surface
from ._weeks import week_effects

__all__ = [
    "components",
    "curves",
    "diagnostics",
    "difference",
    "effect",
    "equation",
    "error_budget",
    "grade_shares",
    "means",
    "measurements",
    "predicted",
    "quantiles",
    "random_effects",
    "residuals",
    "stock_change",
    "surface",
    "value_over_time",
    "week_effects",
]
