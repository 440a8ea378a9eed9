"""Expressions compiled for the core, which evaluates them with exact derivatives."""

from ._compiled import Compiled, Evaluated, compiled, substitute

__all__ = ["Compiled", "Evaluated", "compiled", "substitute"]
