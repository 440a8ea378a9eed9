"""Arithmetic on columns, as a tree.

A sum of 2,000 names is a tree 2,000 deep, so nothing here recurses: printing, comparing, hashing
and pickling all go through the flat list of `nodes`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from .._errors import FormulaError
from .._native import core
from .._table import Source
from ._tokens import NAME

DATE_FUNCTIONS = ("week", "isoweek", "yday", "month", "year", "as.Date")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
TRUTHS = {"TRUE": 1.0, "True": 1.0, "FALSE": 0.0, "False": 0.0}
PRECEDENCE = {
    "|": 1,
    "&": 2,
    **dict.fromkeys(COMPARISONS, 4),
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    **dict.fromkeys(("%in%", "%%", "%/%"), 7),
    "^": 9,
}
NOT_PRECEDENCE, SIGN_PRECEDENCE, _ATOM_PRECEDENCE = 3, 8, 10
_MOST_NODES = 100_000

_Result = TypeVar("_Result")


class Expression:
    """A node of the tree. Two expressions are equal when their canonical text is."""

    @property
    def operands(self) -> tuple["Expression", ...]:
        return ()

    def over(self, operands: Sequence["Expression"]) -> "Expression":
        """The same node with other operands."""
        return self

    @property
    def precedence(self) -> int:
        return _ATOM_PRECEDENCE

    @property
    def is_factor(self) -> bool:
        """Whether it is one whatever its columns hold."""
        return False

    @property
    def is_logical(self) -> bool:
        """Whether R would give TRUE or FALSE, where this gives 1 or 0."""
        return False

    @property
    def levels(self) -> tuple[str, ...]:
        """The names of its values 0, 1, ..., for a factor whose levels are not those numbers."""
        return ()

    @property
    def model_columns(self) -> tuple["Expression", ...]:
        """What it stands for in a term: itself, unless it is a basis."""
        return (self,)

    @property
    def covariate(self) -> "Expression":
        """What its `model_columns` are functions of."""
        return self

    def _write(self, operands: Sequence[str]) -> str:
        raise NotImplementedError

    def _show(self, operands: Sequence[str]) -> str:
        return self._write(operands)

    def _plain(self, operands: Sequence["Expression"]) -> "Expression":
        return self.over(operands)

    def _step(self) -> Any:
        raise NotImplementedError

    @cached_property
    def nodes(self) -> tuple["Expression", ...]:
        """Every node of the tree, each after its operands."""
        found: list[Expression] = []
        waiting = [self]
        while waiting:
            found.append(node := waiting.pop())
            waiting.extend(node.operands)
            if len(found) > _MOST_NODES:
                raise FormulaError(
                    f"an expression takes over {_MOST_NODES:,} steps. Compute a part as a column."
                )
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

    @cached_property
    def label(self) -> str:
        """The name that results show: the text, but for a bare column's backticks and for what was
        learnt from the rows."""
        shown = self.fold(lambda node, operands: node._show(operands))
        bare = [x.name for x in self.nodes[:1] if isinstance(x, Column) and x.text == shown]
        return bare[0] if bare else shown

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns used, in order and without repeats."""
        return tuple(dict.fromkeys(x.name for x in self.nodes if isinstance(x, Column)))

    @cached_property
    def plain(self) -> "Expression":
        """The same in the core's operations alone."""
        return self.fold(lambda node, operands: node._plain(operands))

    @property
    def steps(self) -> list[Any]:
        """Its plain nodes as the core reads them: a number, a name, ["label", text], or
        [operation, count of operands]."""
        return [x._step() for x in self.plain.nodes]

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
        return _rebuild, ([(type(x), _own_fields(x), len(x.operands)) for x in self.nodes],)


@dataclass(frozen=True, eq=False, repr=False)
class Number(Expression):
    """`spelling` is that of a truth value or a date."""

    value: float
    spelling: str = ""

    @property
    def precedence(self) -> int:
        return SIGN_PRECEDENCE if self.value < 0 else _ATOM_PRECEDENCE

    def _write(self, operands: Sequence[str]) -> str:
        digits = "pi" if self.value == math.pi else repr(float(self.value)).removesuffix(".0")
        return self.spelling or digits

    def _step(self) -> Any:
        return self.value


@dataclass(frozen=True, eq=False, repr=False)
class Column(Expression):
    name: str

    def _write(self, operands: Sequence[str]) -> str:
        bare = NAME.fullmatch(self.name) and self.name not in ("pi", ".", *TRUTHS)
        return self.name if bare else f"`{self.name}`"

    def _step(self) -> Any:
        return self.name


