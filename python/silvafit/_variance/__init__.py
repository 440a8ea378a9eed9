"""A row's residual variance: its weight, and the models of how it varies."""

from ._groups import VarGroups
from ._interface import OfCovariate, VarianceModel
from ._power import VarPower
from ._records import RESIDUAL, VARIANCE, WEIGHTS
from ._residual import ResidualVariance, requested_residual
from ._smooth import VarSmooth
from ._weights import WEIGHTS_COLUMN, Weights

__all__ = [
    "RESIDUAL",
    "VARIANCE",
    "WEIGHTS",
    "WEIGHTS_COLUMN",
    "OfCovariate",
    "ResidualVariance",
    "VarGroups",
    "VarPower",
    "VarSmooth",
    "VarianceModel",
    "Weights",
    "requested_residual",
]
