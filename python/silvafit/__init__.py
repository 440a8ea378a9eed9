"""Fast, exact statistics for trees and timber. The manual is in the project's docs/ folder."""

from . import backend, datasets
from ._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ExtrapolationWarning,
    FormulaError,
)
from ._mixed import MixedFit, fit
from ._model import Model
from ._native import build_info
from ._table import Table
from ._variance import VarGroups

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "ExtrapolationWarning",
    "FormulaError",
    "MixedFit",
    "Model",
    "Table",
    "VarGroups",
    "backend",
    "build_info",
    "datasets",
    "fit",
]
from ._grades import *  # noqa: E402, F403
from ._judging import *  # noqa: E402, F403
from ._mill import *  # noqa: E402, F403
from ._model import *  # noqa: E402, F403
from ._nonlinear import *  # noqa: E402, F403
from ._variance import *  # noqa: E402, F403
from ._stand import *  # noqa: E402, F403
