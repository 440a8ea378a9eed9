"""The extension's calibration classes; calibration.hpp and contrasts.hpp document them."""

from numpy.typing import ArrayLike

from .._arrays import Array, Codes, Floats
from .core import Solution, SparseRows

class WeekModel:
    def __init__(
        self,
        variance: float,
        rho: float,
        weeks: int,
        calendar: bool = False,
        regional_variance: float = 0,
        regional_rho: float = 0,
        /,
    ) -> None: ...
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
        regions: ArrayLike | None = None,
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
        regions: Codes | None = None,
        /,
    ) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Array]: ...
    def weights(
        self,
        model: WeekModel,
        days: Array,
        series: Array,
        regions: Array,
        as_of: Array,
        entries: int,
        /,
    ) -> SparseRows: ...

def summed_entries(
    rows: Array, columns: Array, values: Floats, height: int, width: int, /
) -> SparseRows: ...
def sparse_product(a: SparseRows, b: SparseRows, /) -> SparseRows: ...
def chained_variances(rows: SparseRows, carry: Floats, /) -> Floats: ...
def solved_variances(solution: Solution, rows: SparseRows, threads: int, /) -> Floats: ...
