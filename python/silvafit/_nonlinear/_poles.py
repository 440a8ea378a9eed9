"""Whether a curve divides by zero among its rows."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from .._arrays import Floats
from .._compiled import compiled
from .._errors import ConvergenceWarning, warn
from .._formula import Binary, Call, Expression, Unary, constant
from .._table import Source

_POINTS = 512


@lru_cache(maxsize=256)
def _divisors(expression: Expression) -> tuple[Expression, ...]:
    """The factors of all that it divides by."""
    waiting, found = [], []
    for x in (x for x in expression.nodes if isinstance(x, Binary)):
        if x.operator == "/" or (x.operator == "^" and (constant(x.right) or 0) < 0):
            waiting.append(x.right if x.operator == "/" else x.left)
    while waiting:
        node = waiting.pop()
        if isinstance(node, Binary) and node.operator in ("*", "/", "^"):
            waiting += node.operands[: 1 + (node.operator == "*")]
        elif isinstance(node, Unary) or (
            isinstance(node, Call) and node.function in ("I", "abs", "sqrt")
        ):
            waiting += node.operands
        else:
            found.append(node)
    return tuple(dict.fromkeys(found))


def pole_of(
    expression: Expression, values: Mapping[str, Floats | float], source: Source
) -> Expression | None:
    """A divisor with a parameter whose sign changes over the rows, or between the two rows at the
    ends of some column's range."""
    for divisor in (x for x in _divisors(expression) if values.keys() & set(x.columns)):
        own = compiled(divisor, ())
        columns = [
            np.broadcast_to(values[x.name], source.n) if x.name in values else x.read(source)
            for x in own.inputs
        ]
        ends = [
            [x.argmin(), x.argmax()]
            for x, name in zip(columns, own.inputs, strict=True)
            if name.name not in values
        ]
        columns = [
            np.concatenate([x, *(np.linspace(x[i], x[j], _POINTS) for i, j in ends)])
            for x in columns
        ]
        found = own.program.evaluate(columns, len(columns[0]), np.empty(0), False, False, 1)[0]
        if (found < 0).any() and (found > 0).any():
            return divisor
    return None


def warn_of_pole(
    what: str, expression: Expression, values: Mapping[str, Floats | float], source: Source
) -> None:
    if (divisor := pole_of(expression, values, source)) is not None:
        warn(
            f"the fitted curve of {what} has a pole within the data: {divisor.label} passes "
            "through zero, and predictions near there are wild. Check the rows for outliers, or "
            "keep that divisor positive, as with exp(b) in place of b.",
            ConvergenceWarning,
        )
