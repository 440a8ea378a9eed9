"""The extension's simulation functions; random.hpp and simulation.hpp document them."""

from collections.abc import Sequence
from typing import TypeAlias

from .._arrays import Codes, Flags, Floats, Positions
from .core import BSplines

_Step: TypeAlias = tuple[
    str, Sequence[int], int, Floats | None, Positions | None, Sequence[tuple[BSplines, int]]
]

class Simulation:
    def __init__(
        self,
        rows: int,
        steps: Sequence[_Step],
        table_sizes: Sequence[int],
        outputs: Sequence[int],
        /,
    ) -> None: ...
    def values(
        self,
        seed: int,
        first: int,
        count: int,
        tables: Sequence[Floats],
        first_row: int,
        rows: int,
        threads: int,
        /,
    ) -> Floats: ...
    def sums(
        self,
        seed: int,
        first: int,
        count: int,
        tables: Sequence[Floats],
        weights: Floats,
        cells: Positions,
        cell_count: int,
        threads: int,
        /,
    ) -> Floats: ...

def paired_rows(names: Codes, split: int, /) -> tuple[Positions, Flags, int]: ...
def standard_normals(seed: int, first: int, count: int, stream: int, rows: int, /) -> Floats: ...
def resampled_sums(
    seed: int,
    first: int,
    count: int,
    stream: int,
    units: Floats,
    starts: Sequence[int],
    threads: int,
    /,
) -> Floats: ...
