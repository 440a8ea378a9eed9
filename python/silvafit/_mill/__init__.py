"""A mill's green density, calibrated every day by its latest weighed samples."""

from ._calibrator import Calibrator
from ._failures import StoreError
from ._week_effect import WeekEffect, week_effect

__all__ = ["Calibrator", "StoreError", "WeekEffect", "week_effect"]
