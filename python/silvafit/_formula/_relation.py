"""A formula with named parameters, such as "log(agb) ~ a + b*log(d)"."""

from dataclasses import dataclass
from functools import lru_cache

from .._errors import FormulaError
from ._arithmetic import read_number, require_columns
from ._expression import COMPARISONS, Binary, Call, Expression
from ._tokens import Tokens

_EXAMPLE = "mass ~ a*dbh^b"


@dataclass(frozen=True)
class Relation:
    """Both sides are plain arithmetic, in which a parameter reads like a column."""

    text: str
    left: Expression
    right: Expression

    @property
    def response(self) -> str:
        return self.left.columns[0] if len(self.left.columns) == 1 else self.left.label


def parse_relation(text: str) -> Relation:
    if not isinstance(text, str):
        raise FormulaError(f"a formula is text, such as {_EXAMPLE!r}, not {type(text).__name__}.")
    return _parse(text)


@lru_cache(maxsize=256)
def _parse(text: str) -> Relation:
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
    if isinstance(node, Binary) and node.operator == "|":
        tests = (*COMPARISONS, "&", "|", "I")
        if getattr(node.right, "operator", getattr(node.right, "function", "")) not in tests:
            return node
    return next((bar for bar in below if bar is not None), None)
