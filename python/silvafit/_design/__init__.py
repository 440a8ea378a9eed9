"""From a formula and a table to a description of the model's columns."""

from . import _records
from ._autoregressive import Stationary
from ._banded import suits_band
from ._budget import check_memory
from ._design import Design
from ._fixed import FixedColumn
from ._marginals import Marginals
from ._margins import Indicator, Product, Variable, widened
from ._matrix import DrawnPart, ModelMatrix, drawn_sum
from ._monotone import monotone
from ._part import Diagonal, Levelled, Penalised, Report
from ._random import Correlated
from ._rows import GROUPING, Grid, Grouping, Rows
