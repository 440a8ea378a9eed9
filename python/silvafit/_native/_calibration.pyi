"""The extension's calibration classes; cpp/include/silvafit/calibration.hpp documents them."""

from numpy.typing import ArrayLike

from .._arrays import Array, Codes, Floats

class WeekModel:
    def __init__(self, variance: float, rho: float, weeks: int, /) -> None: ...
    def effect(
        self, days_ago: Array, residuals: Floats, variances: Floats, /
    ) -> tuple[float, float, int]: ...

class SampleLedger:
    def add(
        self,
        revisions: ArrayLike,
        entries: ArrayLike,
        series: ArrayLike,
        days: ArrayLike,
        residuals: ArrayLike,
        variances: ArrayLike,
        /,
    ) -> None: ...
    def withdraw(self, revisions: ArrayLike, entries: ArrayLike, /) -> None: ...
    def calibrate(
        self,
        model: WeekModel,
        days: Floats,
        fixed: Floats,
        fixed_variances: Floats,
        residual_variances: Floats,
        series: Codes | None,
        each_as_of: Array | None,
        as_of: int,
        critical: float,
        threads: int,
        /,
    ) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Array]: ...
