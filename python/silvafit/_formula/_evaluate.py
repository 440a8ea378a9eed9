"""Evaluate an expression on the rows of a table."""

from functools import lru_cache
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError, FormulaError
from .._table import Factor, Source, factor_of_numbers
from ._calendar import DATE_FUNCTIONS, date_part
from ._expression import Binary, Call, Column, Expression, Number, Unary
from ._functions import FUNCTIONS, OPERATORS, Operation


def numbers(expression: Expression, source: Source) -> Floats:
    """One finite number a row, read-only; NaN where an input is missing."""
    if isinstance(expression, Column):
        return source.numbers(expression.name)
    values: Floats | None = source.cache.get(key := ("expression", expression.text))
    if values is None:
        try:
            values = _compute(expression, source)
        except _NotFinite as fault:
            raise DataError(_explain(expression, source, *fault.args)) from None
        if not isinstance(values, np.ndarray):
            values = np.full(source.n, values)
        values.setflags(write=False)
        source.cache[key] = values
    return values


def constant(expression: Expression) -> float | None:
    """The value of an expression without columns; None if it has columns or is not finite."""
    try:
        return None if expression.columns else float(_compute(expression, Source({})))
    except _NotFinite:
        return None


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


def numeric_columns(expression: Expression) -> tuple[str, ...]:
    """The columns that are not inside factor() or a date function."""

    def names(node: Expression, operands: list[list[str]]) -> list[str]:
        if isinstance(node, Column):
            return [node.name]
        if isinstance(node, Call) and node.function not in FUNCTIONS:
            return []
        return [name for operand in operands for name in operand]

    return tuple(dict.fromkeys(expression.fold(names)))


class _NotFinite(Exception):
    """A node made infinity or NaN of finite operands: (node, row, the operands' values)."""


# A node, its operation and its number of operands; without an operation, a leaf that is read.
_Step = tuple[Expression, Operation | None, int]


@lru_cache(maxsize=256)
def _steps(expression: Expression) -> tuple[_Step, ...]:
    steps: list[_Step] = []
    for node in expression.nodes:
        if isinstance(node, Binary):
            steps.append((node, OPERATORS[node.operator], 2))
        elif isinstance(node, Unary):
            steps.append((node, np.negative, 1))
        elif not isinstance(node, Call):
            steps.append((node, None, 0))
        elif node.function in DATE_FUNCTIONS:
            # The step before is this function's column, which must not be read as numbers.
            steps[-1] = node, None, 0
        elif node.function not in FUNCTIONS:
            raise FormulaError(f"{node.label} is a factor, but a number is needed here.")
        elif node.function != "I":
            steps.append((node, FUNCTIONS[node.function], len(node.arguments)))
    return tuple(steps)


def _compute(expression: Expression, source: Source) -> Any:
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for node, operation, count in _steps(expression):
            if operation is None:
                stack.append(_read(node, source))
                continue
            operands = stack[-count:]
            result = operation(*operands)
            finite = np.isfinite(result)
            if np.count_nonzero(finite) < finite.size:
                _allow_only_gaps(node, ~finite, operands)
            stack[-count:] = [result]
    return stack[0]


def _read(leaf: Expression, source: Source) -> Any:
    if isinstance(leaf, Column):
        return source.numbers(leaf.name)
    if isinstance(leaf, Number):
        return float(leaf.value)
    assert isinstance(leaf, Call)
    return date_part(leaf.function, source.days(leaf.columns[0]))


def _allow_only_gaps(node: Expression, faults: Any, operands: list[Any]) -> None:
    for operand in operands:
        faults &= ~np.isnan(operand)
    if np.count_nonzero(faults):
        row = int(np.argmax(faults))
        raise _NotFinite(node, row, [float(x[row] if np.ndim(x) else x) for x in operands])


def _explain(
    whole: Expression, source: Source, node: Expression, row: int, operands: list[float]
) -> str:
    cause, cure = _cause(node, operands)
    part = "it" if node == whole else node.label
    if not node.columns:
        return f"{whole.label} cannot be computed: {part} {cause}."
    inputs = [f"column {x!r} is {source.numbers(x)[row]:.10g}" for x in numeric_columns(node)[:5]]
    inputs = inputs or [f"it reads column {node.columns[0]!r}"]
    return (
        f"{whole.label} cannot be computed in row {source.position(row)}, where "
        f"{' and '.join(inputs)}: {part} {cause}. {cure}"
    )


def _cause(node: Expression, operands: list[float]) -> tuple[str, str]:
    name = node.function if isinstance(node, Call) else getattr(node, "operator", "")
    first, last = operands[0], operands[-1]
    cure = "Correct the value, set it to NaN to mark it as missing, or leave the row out."
    if name in ("log", "log10"):
        return f"takes the log of {'zero' if first == 0 else 'a negative number'}", cure
    if name == "sqrt":
        return "takes the square root of a negative number", cure
    if (name == "/" and last == 0) or (name == "^" and first == 0):
        return "divides by zero", cure
    if name == "^" and first < 0 and not last.is_integer():
        return "takes a fractional power of a negative number", cure
    return "overflows", "Correct the value, or give the column in larger units."