class Option(NamedTuple):
    """A constant argument, with its `text` as it was written, by name or not."""

    name: str
    value: Any
    text: str


@dataclass(frozen=True, eq=False, repr=False)
class Call(Expression):
    """`learnt` is what it took from the fitted rows. It is empty if the call itself came of them,
    and was not written."""

    function: str
    arguments: tuple[Expression, ...]
    options: tuple[Option, ...] = ()
    learnt: tuple[float, ...] | None = None

    @property
    def operands(self) -> tuple[Expression, ...]:
        return self.arguments

    def over(self, operands: Sequence[Expression]) -> Expression:
        return replace(self, arguments=tuple(operands))

    def option(self, name: str, default: Any = None) -> Any:
        return next((x.value for x in self.options if x.name == name), default)

    def _write(self, operands: Sequence[str]) -> str:
        learnt = [] if self.learnt is None else [f"learnt=c({', '.join(map(repr, self.learnt))})"]
        return self._called(*operands, *(x.text for x in self.options), *learnt)

    def _show(self, operands: Sequence[str]) -> str:
        return self._called(*operands, *(x.text for x in self.options))

    def _called(self, *arguments: str) -> str:
        return f"{self.function}({', '.join(arguments)})"

    def _step(self) -> Any:
        return [self.function, len(self.arguments)]


@dataclass(frozen=True, eq=False, repr=False)
class OfOne(Expression):
    """An operator with one operand."""

    operator: str
    operand: Expression

    @property
    def operands(self) -> tuple[Expression, ...]:
        return (self.operand,)

    def over(self, operands: Sequence[Expression]) -> Expression:
        return replace(self, operand=operands[0])

    def _write(self, operands: Sequence[str]) -> str:
        return self.operator + enclosed(operands[0], self.operand.precedence < SIGN_PRECEDENCE)


class Unary(OfOne):
    """A change of sign: `operator` is "-"."""

    @property
    def precedence(self) -> int:
        return SIGN_PRECEDENCE

    def _step(self) -> Any:
        return [self.operator, 1]


class Not(OfOne):
    @property
    def precedence(self) -> int:
        return NOT_PRECEDENCE

    @property
    def is_logical(self) -> bool:
        return True

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        return Binary("==", operands[0], Number(0.0))


@dataclass(frozen=True, eq=False, repr=False)
class Binary(Expression):
    operator: str
    left: Expression
    right: Expression

    @property
    def operands(self) -> tuple[Expression, ...]:
        return self.left, self.right

    def over(self, operands: Sequence[Expression]) -> Expression:
        return Binary(self.operator, *operands)

    @property
    def precedence(self) -> int:
        return PRECEDENCE[self.operator]

    @property
    def is_logical(self) -> bool:
        return self.precedence < PRECEDENCE["+"]

    def _write(self, operands: Sequence[str]) -> str:
        mine = self.precedence
        chains_left = self.operator != "^" and self.operator not in COMPARISONS
        least_left = mine if chains_left else mine + 1
        least_right = SIGN_PRECEDENCE if self.operator == "^" else mine + 1
        left = enclosed(operands[0], self.left.precedence < least_left)
        right = enclosed(operands[1], self.right.precedence < least_right)
        space = "" if self.operator in ("^", "*", "/") else " "
        return f"{left}{space}{self.operator}{space}{right}"

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        if self.operator != "%/%":
            return self.over(operands)
        multiple = Binary("-", operands[0], Binary("%%", *operands))
        return Call("round", (Binary("/", multiple, operands[1]), Number(0.0)))

    def _step(self) -> Any:
        return [self.operator, 2]


def columns_of(expressions: Iterable[Expression]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for x in expressions for name in x.columns))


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
    if expression.is_factor:
        raise FormulaError(f"{expression.label} is a factor, but a number is needed here.")


def enclosed(text: str, needed: bool) -> str:
    return f"({text})" if needed else text


def _own_fields(node: Any) -> dict[str, Any]:
    """With None for the operands."""
    operands = "arguments", "operand", "left", "right"
    return {x: None if x in operands else getattr(node, x) for x in node.__match_args__}


def _rebuild(steps: list[tuple[Any, dict[str, Any], int]]) -> Expression:
    built: list[Expression] = []
    for kind, fields, count in steps:
        first = len(built) - count
        built[first:] = [kind(**fields).over(built[first:])]
    return built[0]
