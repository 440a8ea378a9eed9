"""Non-linear fits, additive systems of them, and published equations."""

from ._equation import Equation

__all__ = ["Equation"]
