"""Models that were fitted to rows. `Fit` says what judging them takes."""

from ._fit import Fit, LeftOut, measured
from ._kept import KeptRows
from ._likelihood import Likelihood

__all__ = ["Fit", "KeptRows", "LeftOut", "Likelihood", "measured"]
