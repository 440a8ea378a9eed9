"""A mill's green density, calibrated every day by its latest weighed samples."""

from ._calibrator import Calibrator
from ._database import StoreError
from ._week_effect import WeekEffect, week_effect
