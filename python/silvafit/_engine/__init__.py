"""From columns to a solved model. It knows nothing of formulas, so the backend shares it."""

from ._constrained import constrained
from ._family import Family
from ._records import SOLVED, STATE, solved_of
from ._scale import check_scale
from ._solve import (
    MAX_ITERATIONS,
    Block,
    Coordinates,
    InMemory,
    Margin,
    Passes,
    Problem,
    Ratios,
    Solved,
    collapsed_groups,
    is_ml,
    nears_zero,
    solve,
)
