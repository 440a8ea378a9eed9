"""The extension's expression functions."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from .._arrays import Codes, Floats

class Program:
    def __init__(
        self,
        inputs: int,
        parameters: int,
        constants: Sequence[float],
        steps: ArrayLike,
        result: int,
        /,
    ) -> None: ...
    def evaluate(
        self,
        columns: Sequence[Floats],
        rows: int,
        parameters: ArrayLike,
        by_parameters: bool,
        by_inputs: bool,
        threads: int,
        /,
    ) -> tuple[Floats, Floats, Floats]: ...

class NonlinearSolution:
    @property
    def status(self) -> int: ...
    @property
    def steps(self) -> int: ...
    @property
    def parameters(self) -> Floats: ...
    @property
    def residuals(self) -> Floats: ...
    @property
    def root(self) -> Floats: ...
    @property
    def exponent(self) -> float: ...
    @property
    def deviations(self) -> Floats: ...

def fit_nonlinear(
    equations: Sequence[tuple[Program, Sequence[Floats], Floats, Floats | None]],
    rows: int,
    mixing: Floats,
    start: Floats,
    log_covariate: Floats | None,
    groups: Codes | None,
    group_count: int,
    threads: int,
    /,
) -> NonlinearSolution: ...
