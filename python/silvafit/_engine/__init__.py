"""From columns to a solved model. It knows nothing of formulas, so the backend shares it."""

from ._constrained import constrained
from ._records import SOLVED, STATE, shapes_of, solved_of
from ._scale import check_scale
from ._solve import (
    MAX_ITERATIONS,
    Block,
    Chunks,
    Coordinates,
    Margin,
    Problem,
    Ratios,
    Solved,
    collapsed_groups,
    is_ml,
    mixed_model,
    nears_zero,
    solve,
)
