"""What every kind of model offers, written once."""

from ._intervals import interval_columns
from ._model import CompleteRows, Model
from ._named import Named
from ._ranges import ValidRange
from ._selection import select_rows
from ._weights import Weights

__all__ = [
    "CompleteRows",
    "Model",
    "Named",
    "ValidRange",
    "Weights",
    "interval_columns",
    "select_rows",
]
