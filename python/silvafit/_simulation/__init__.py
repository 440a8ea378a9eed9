"""Models as programs that the core runs over rows and draws."""

from ._program import (
    Normals,
    Program,
    Run,
    SharedDraws,
    Value,
    check_draws,
    checked_seed,
    row_draws,
)
from ._simulator import Simulator
