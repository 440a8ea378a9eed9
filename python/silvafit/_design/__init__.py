"""From a formula and a table to a description of the model's columns."""

from ._budget import check_memory
from ._design import Design
from ._fixed import FixedColumn
from ._grid import Grid, grid_for
from ._part import Penalised
from ._rows import Grouping, Rows
from ._splines import widened

__all__ = [
    "Design",
    "FixedColumn",
    "Grid",
    "Grouping",
    "Penalised",
    "Rows",
    "check_memory",
    "grid_for",
    "widened",
]
