"""R's functions that are more than one of the core's operations: their options, and their plain
arithmetic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, ClassVar

from .._errors import DataError
from .._table import level_name
from ._expression import (
    DATE_FUNCTIONS,
    PRECEDENCE,
    Binary,
    Call,
    Column,
    Expression,
    Number,
    OfOne,
    enclosed,
)
from ._tokens import in_quotes

MOST_VALUES = 200


@dataclass(frozen=True, eq=False, repr=False)
class Text(Expression):
    """A label, which only ifelse() gives."""

    value: str

    @property
    def is_factor(self) -> bool:
        return True

    def _write(self, operands: Sequence[str]) -> str:
        return in_quotes(self.value)


@dataclass(frozen=True, eq=False, repr=False)
class Among(OfOne):
    """x %in% c(...), or a column's == or != with a label. `spelling` is that of the values."""

    values: tuple[Any, ...]
    spelling: str

    @property
    def precedence(self) -> int:
        return PRECEDENCE[self.operator]

    @property
    def is_logical(self) -> bool:
        return True

    @property
    def labels(self) -> list[str]:
        return [x for x in self.values if isinstance(x, str)]

    def _write(self, operands: Sequence[str]) -> str:
        left = enclosed(operands[0], self.operand.precedence <= self.precedence)
        return f"{left} {self.operator} {self.spelling}"

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        found = joined("|", [_equal(operands[0], x) for x in self.values])
        return Binary("==", found, Number(0.0)) if self.operator == "!=" else found


class _Label(Among):
    """The core's test of one label."""

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        return self

    def _step(self) -> Any:
        return ["label", self.values[0]]


def _equal(x: Expression, value: Any) -> Expression:
    if isinstance(value, str):
        return _Label("==", x, (value,), in_quotes(value))
    return Binary("==", x, Number(float(value)))


def joined(operator: str, operands: Sequence[Expression]) -> Expression:
    return reduce(partial(Binary, operator), operands)


def flattened(value: Any) -> tuple[Any, ...]:
    return sum(map(flattened, value), ()) if isinstance(value, tuple) else (value,)


def is_whole(value: Any, least: int, most: int) -> bool:
    return isinstance(value, float) and value.is_integer() and least <= value <= most


def is_finite(value: Any) -> bool:
    return isinstance(value, float) and math.isfinite(value)


def check_values(x: Expression, values: tuple[Any, ...]) -> str | None:
    """What is wrong with looking for x among these."""
    if not 0 < len(values) <= MOST_VALUES:
        return f"give from 1 to {MOST_VALUES} values"
    if not all(isinstance(value, str) for value in values):
        sound = all(isinstance(value, bool) or is_finite(value) for value in values)
        return None if sound else "give either numbers or labels in quotes"
    return None if isinstance(x, Column) else f"only a column has labels, and not {x.label}"


class Function(Call):
    """It has `count` arguments, and then its `OPTIONS`, in order or by name."""

    OPTIONS: ClassVar[tuple[str, ...]] = ()
    count: ClassVar[int] = 1
    takes_factors: ClassVar[bool] = False

    def problem(self) -> str | None:
        """What is wrong with its arguments."""
        return None

    def learnt_size(self) -> int:
        return 0


class Renamed(Function):
    NAMES: ClassVar = {"as.numeric": "I", "as.double": "I", "as.integer": "trunc"}

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        return Call(self.NAMES[self.function], tuple(operands))


class Logarithm(Function):
    """To a base. Its `function` is among `NAMES`, or else "logb", and never the natural one's."""

    OPTIONS = ("base",)
    NAMES: ClassVar = {2: "log2", 10: "log10"}

    def problem(self) -> str | None:
        sound = is_finite(base := self.option("base")) and base > 0 and base != 1
        return None if sound else "the base of a log must be positive, and not 1"

    def _called(self, *arguments: str) -> str:
        return f"log({', '.join(arguments)})"

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        if (base := self.option("base")) in self.NAMES:
            return Call(self.function, tuple(operands))
        return Binary("/", Call("log", tuple(operands)), Number(math.log(base)))


class Rounded(Function):
    OPTIONS = ("digits",)

    @property
    def _digits(self) -> Any:
        return self.option("digits", 0.0 if self.function == "round" else 6.0)

    def problem(self) -> str | None:
        least = -22 if self.function == "round" else 1
        sound = is_whole(self._digits, least, 22)
        return None if sound else f"digits must be a whole number from {least} to 22"

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        return Call(self.function, (*operands, Number(self._digits)))


class Days(Function):
    """as.Date(): days since 1970-01-01."""

    def problem(self) -> str | None:
        x = self.arguments[0]
        sound = isinstance(x, Column) or (isinstance(x, Number) and x.spelling)
        return None if sound else 'as.Date() takes a column of dates, or one such as "2024-04-03"'

    def _show(self, operands: Sequence[str]) -> str:
        return operands[0] if self.learnt == () else super()._show(operands)

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        return self if self.columns else operands[0]


class Logical(Function):
    """as.logical(), which a comparison that stands as a term implies."""

    @property
    def is_factor(self) -> bool:
        return True

    @property
    def levels(self) -> tuple[str, ...]:
        return "False", "True"

    def _show(self, operands: Sequence[str]) -> str:
        return f"({operands[0]})" if self.learnt == () else super()._show(operands)

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        x = operands[0]
        return x if x.is_logical else Binary("!=", x, Number(0.0))


