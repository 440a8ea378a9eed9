"""From columns to a solved model. It knows nothing of formulas, so the backend shares it."""

from ._aliasing import Aliasing
from ._coordinates import Block, Coordinates, Margin
from ._problem import Problem, Ratios, is_ml
from ._solve import ROWS_NOT_KEPT, Solved, nears_zero, solve

__all__ = [
    "ROWS_NOT_KEPT",
    "Aliasing",
    "Block",
    "Coordinates",
    "Margin",
    "Problem",
    "Ratios",
    "Solved",
    "is_ml",
    "nears_zero",
    "solve",
]
