"""Arithmetic on columns, as a tree.

A sum of 2,000 names is a tree 2,000 deep, so nothing here recurses: printing, comparing, hashing
and pickling all go through the flat list of `nodes`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from .._errors import FormulaError
from .._native import core
from .._table import Source
from ._tokens import NAME

FUNCTIONS = ("I", "log", "log10", "exp", "sqrt", "sin", "cos", "abs", "pmin", "pmax")
DATE_FUNCTIONS = ("week", "isoweek", "yday", "month", "year")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
PRECEDENCE = {
    "|": 1,
    "&": 2,
    **dict.fromkeys(COMPARISONS, 3),
    "+": 4,
    "-": 4,
    "*": 5,
    "/": 5,
    "^": 7,
}
SIGN_PRECEDENCE = 6
_ATOM_PRECEDENCE = 8

_Result = TypeVar("_Result")


class Expression:
    """A node of the tree. Two expressions are equal when their canonical text is."""

    @property
    def operands(self) -> tuple["Expression", ...]:
        return ()

    @property
    def precedence(self) -> int:
        return _ATOM_PRECEDENCE

    def _write(self, operands: Sequence[str]) -> str:
        raise NotImplementedError

    @cached_property
    def nodes(self) -> tuple["Expression", ...]:
        """Every node of the tree, each after its operands."""
        found: list[Expression] = []
        waiting = [self]
        while waiting:
            found.append(node := waiting.pop())
            waiting.extend(node.operands)
        return tuple(reversed(found))

    def fold(self, combine: Callable[["Expression", list[_Result]], _Result]) -> _Result:
        """Compute upwards: `combine` gets each node with the results for its operands."""
        results: list[_Result] = []
        for node in self.nodes:
            first = len(results) - len(node.operands)
            results[first:] = [combine(node, results[first:])]
        return results[0]

    @cached_property
    def text(self) -> str:
        """Canonical text that parses back to this expression."""
        return self.fold(lambda node, operands: node._write(operands))

    @property
    def label(self) -> str:
        """The name that results show: the text, but for a bare column's backticks."""
        return self.text

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns used, in order and without repeats."""
        return tuple(dict.fromkeys(x.name for x in self.nodes if isinstance(x, Column)))

    @property
    def steps(self) -> list[Any]:
        """The nodes as the core reads them: a number, a name, or [operation, count of operands]."""
        return [
            [_own_field(x), len(x.operands)] if x.operands else _own_field(x) for x in self.nodes
        ]

    @cached_property
    def factor_inside(self) -> "Expression | None":
        return next((x for x in self.nodes if isinstance(x, Call) and x.function == "factor"), None)

    @cached_property
    def _core(self) -> core.Expression:
        return core.Expression(self, ())

    def __eq__(self, other: object) -> bool:
        return self.text == other.text if isinstance(other, Expression) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.text}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, ([(type(x), _own_field(x), len(x.operands)) for x in self.nodes],)


@dataclass(frozen=True, eq=False, repr=False)
class Number(Expression):
    value: float

    @property
    def precedence(self) -> int:
        return SIGN_PRECEDENCE if self.value < 0 else _ATOM_PRECEDENCE

    def _write(self, operands: Sequence[str]) -> str:
        return "pi" if self.value == math.pi else repr(float(self.value)).removesuffix(".0")


@dataclass(frozen=True, eq=False, repr=False)
class Column(Expression):
    name: str

    @property
    def label(self) -> str:
        return self.name

    def _write(self, operands: Sequence[str]) -> str:
        bare = NAME.fullmatch(self.name) and self.name not in ("pi", ".")
        return self.name if bare else f"`{self.name}`"


@dataclass(frozen=True, eq=False, repr=False)
class Call(Expression):
    function: str
    arguments: tuple[Expression, ...]

    @property
    def operands(self) -> tuple[Expression, ...]:
        return self.arguments

    def _write(self, operands: Sequence[str]) -> str:
        return f"{self.function}({', '.join(operands)})"


@dataclass(frozen=True, eq=False, repr=False)
class Unary(Expression):
    """A change of sign: `operator` is "-"."""

    operator: str
    operand: Expression

    @property
    def operands(self) -> tuple[Expression, ...]:
        return (self.operand,)

    @property
    def precedence(self) -> int:
        return SIGN_PRECEDENCE

    def _write(self, operands: Sequence[str]) -> str:
        return self.operator + _enclosed(operands[0], self.operand.precedence < SIGN_PRECEDENCE)


@dataclass(frozen=True, eq=False, repr=False)
class Binary(Expression):
    operator: str
    left: Expression
    right: Expression

    @property
    def operands(self) -> tuple[Expression, ...]:
        return self.left, self.right

    @property
    def precedence(self) -> int:
        return PRECEDENCE[self.operator]

    def _write(self, operands: Sequence[str]) -> str:
        mine = self.precedence
        chains_left = self.operator != "^" and self.operator not in COMPARISONS
        least_left = mine if chains_left else mine + 1
        least_right = SIGN_PRECEDENCE if self.operator == "^" else mine + 1
        left = _enclosed(operands[0], self.left.precedence < least_left)
        right = _enclosed(operands[1], self.right.precedence < least_right)
        space = "" if self.operator in ("^", "*", "/") else " "
        return f"{left}{space}{self.operator}{space}{right}"


def columns_of(expressions: Iterable[Expression]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for x in expressions for name in x.columns))


def numeric_columns(expression: Expression) -> tuple[str, ...]:
    """The columns that are not inside factor() or a date function."""

    def names(node: Expression, operands: list[list[str]]) -> list[str]:
        if isinstance(node, Column):
            return [node.name]
        if isinstance(node, Call) and node.function not in FUNCTIONS:
            return []
        return [name for operand in operands for name in operand]

    return tuple(dict.fromkeys(expression.fold(names)))


def constant(expression: Expression) -> float | None:
    """The value of an expression without columns; None if it has columns or is not finite."""
    if expression.columns:
        return None
    refuse_factors(expression)
    try:
        return float(expression._core.evaluate(Source({"": 0}), (), False, False, 1)[0][0])
    except core.Fault:
        return None


def refuse_factors(expression: Expression) -> None:
    if (inside := expression.factor_inside) is not None:
        raise FormulaError(f"{inside.label} is a factor, but a number is needed here.")


def _enclosed(text: str, needed: bool) -> str:
    return f"({text})" if needed else text


def _own_field(node: Any) -> Any:
    """The value, name, function or operator, which is the first field of every node."""
    return getattr(node, node.__match_args__[0])


def _rebuild(steps: list[tuple[Any, Any, int]]) -> Expression:
    built: list[Expression] = []
    for kind, field, count in steps:
        first = len(built) - count
        operands = built[first:]
        built[first:] = [kind(field, tuple(operands)) if kind is Call else kind(field, *operands)]
    return built[0]
