"""What every kind of model offers, written once. Only the names in `__all__` are public."""

from ._budget import Budget as Budget
from ._budget import Error as Error
from ._budget import Independent as Independent
from ._budget import Passed as Passed
from ._budget import Shared as Shared
from ._complete import CompleteRows as CompleteRows
from ._intervals import interval_columns as interval_columns
from ._measurement import height_error
from ._model import Model
from ._named import Named as Named
from ._parametric import Parametric as Parametric
from ._ranges import ValidRange as ValidRange
from ._request import Request as Request
from ._selection import select_rows as select_rows
from ._transform import IDENTITY as IDENTITY
from ._transform import Transform as Transform
from ._weights import Weights as Weights

__all__ = ["Model", "height_error"]
