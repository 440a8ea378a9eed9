"""Models of the residual variance."""

from ._groups import VarGroups

__all__ = ["VarGroups"]
