"""Models of the residual variance. `VarianceModel` says how fits and equations use them."""

from ._groups import VarGroups
from ._interface import Refit as Refit
from ._interface import Trial as Trial
from ._interface import VarianceModel as VarianceModel
from ._power import VarPower
from ._smooth import VarSmooth

__all__ = ["VarGroups", "VarPower", "VarSmooth"]
