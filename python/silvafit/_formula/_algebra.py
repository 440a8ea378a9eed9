"""Wilkinson and Rogers's algebra of terms: sums, interactions, nesting and powers."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

from ._expression import Expression
from ._terms import Autoregressive, Fixed, Random, Smooth, Term
from ._tokens import Token, Tokens

MOST_TERMS = 2_000
# Products whose terms mostly repeat can take long without ever reaching the limit on terms.
_MOST_WORK = 250_000


@dataclass(frozen=True)
class Offset:
    expression: Expression

    @property
    def label(self) -> str:
        return f"offset({self.expression.label})"


Item = Term | Offset


def variable_set(variables: Iterable[Expression]) -> frozenset[str]:
    return frozenset(variable.text for variable in variables)


def _identity(item: Item) -> Hashable:
    """What stays the same however a term's variables are ordered."""
    if isinstance(item, Fixed):
        return variable_set(item.variables)
    if isinstance(item, Random):
        slopes = frozenset(map(_identity, item.slopes))
        return variable_set(item.group), item.intercept, slopes, item.correlated
    if isinstance(item, Autoregressive):
        return item.time, variable_set(item.by)
    return item


@dataclass
class TermSet:
    """Terms in the order written. `intercept` is None until a 0 or a 1 is met."""

    items: dict[Hashable, Item] = field(default_factory=dict)
    intercept: bool | None = None

    @classmethod
    def of(cls, *items: Item) -> "TermSet":
        return cls({_identity(item): item for item in items})


class Algebra:
    """The operators of a right side, within limits. `at` is the token that an error points to."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._work = 0

    def add(self, left: TermSet, right: TermSet, at: Token) -> TermSet:
        """Extends `left` in place, so that a long sum takes linear time."""
        for identity, item in right.items.items():
            left.items.setdefault(identity, item)
        left.intercept = _latest(left, right)
        self._check_size(left, at)
        return left

    def remove(self, left: TermSet, right: TermSet, at: Token) -> TermSet:
        for identity, item in right.items.items():
            if isinstance(item, Offset):
                raise self._tokens.error("to subtract an offset, write + offset(-x)", at)
            left.items.pop(identity, None)
        if right.intercept is not None:
            left.intercept = not right.intercept
        return left

    def interact(self, left: TermSet, right: TermSet, at: Token) -> TermSet:
        """a:b"""
        result = TermSet(intercept=_latest(left, right))
        seconds = self._fixed(right, at)
        for first in self._fixed(left, at):
            for second in seconds:
                variables = first.variables + second.variables
                self._work += len(variables)
                if (identity := variable_set(variables)) not in result.items:
                    result.items[identity] = Fixed(tuple({x.text: x for x in variables}.values()))
                self._check_size(result, at)
        return result

    def cross(self, left: TermSet, right: TermSet, at: Token) -> TermSet:
        """a*b = a + b + a:b"""
        interactions = self.interact(left, right, at)
        return self.add(self.add(left, right, at), interactions, at)

    def nest(self, left: TermSet, right: TermSet, at: Token) -> TermSet:
        """(a + b)/c = a + b + a:b:c"""
        return self.add(left, self.within(right, left, at), at)

    def within(self, inner: TermSet, outer: TermSet, at: Token) -> TermSet:
        """c %in% (a + b) = a:b:c"""
        variables = [x for term in self._fixed(outer, at) for x in term.variables]
        self._work += len(variables)
        return self.interact(TermSet.of(Fixed(tuple(dict.fromkeys(variables)))), inner, at)

    def power(self, base: TermSet, exponent: int, at: Token) -> TermSet:
        """(a + b + c)^2 = a + b + c + a:b + a:c + b:c"""
        result = TermSet(dict(base.items), base.intercept)
        for _ in range(exponent - 1):
            size = len(result.items)
            if len(self.cross(result, base, at).items) == size:
                break
        return result

    def _fixed(self, operand: TermSet, at: Token) -> list[Fixed]:
        if not operand.items:
            raise self._tokens.error(
                f"{at.text!r} joins terms, not numbers. For arithmetic, use I(), as in I(1/d)", at
            )
        for item in operand.items.values():
            if not isinstance(item, Fixed):
                raise self._tokens.error(
                    f"{item.label} cannot be part of an interaction. {_cure(item)}", at
                )
        return [item for item in operand.items.values() if isinstance(item, Fixed)]

    def _check_size(self, terms: TermSet, at: Token) -> None:
        if len(terms.items) > MOST_TERMS:
            problem = f"the formula expands to more than {MOST_TERMS:,} terms"
        elif self._work > _MOST_WORK:
            problem = "the formula has too many products of terms to expand"
        else:
            return
        raise self._tokens.error(f"{problem}. Write only the interactions that you need", at)


def _latest(left: TermSet, right: TermSet) -> bool | None:
    return left.intercept if right.intercept is None else right.intercept


def _cure(item: Item) -> str:
    if isinstance(item, Smooth):
        return "Write s(x, by=g) for a curve that varies with g, or te(x, z) for a surface"
    if isinstance(item, Random):
        return "Write (1 + x | g) for a random slope, or (1 | a:b) for combined groups"
    if isinstance(item, Autoregressive):
        return "Write ar1(t, by=g) for a series in each group"
    return "Put the arithmetic inside it, as in offset(2*x)"
