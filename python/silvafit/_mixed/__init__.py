"""Smooth additive mixed models."""

from ._fit import MixedFit
from ._fitting import fit

__all__ = ["MixedFit", "fit"]