class Choice(Function):
    """ifelse(), of numbers or of labels."""

    count, takes_factors = 3, True

    def problem(self) -> str | None:
        test, *branches = self.arguments
        if test.is_factor:
            return f"{test.label} is a factor, but a number is needed here"
        labels = all(isinstance(x, Text | Choice) and x.is_factor for x in branches)
        if labels or not any(x.is_factor for x in branches):
            return None
        return "ifelse() chooses between two numbers, or between two labels in quotes"

    @cached_property
    def is_factor(self) -> bool:
        return self.arguments[1].is_factor

    @property
    def levels(self) -> tuple[str, ...]:
        texts = {x.value for x in self.nodes if isinstance(x, Text)}
        return tuple(sorted(texts)) if self.is_factor else ()

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        return _coded(self, self.levels) if self.is_factor else _chosen(*operands)


def _coded(x: Expression, levels: tuple[str, ...]) -> Expression:
    if isinstance(x, Text):
        return Number(float(levels.index(x.value)))
    test, yes, no = x.operands
    return _chosen(test.plain, _coded(yes, levels), _coded(no, levels))


def _chosen(test: Expression, yes: Expression, no: Expression) -> Expression:
    otherwise = Binary("==", test, Number(0.0))
    return Binary("+", Call("when", (test, yes)), Call("when", (otherwise, no)))


class AsFactor(Function):
    """factor() and its other names. Without `labels` it only puts levels in order."""

    OPTIONS: ClassVar[tuple[str, ...]] = ("levels", "labels")
    takes_factors = True

    @property
    def is_factor(self) -> bool:
        return True

    @property
    def listed(self) -> tuple[Any, ...]:
        default = (False, True) if self.labels and self.arguments[0].is_logical else ()
        return flattened(self.option("levels", default))

    @property
    def labels(self) -> list[str]:
        return [level_name(x) for x in flattened(self.option("labels", ()))]

    @property
    def levels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.labels)) or self.arguments[0].levels

    def problem(self) -> str | None:
        x = self.arguments[0]
        if not self.labels:
            return None
        if len(self.labels) != len(self.listed) or x.is_factor:
            return "labels= needs levels=, with a value of the column for each label"
        return check_values(x, self.listed)

    def first(self, found: Sequence[str]) -> list[str]:
        """The levels that go before the others."""
        logical = self.arguments[0].is_logical
        return [level_name(float(x) if logical and isinstance(x, bool) else x) for x in self.listed]

    def check_levels(self, found: Sequence[str]) -> None:
        listed = self.first(found)
        if listed and (absent := [x for x in found if x not in listed]):
            raise DataError(
                f"{self.label} does not list the level {absent[0]!r}. Add it, or leave its rows "
                "out."
            )

    def _plain(self, operands: Sequence[Expression]) -> Expression:
        if not self.labels:
            return Call("factor", tuple(operands))
        codes = {x: self.levels.index(y) for x, y in zip(self.listed, self.labels, strict=True)}
        terms = [Binary("*", Number(k + 1.0), _equal(operands[0], x)) for x, k in codes.items()]
        return joined("+", [Number(-1.0), *terms])


class Relevel(AsFactor):
    """As in R, a number is a level's place, from 1."""

    OPTIONS = ("ref",)

    def problem(self) -> str | None:
        sound = isinstance(ref := self.option("ref"), str | bool) or is_finite(ref)
        return None if sound else 'relevel() needs one level, as in relevel(clone, ref="I214")'

    def first(self, found: Sequence[str]) -> list[str]:
        if not isinstance(ref := self.option("ref"), float):
            return [level_name(ref)]
        return [found[int(ref) - 1]] if is_whole(ref, 1, len(found)) else []

    def check_levels(self, found: Sequence[str]) -> None:
        if not set(self.first(found)) & set(found):
            counted = isinstance(self.option("ref"), float)
            raise DataError(
                f"the ref of {self.label} is not a level. The levels are "
                f"{', '.join(map(repr, found[:12]))}{', ...' * (len(found) > 12)}."
                + " A number counts them from 1, as in R: put a name in quotes."
                * counted
            )


class _Angle(Function):
    count = 2


# The core's own operations of one number are plain calls.
FUNCTIONS: dict[str, type[Function]] = {
    **dict.fromkeys(("I", "log", "log10", "log2", "log1p", "exp", "expm1", "sqrt"), Function),
    **dict.fromkeys(("abs", "sign", "floor", "ceiling", "trunc", "pmin", "pmax"), Function),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "plogis", "qlogis"), Function),
    **dict.fromkeys(("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"), Function),
    **dict.fromkeys(DATE_FUNCTIONS, Function),
    **dict.fromkeys(Renamed.NAMES, Renamed),
    **dict.fromkeys(("round", "signif"), Rounded),
    **dict.fromkeys(("factor", "as.factor", "as.character"), AsFactor),
    "atan2": _Angle,
    "as.Date": Days,
    "as.logical": Logical,
    "ifelse": Choice,
    "relevel": Relevel,
}


def reads_numbers(node: Expression) -> bool:
    """False if it takes its operands as labels or dates, or makes a factor of them."""
    dated = isinstance(node, Call) and node.function in DATE_FUNCTIONS
    return not (dated or node.is_factor or (isinstance(node, Among) and node.labels))


def numeric_columns(expression: Expression) -> tuple[str, ...]:
    """The columns that are not inside a factor or a date function, nor compared with a label."""

    def names(node: Expression, operands: list[list[str]]) -> list[str]:
        if isinstance(node, Column):
            return [node.name]
        return [name for operand in operands for name in operand] if reads_numbers(node) else []

    return tuple(dict.fromkeys(expression.fold(names)))
