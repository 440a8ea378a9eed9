"""From text to a formula, a relation with named parameters, an expression or a grouping."""

import re
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from .._errors import DataWarning, FormulaError, warn
from .._table import unknown_column
from ._algebra import Offset, variable_set
from ._arithmetic import read_expression, read_grouping, read_number, require_columns
from ._expression import COMPARISONS, PRECEDENCE, Binary, Call, Column, Expression, columns_of
from ._right_side import RightSide
from ._terms import Fixed, Formula, Random, Smooth, Term
from ._tokens import Token, Tokens

_EXAMPLE = "mass ~ a*dbh^b"
_DOT = re.compile(r"(?<![\w.])\.(?![\w.])")


def parse(text: str, names: Callable[[], Sequence[str]] | None = None) -> Formula:
    """A model formula, such as "stem + branch ~ s(d) + (1 | plot)". `names` gives the table's, if a
    "." needs them."""
    text = _as_text(text, "a formula", "mass ~ s(dbh)")
    return _without_dots(text, names) if names and _DOT.search(text) else _parse(text)


def _without_dots(text: str, names_of_table: Callable[[], Sequence[str]]) -> Formula:
    """With every column that is not on the left written out."""
    tokens, dots = Tokens(text), list[Token]()
    left, right = columns_of(_read_responses(tokens)), RightSide(tokens, dots)
    right.sum()
    if not dots:
        return _parse(text)
    names = names_of_table()
    if absent := [x for x in columns_of(right.variables) if x not in names]:
        raise unknown_column(absent[0], names)
    others = [x for x in names if x not in left]
    if not others:
        raise tokens.error("the table has no other column for '.' to stand for", dots[0])
    if odd := [x for x in others if not x or "`" in x]:
        raise tokens.error(f"no formula can name the column {odd[0]!r}. Drop or rename it", dots[0])
    terms = " + ".join(Column(x).text for x in others)
    for dot in reversed(dots):
        before, after = text[: dot.start], text[dot.start + 1 :]
        summed = before.rstrip()[-1] in "~+" and after.lstrip()[:1] in "+-"
        text = before + (terms if summed else f"({terms})") + after
    formula = _parse(text)
    fixed = {x for term in formula.terms if isinstance(term, Fixed) for x in term.variables}
    groups = [x for term in formula.terms if isinstance(term, Random) for x in term.group]
    if both := [x.text for x in groups if x in fixed and x not in right.variables]:
        warn(
            f"as in R, '.' makes the group {both[0]} a fixed term too. Write . - {both[0]} to "
            f"leave that out, or . + {both[0]} to keep it.",
            DataWarning,
        )
    return formula


def parse_expression(text: str) -> Expression:
    """Arithmetic and comparisons on columns, such as "1/Dbh^4"."""
    return _parse_expression(_as_text(text, "an expression", "1/dbh^4"))


def parse_grouping(text: str) -> tuple[Expression, ...]:
    """Variables to be crossed, such as "summer:I(storage > 30)"."""
    return _parse_grouping(_as_text(text, "a grouping", "site:block"))


def _as_text(text: object, what: str, example: str) -> str:
    if not isinstance(text, str):
        raise FormulaError(f"{what} is text, such as {example!r}, not {type(text).__name__}.")
    return text


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    tokens = Tokens(text)
    responses = _read_responses(tokens)
    right = RightSide(tokens).sum()
    tokens.expect("end", "'+' or the end")
    items = right.items.values()
    offsets = tuple(item.expression for item in items if isinstance(item, Offset))
    terms = tuple(item for item in items if not isinstance(item, Offset))
    _refuse_overlaps(terms)
    _refuse_response_as_predictor(responses, terms)
    return Formula(text, responses, right.intercept is not False, offsets, terms)


@lru_cache(maxsize=256)
def _parse_expression(text: str) -> Expression:
    tokens = Tokens(text)
    expression = read_expression(tokens)
    tokens.expect("end", "an operator or the end")
    return expression


@lru_cache(maxsize=256)
def _parse_grouping(text: str) -> tuple[Expression, ...]:
    tokens = Tokens(text)
    variables = read_grouping(tokens)
    tokens.expect("end", "':' or the end")
    return variables


