"""Recognise expressions that are linear in their parameters, or whose log is.

A parameter may enter as itself or by its log: log(a*d^b) is linear in log a and b.
"""

from collections.abc import Collection
from typing import NamedTuple

from .._formula import Binary, Call, Column, Expression, Unary

# Each parameter with whether it enters by its log; None where the form does not hold.
Roles = frozenset[tuple[str, bool]] | None


class Forms(NamedTuple):
    """How the parameters enter the expression, and how they enter the log of its size."""

    linear: Roles
    log_linear: Roles


_FREE, _NEITHER = Forms(frozenset(), frozenset()), Forms(None, None)


def forms_of(expression: Expression, parameters: Collection[str]) -> Forms:
    def visit(node: Expression, operands: list[Forms]) -> Forms:
        if isinstance(node, Column) and node.name in parameters:
            return Forms(frozenset({(node.name, False)}), frozenset({(node.name, True)}))
        if all(operand == _FREE for operand in operands):
            return _FREE
        if isinstance(node, Binary):
            return _binary(node.operator, *operands)
        return _call(node.function, operands[0]) if isinstance(node, Call) else operands[0]

    return expression.fold(visit)


def _binary(operator: str, left: Forms, right: Forms) -> Forms:
    if operator in ("+", "-"):
        return Forms(_joined(left.linear, right.linear), None)
    if operator in ("*", "/"):
        scaled = right == _FREE or (left == _FREE and operator == "*")
        linear = _joined(left.linear, right.linear) if scaled else None
        return Forms(linear, _joined(left.log_linear, right.log_linear))
    if operator == "^" and _FREE in (left, right):
        return Forms(None, right.linear if left == _FREE else left.log_linear)
    return _NEITHER


def _call(function: str, argument: Forms) -> Forms:
    return {
        "I": argument,
        "exp": Forms(None, argument.linear),
        "sqrt": Forms(None, argument.log_linear),
        "log": Forms(argument.log_linear, None),
        "log10": Forms(argument.log_linear, None),
    }.get(function, _NEITHER)


def _joined(left: Roles, right: Roles) -> Roles:
    if left is None or right is None:
        return None
    both = left | right
    return both if len(dict(both)) == len(both) else None


def without_offset(expression: Expression, parameters: Collection[str]) -> Expression:
    """The expression less any terms added that have no parameter, as 1.3 is in 1.3 + a*d^b."""
    while isinstance(expression, Binary) and expression.operator in ("+", "-"):
        if not any(name in parameters for name in expression.right.columns):
            expression = expression.left
        elif any(name in parameters for name in expression.left.columns):
            break
        else:
            right = expression.right
            expression = right if expression.operator == "+" else Unary("-", right)
    return expression
