"""From columns to a solved model. It knows nothing of formulas, so the backend shares it."""

from ._coordinates import Aliasing, Block, Coordinates, Margin
from ._records import ALIASING, aliasing_of, shapes_of
from ._solve import (
    MAX_ITERATIONS,
    ROWS_NOT_KEPT,
    Problem,
    Ratios,
    Solved,
    is_ml,
    mixed_model,
    nears_zero,
    solve,
)

__all__ = [
    "ALIASING",
    "MAX_ITERATIONS",
    "ROWS_NOT_KEPT",
    "Aliasing",
    "Block",
    "Coordinates",
    "Margin",
    "Problem",
    "Ratios",
    "Solved",
    "aliasing_of",
    "is_ml",
    "mixed_model",
    "nears_zero",
    "shapes_of",
    "solve",
]
