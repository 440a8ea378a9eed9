"""The interface of both builds of the extension; cpp/include/silvafit documents it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from .._arrays import Array, Codes, Flags, Floats
from ._calibration import *  # noqa: F403
from ._columns import *  # noqa: F403
from ._expression import *  # noqa: F403
from ._predictor import *  # noqa: F403
from ._simulation import *  # noqa: F403

eigen_version: str
instructions: str

def f_tail(x: float, numerator_df: float, denominator_df: float, /) -> float: ...
def t_criticals(level: float, df: Floats, /) -> Floats: ...
def studentized_range_tails(q: Floats, means: int, df: Floats, /) -> Floats: ...
def studentized_range_criticals(level: float, means: int, df: Floats, /) -> Floats: ...
def satterthwaite(variances: Floats, covariance: Floats, residual_df: float, /) -> Floats: ...
def t_critical(level: float, df: float, /) -> float: ...

class BSplines:
    def __init__(
        self, lower: float, upper: float, size: int, degree: int, cyclic: bool, /
    ) -> None: ...
    @property
    def columns(self) -> int: ...
    def evaluate(self, x: Floats, derivative: int, /) -> tuple[Codes, Floats]: ...

class SparseRows:
    def __init__(
        self, width: int, starts: ArrayLike, columns: ArrayLike, values: ArrayLike, /
    ) -> None: ...
    def arrays(self) -> tuple[Array, Array, Floats]: ...

def row_tensor(a: SparseRows, b: SparseRows, /) -> SparseRows: ...
def differences(size: int, order: int, cyclic: bool, /) -> Floats: ...
def symmetric_eigen(matrix: Floats, /) -> tuple[Floats, Floats]: ...
def difference_spectrum(
    size: int, order: int, cyclic: bool, constraint: Floats | None, /
) -> tuple[Floats, Floats, Floats]: ...

class Layout:
    def __init__(self, shapes: Sequence[tuple[int, int]], /) -> None: ...

class Link:
    def __init__(self, part: int, basis: Floats | None, coding: SparseRows | None, /) -> None: ...

class CrossProducts:
    my: list[Floats]
    yy: list[Floats]
    log_weights: float
    def __init__(
        self, mm: Any, my: list[Floats], yy: list[Floats], counts: Floats, log_weights: float, /
    ) -> None: ...
    def add(self, other: CrossProducts, /) -> None: ...
    def gram(self, columns: Sequence[int], /) -> Floats: ...

_Margin: TypeAlias = tuple[BSplines | None, Sequence[Floats | None]]
_Sums: TypeAlias = tuple[Floats, ArrayLike, int]
_Ratios: TypeAlias = tuple[list[Floats], Floats]

class Design:
    def __init__(
        self,
        layout: Layout,
        rows: int,
        blocks: Sequence[tuple[Link, Codes | None, Sequence[_Margin]]],
        /,
    ) -> None: ...
    def cross_products(
        self,
        responses: Sequence[Floats],
        weights: Floats | None,
        groups: Codes | None,
        group_count: int,
        threads: int,
        /,
    ) -> CrossProducts: ...
    def with_derived(self, derived: Floats, threads: int, /) -> Design: ...
    def multiply(self, coefficients: Floats, threads: int, /) -> Floats: ...
    def column_sums(self) -> Floats: ...
    def row_width(self) -> int: ...
    def group_sums(self, sums: _Sums, /) -> SparseRows: ...
    def level_sums(self) -> list[Floats]: ...

class Prior: ...

def diagonal_prior(penalties: Floats, shared: bool, /) -> Prior: ...
def covariance_prior() -> Prior: ...
def autoregressive_prior(gaps: Floats, /) -> Prior: ...
def penalty_prior(
    count: int,
    penalties: ArrayLike,
    rows: ArrayLike,
    columns: ArrayLike,
    values: ArrayLike,
    free: Floats | None = None,
    /,
) -> Prior: ...

class Solution:
    # The shape, the log-likelihood, the separated coefficients and the optimiser's parameters.
    laplace: tuple[float, float, list[int], Floats]
    ratios: _Ratios
    shapes: list[tuple[int, int]]
    reflected: bool
    omitted: Flags
    coefficients: Floats
    penalised_squares: Floats
    residual_squares: Floats
    edf: Floats
    prior_edf: list[Floats]
    residual_df: float
    log_determinants: float
    inflation: float
    converged: bool
    iterations: int
    def __init__(self, state: dict[str, Any], /) -> None: ...
    def state(self) -> dict[str, Any]: ...
    def solve(self, b: Floats, /) -> Floats: ...
    def correction(self, of_residuals: CrossProducts, /) -> Floats: ...
    def forms(self, functionals: Floats, /) -> Floats: ...
    def solve_sparse(self, b: SparseRows, allowed_entries: float, /) -> SparseRows: ...
    def draw(
        self,
        seed: int,
        first: int,
        count: int,
        stream: int,
        wanted: ArrayLike,
        k: SparseRows | None,
        /,
    ) -> Floats: ...
    def sparse_variances(self, rows: SparseRows, sums: _Sums, threads: int, /) -> Floats: ...
    def fitted_variances(self, design: Design, threads: int, /) -> Floats: ...
    def row_variances(
        self,
        design: Design,
        threads: int,
        sums: _Sums | None = None,
        leverage: tuple[Design, SparseRows] | None = None,
    ) -> Floats: ...

class MixedModel:
    def __init__(
        self,
        priors: Sequence[Prior | None],
        omitted: Flags,
        ml: bool,
        targets: Floats | None,
        anchor: Floats | None,
        roots: Sequence[Floats],
        /,
    ) -> None: ...
    def fit(
        self,
        products: CrossProducts,
        start: _Ratios | None,
        optimise: bool,
        max_iterations: int,
        threads: int,
        /,
        search: bool = True,
    ) -> Solution: ...
    def neighbours(
        self,
        products: Sequence[CrossProducts],
        at: _Ratios,
        random: Sequence[bool],
        visit: Callable[[dict[str, Any], int], None],
        threads: int,
        /,
    ) -> Floats: ...
    def with_family(
        self,
        rows: RowsInMemory | object,
        family: Family,
        derived: Floats,
        start: Floats,
        holds_shape: bool,
        /,
    ) -> MixedModel: ...
    def profile(
        self,
        products: CrossProducts,
        start: _Ratios,
        variances: Sequence[tuple[int, int, Floats]],
        level: float,
        threads: int,
        /,
    ) -> Floats: ...
    def score(
        self, products: CrossProducts, at: _Ratios, shift: Floats, /
    ) -> tuple[float, Floats, Floats]: ...

class Family:
    kind: int
    shape: float
    unit: float
    def __init__(self, name: str, link: str, shape: float, typical: float, /) -> None: ...
    def mean(self, eta: Floats, /) -> Floats: ...
    def slope(self, eta: Floats, /) -> Floats: ...
    def variance(self, mean: Floats, /) -> Floats: ...
    def cdf(self, y: Floats, eta: Floats, dispersion: Floats, /) -> Floats: ...
    def expand(self, y: Floats, eta: Floats, /) -> tuple[Floats, Floats, Floats]: ...

class FitError(ValueError): ...
class NoMode(FitError): ...
class SingularEquations(FitError): ...
class TooCollinear(FitError): ...
class Overflow(FitError): ...
class TooFewRows(FitError): ...

class RowsInMemory:
    """Each pass takes what cpp/include/silvafit/row_passes.hpp says, and a number of threads."""

    def __init__(
        self,
        design: Design,
        responses: Sequence[Floats],
        weights: Floats | None,
        groups: Codes | None,
        group_count: int,
        offsets: Floats | None = None,
        /,
    ) -> None: ...
    def cross_products(self, *arguments: Any) -> CrossProducts: ...
    def roots(self, *arguments: Any) -> list[Floats]: ...
    def squares(self, *arguments: Any) -> Floats: ...
    def expansion(self, *arguments: Any) -> CrossProducts: ...
    def saturated(self, *arguments: Any) -> Floats: ...
    def bends(self, *arguments: Any) -> tuple[Floats, ...]: ...

# Estimated and dropped columns, the probe, and the Gram matrix with its columns.
_Aliasing: TypeAlias = tuple[list[int], list[int], Floats | None, Floats, list[int]]

def solve(
    rows: RowsInMemory | object,
    priors: Sequence[Prior | None],
    fixed: Sequence[int],
    indicators: Sequence[int],
    ml: bool,
    targets: Floats | None,
    held: _Ratios | None,
    max_iterations: int,
    hopeless_inflation: float,
    threads: int,
    family: Family | None = None,
    start: _Ratios | None = None,
    /,
) -> tuple[Solution, Floats, Floats, _Aliasing]:
    """The solution, coefficients, derived columns and aliasing. `rows` may be `Chunks`."""
