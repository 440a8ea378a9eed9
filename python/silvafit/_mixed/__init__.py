"""Smooth additive mixed models."""

from ._coefficients import Coefficients
from ._estimate import Estimate
from ._estimation import estimate
from ._fit import MixedFit
from ._fitting import fit, holding
from ._records import FIT_FIELDS, restored_fit
from ._request import Held
from ._sample import Sample, select

__all__ = [
    "FIT_FIELDS",
    "Coefficients",
    "Estimate",
    "Held",
    "MixedFit",
    "Sample",
    "estimate",
    "fit",
    "holding",
    "restored_fit",
    "select",
]