def _read_responses(tokens: Tokens) -> tuple[Expression, ...]:
    if tokens.peek().kind in ("~", "end"):
        raise tokens.error("a formula starts with its response, as in mass ~ s(dbh)")
    responses: dict[Expression, None] = {}
    kinds = tokens.outer_kinds()
    compares = "~" in kinds and set(kinds[: kinds.index("~")]) & {*COMPARISONS, "!"}
    least = PRECEDENCE["|" if compares else "*"]
    while not responses or tokens.accept("+"):
        start = tokens.peek()
        response = require_columns(tokens, read_number(tokens, least), start)
        if response in responses:
            raise tokens.error(f"the response {response.label} is given twice", start)
        several = bool(responses) or tokens.peek().kind == "+"
        if several and not isinstance(response, Column):
            raise tokens.error(
                f"components must add up, so {response.label} cannot be among several responses. "
                "Fit it alone, or write I(...) round a sum that is one response",
                start,
            )
        responses[response] = None
    if tokens.peek().kind == "-":
        raise tokens.error("for a difference as the response, write I(a - b)")
    tokens.expect("~", "'~' after the response")
    return tuple(responses)


def _refuse_overlaps(terms: tuple[Term, ...]) -> None:
    owners: dict[Hashable, Term] = {}
    for term in terms:
        for effect in _effects(term):
            other = owners.setdefault(effect, term)
            if other is term:
                continue
            if isinstance(term, Smooth):
                raise FormulaError(
                    f"the smooth {other.label} is given twice, in different forms. Keep one."
                )
            raise FormulaError(
                f"{other.label} and {term.label} hold the same random effect. Give it once; "
                "a slope without an intercept is (0 + x | g)."
            )


def _effects(term: Term) -> Iterator[Hashable]:
    """What a term models that no other term may."""
    if isinstance(term, Smooth):
        yield term.kind, variable_set(term.covariates), variable_set(term.by)
    elif isinstance(term, Random):
        group = variable_set(term.group)
        if term.intercept:
            yield group, frozenset()
        yield from ((group, variable_set(slope.variables)) for slope in term.slopes)


def _refuse_response_as_predictor(
    responses: tuple[Expression, ...], terms: tuple[Term, ...]
) -> None:
    texts = variable_set(responses)
    for term in terms:
        for expression in term.expressions:
            if expression.text in texts:
                raise FormulaError(
                    f"{expression.label} is a response, so it cannot also predict, as it does in "
                    f"the term {term.label}. Remove it from one side."
                )


@dataclass(frozen=True)
class Relation:
    """Both sides are plain arithmetic, in which a parameter reads like a column."""

    text: str
    left: Expression
    right: Expression

    @property
    def response(self) -> str:
        return response_of(self.left, self.right.columns)


def response_of(left: Expression, predictors: Collection[str]) -> str:
    """A left side's only column, or the only one that does not predict; or else all of it."""
    own = [x for x in left.columns if len(left.columns) == 1 or x not in predictors]
    return own[0] if len(own) == 1 else left.label


def parse_relation(text: str) -> Relation:
    if not isinstance(text, str):
        raise FormulaError(f"a formula is text, such as {_EXAMPLE!r}, not {type(text).__name__}.")
    return _relation(text)


@lru_cache(maxsize=256)
def _relation(text: str) -> Relation:
    tokens = Tokens(text)
    start = tokens.peek()
    if start.kind in ("~", "end"):
        raise tokens.error(f"a formula starts with its response, as in {_EXAMPLE}")
    left = require_columns(tokens, read_number(tokens), start)
    tokens.expect("~", f"'~' after the response, as in {_EXAMPLE}")
    right = read_number(tokens)
    tokens.expect("end", "an operator or the end")
    if left in right.nodes:
        raise FormulaError(
            f"{left.label} is the response, so it cannot also predict. Remove it from one side."
        )
    if (bar := right.fold(_random_term)) is not None:
        raise FormulaError(
            f"({bar.label}) reads as a random effect, which an equation cannot have: use fit() on "
            "a linear or smooth form. For 'or', write I(x < 1 | x > 2)."
        )
    return Relation(text, left, right)


def _random_term(node: Expression, below: list[Expression | None]) -> Expression | None:
    """A bar outside I() that does not join comparisons."""
    if isinstance(node, Call) and node.function == "I":
        return None
    bar = isinstance(node, Binary) and node.operator == "|"
    if bar and not (
        node.operands[1].is_logical or getattr(node.operands[1], "function", "") == "I"
    ):
        return node
    return next((bar for bar in below if bar is not None), None)
