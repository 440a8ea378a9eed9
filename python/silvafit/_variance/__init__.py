"""A row's residual variance: its weight, and the models of how it varies."""

from ._groups import VarGroups
from ._interface import OfCovariate, VarianceModel, check_requested
from ._power import FITTED_COLUMN, VarPower, minimise
from ._records import RESIDUAL, VARIANCE, WEIGHTS
from ._residual import WEIGHTS_COLUMN, ResidualVariance, Weights, requested_residual
from ._smooth import VarSmooth
