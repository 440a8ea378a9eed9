"""Evaluate an expression on the rows of a table."""

from .._arrays import Floats
from .._native import core
from .._table import COLUMN_THREADS, Factor, Source, factor_of_numbers
from ._expression import Call, Column, Expression, refuse_factors
from ._faults import explained


def numbers(expression: Expression, source: Source) -> Floats:
    """One finite number a row, read-only; NaN where an input is missing."""
    if isinstance(expression, Column):
        return source.numbers(expression.name)
    values: Floats | None = source.cache.get(key := ("expression", expression.text))
    if values is None:
        refuse_factors(expression)
        try:
            values, _, _ = expression._core.evaluate(source, (), False, False, COLUMN_THREADS.get())
        except core.Fault as fault:
            raise explained(fault, source) from None
        values.setflags(write=False)
        source.cache[key] = values
    return values


def is_factor(expression: Expression, source: Source) -> bool:
    """True for factor(...), and for a bare column of text, booleans or categories."""
    if isinstance(expression, Column):
        return source.is_factor(expression.name)
    return isinstance(expression, Call) and expression.function == "factor"


def factor(expression: Expression, source: Source) -> Factor:
    """Any expression as a factor of the values that occur."""
    while isinstance(expression, Call) and expression.function == "factor":
        expression = expression.arguments[0]
    if isinstance(expression, Column):
        return source.factor(expression.name)
    found: Factor | None = source.cache.get(key := ("expression factor", expression.text))
    if found is None:
        found = source.cache[key] = factor_of_numbers(numbers(expression, source))
    return found
