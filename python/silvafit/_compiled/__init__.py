"""Expressions compiled for the core, which evaluates them with exact derivatives."""

from ._compiled import Compiled, Evaluated, substitute

__all__ = ["Compiled", "Evaluated", "substitute"]
