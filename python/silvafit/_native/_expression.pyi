"""The extension's expression functions."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from .._arrays import Floats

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
