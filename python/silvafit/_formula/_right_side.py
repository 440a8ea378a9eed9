"""Parse the right side of a formula.

sum         = ["+" | "-"] product {("+" | "-") product} | comparison
product     = within {("*" | "/") within}
within      = interaction {"%in%" interaction}
interaction = power {":" power}
power       = atom ["^" whole number]
atom        = 0 | 1 | "." | variable ["%in%" values] | smooth | ar1 | offset
            | "(" sum [("|" | "||") groups] ")"
"""

from itertools import pairwise

from ._algebra import Algebra, Offset, TermSet
from ._arithmetic import (
    SMOOTHS,
    at_membership,
    read_grouping,
    read_membership,
    read_number,
    read_variable,
    require_columns,
)
from ._expression import COMPARISONS, PRECEDENCE, Column, Expression
from ._functions import Logical
from ._smooths import read_arguments, read_smooth
from ._terms import Autoregressive, Fixed, Random
from ._tokens import Token, Tokens

_MOST_NESTED_GROUPS = 50
_TESTS = frozenset((*COMPARISONS, "&", "!"))


class RightSide:
    """With a list for `dots`, it notes each "." there, and reads it as two unknown terms."""

    def __init__(self, tokens: Tokens, dots: list[Token] | None = None) -> None:
        self._dots = dots
        self.variables: list[Expression] = []
        self._tokens = tokens
        self._algebra = Algebra(tokens)

    def sum(self) -> TermSet:
        if comparison := self._comparison():
            return comparison
        terms = TermSet()
        if self._tokens.peek().kind not in ("+", "-"):
            terms = self._product()
        while sign := self._tokens.accept("+", "-"):
            # "a + -1" is common in R, and in formulas that a program has joined.
            sign = (sign.kind == "+" and self._tokens.accept("-")) or sign
            combine = self._algebra.add if sign.kind == "+" else self._algebra.remove
            terms = combine(terms, self._product(), sign)
        return terms

    def _comparison(self) -> TermSet | None:
        """One that fills a parenthesis, the right side, or the left of a random term's bar."""
        tokens, kinds = self._tokens, self._tokens.outer_kinds()
        bar = next((k for k, kind in enumerate(kinds) if kind in ("|", "||")), len(kinds))
        left, right = set(kinds[:bar]), set(kinds[bar:])
        either = all(side & {*_TESTS, "%in%"} for side in (left, right))
        if not either and not left & _TESTS:
            return None
        span = kinds if either else kinds[:bar]
        joins = (b in "+-*/:" and a not in COMPARISONS for a, b in pairwise(span))
        if span[-1] != ")" and any(joins):
            raise tokens.error(
                "R would take all of this as one comparison. Put the comparison in parentheses, "
                "as in x + (d > 20), or inside I() for a number"
            )
        start = tokens.peek()
        test = read_number(tokens, PRECEDENCE["|" if either else "&"])
        return _logical(require_columns(tokens, test, start))

    def _product(self) -> TermSet:
        terms = self._within()
        while operator := self._tokens.accept("*", "/"):
            combine = self._algebra.cross if operator.kind == "*" else self._algebra.nest
            terms = combine(terms, self._within(), operator)
        return terms

    def _within(self) -> TermSet:
        terms = self._interaction()
        while operator := self._tokens.accept("%in%"):
            terms = self._algebra.within(terms, self._interaction(), operator)
        return terms

    def _interaction(self) -> TermSet:
        terms = self._power()
        while colon := self._tokens.accept(":"):
            terms = self._algebra.interact(terms, self._power(), colon)
        return terms

    def _power(self) -> TermSet:
        tokens = self._tokens
        base = self._atom()
        caret = tokens.accept("^")
        if caret is None:
            return base
        exponent = tokens.peek()
        items = list(base.items.values())
        if len(items) == 1 and isinstance(items[0], Fixed):
            power = items[0].variables[-1].text
            power += "^" + (exponent.text if exponent.kind == "number" else "p")
            raise tokens.error(
                f"'^' crosses terms in a formula. For a power, write I({power})", caret
            )
        if exponent.kind != "number" or not _is_count(float(exponent.text)):
            raise tokens.error(
                "the power of a sum of terms must be a whole number, 1 or more. For arithmetic, "
                "use I()"
            )
        return self._algebra.power(base, int(float(tokens.take().text)), caret)

    def _atom(self) -> TermSet:
        tokens = self._tokens
        if tokens.peek().kind == "number":
            return self._intercept(tokens.take())
        if tokens.accept("("):
            return self._parenthesis()
        if tokens.at_call(*SMOOTHS):
            return TermSet.of(read_smooth(tokens))
        if tokens.at_call("ar1"):
            return TermSet.of(self._autoregressive())
        if tokens.at_call("offset"):
            return TermSet.of(self._offset())
        if tokens.peek().kind not in ("name", "quoted"):
            raise tokens.unexpected("a term")
        if tokens.peek()[:2] == ("name", ".") and self._dots is not None:
            self._dots.append(tokens.take())
            return TermSet.of(Fixed((Column("`"),)), Fixed((Column("``"),)))
        self.variables.append(variable := read_variable(tokens))
        if at_membership(tokens):
            return _logical(read_membership(tokens, variable))
        return TermSet.of(Fixed((variable,)))

    def _intercept(self, number: Token) -> TermSet:
        if float(number.text) not in (0, 1):
            raise self._tokens.error(
                "only 0 and 1 stand alone in a formula. For arithmetic, use I(), as in I(2*d); "
                "put a name that is a number in backticks",
                number,
            )
        return TermSet(intercept=float(number.text) == 1)

    def _parenthesis(self) -> TermSet:
        with self._tokens.nested():
            terms = self.sum()
            if bar := self._tokens.accept("|", "||"):
                terms = self._random(terms, bar)
        self._tokens.expect(")", "'+' or ')'")
        return terms

    def _random(self, effects: TermSet, bar: Token) -> TermSet:
        tokens = self._tokens
        intercept, slopes = effects.intercept is not False, self._slopes(effects, bar)
        if not intercept and not slopes:
            raise tokens.error("this random term has no effects. Write (1 | g) or (0 + x | g)", bar)
        groups = [read_grouping(tokens)]
        if groups[0][0].is_logical and any(isinstance(x.variables[0], Logical) for x in slopes):
            raise tokens.error("for 'or', write (x < 1 | x > 2), without inner parentheses", bar)
        while slash := tokens.accept("/"):
            groups.append(tuple(dict.fromkeys(groups[-1] + read_grouping(tokens))))
            if len(groups) > _MOST_NESTED_GROUPS:
                raise tokens.error(f"groups are nested more than {_MOST_NESTED_GROUPS} deep", slash)
        if tokens.peek().kind in ("+", "*"):
            raise tokens.error(
                "a random term has one grouping. Write (1 | a) + (1 | b) for crossed groups, "
                "(1 | a/b) for nested ones, or (1 | a:b) for their combinations"
            )
        return TermSet.of(*(Random(x, intercept, slopes, bar.kind == "|") for x in groups))

    def _slopes(self, effects: TermSet, bar: Token) -> tuple[Fixed, ...]:
        for item in effects.items.values():
            if not isinstance(item, Fixed):
                raise self._tokens.error(
                    f"{item.label} cannot be a random slope. Make it a term of its own; for a "
                    "random curve in each group, write s(x, by=g, random=True)",
                    bar,
                )
        return tuple(item for item in effects.items.values() if isinstance(item, Fixed))

    def _autoregressive(self) -> Autoregressive:
        arguments = read_arguments(self._tokens, ("by",))
        if len(arguments.covariates) != 1:
            raise arguments.error("ar1() takes one time, as in ar1(week(date)) or ar1(t, by=g)")
        return Autoregressive(arguments.covariates[0], arguments.by)

    def _offset(self) -> Offset:
        self._tokens.take()
        self._tokens.expect("(")
        with self._tokens.nested():
            expression = read_number(self._tokens)
        self._tokens.expect(")")
        return Offset(expression)


def _logical(test: Expression) -> TermSet:
    return TermSet.of(Fixed((Logical("as.logical", (test,), (), ()),)))


def _is_count(value: float) -> bool:
    return value >= 1 and value.is_integer()
