"""From a formula and a table to a description of the model's columns."""

from . import _records  # noqa: F401
from ._budget import check_memory
from ._column_records import GROUPING
from ._design import Design
from ._drawing import DrawnPart, drawn_sum
from ._fixed import FixedColumn
from ._grid import Grid
from ._levelled import Levelled
from ._matrix import ModelMatrix
from ._part import Independent, Penalised, Report
from ._part_records import check_values
from ._rows import Grouping, Rows
from ._splines import widened

__all__ = [
    "GROUPING",
    "Design",
    "DrawnPart",
    "FixedColumn",
    "Grid",
    "Grouping",
    "Independent",
    "Levelled",
    "ModelMatrix",
    "Penalised",
    "Report",
    "Rows",
    "check_memory",
    "check_values",
    "drawn_sum",
    "widened",
]
