"""Models as programs that the core runs over rows and draws."""

from ._program import Filler, Program, Table, Value
from ._run import Run, check_draws, checked_seed, row_draws
from ._scene import Scene

__all__ = [
    "Filler",
    "Program",
    "Run",
    "Scene",
    "Table",
    "Value",
    "check_draws",
    "checked_seed",
    "row_draws",
]
