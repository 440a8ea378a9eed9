"""Records of a formula, whose terms have every option written out in case a default changes."""

import math
from dataclasses import replace
from typing import Any

from .._formula import (
    MOST_PER_MARGIN,
    MOST_PER_TENSOR,
    Autoregressive,
    Fixed,
    Formula,
    Random,
    Smooth,
    Term,
    parse,
)
from ._fields import (
    EXPRESSION,
    EXPRESSIONS,
    FLAG,
    NUMBER,
    TEXT,
    Choice,
    Many,
    Maybe,
    Optional,
    Ref,
    Row,
    Whole,
)
from ._schema import Record, require

TERMS = Many(Ref("fixed_term", "smooth_term", "random_term", "ar1_term"))
VARIABLES = Many(EXPRESSION, 1)
K, DEGREE, ORDER = Whole(2, MOST_PER_MARGIN), Whole(0, 7), Whole(1, 4)
_MARGINS = {"s": (1,), "te": (2, 3), "ti": (2, 3), "psanova": (2,)}


def _smooth(**options: Any) -> Smooth:
    term = Smooth(**options)
    lengths = set(
        map(len, (term.covariates, term.k, term.ki, term.degree, term.order, term.cyclic))
    )
    require(len(lengths) == 1 and lengths <= set(_MARGINS[term.kind]), "its margins are unequal")
    require(math.prod(term.ki) <= MOST_PER_TENSOR, "its tensor is too large")
    require(term.kind == "psanova" or term.k == term.ki, "only psanova has its own ki")
    compares = term.reference is not None or term.contrast or term.random or not term.shared
    require(term.by or not compares, "it compares levels, and has none")
    return term


def _formula(text: str, intercept: bool, terms: tuple[Term, ...], **sides: Any) -> Formula:
    """Format 1 has its responses and offsets in the text alone."""
    written, given = parse(text), {name: x for name, x in sides.items() if x is not None}
    for name, expressions in given.items():
        labels = [[x.label for x in side] for side in (expressions, getattr(written, name))]
        require(labels[0] == labels[1], f"its {name} are not those of its text")
    return replace(written, intercept=intercept, terms=terms, **given)


Record("fixed_term", Fixed, variables=VARIABLES)
Record(
    "smooth_term",
    Smooth,
    _smooth,
    kind=Choice(*_MARGINS),
    covariates=VARIABLES,
    k=Many(K),
    ki=Many(K),
    degree=Many(DEGREE),
    order=Many(ORDER),
    cyclic=Many(Maybe(Row(NUMBER, NUMBER))),
    penalty=Choice("sum", "product"),
    by=EXPRESSIONS,
    shared=FLAG,
    reference=Maybe(TEXT),
    contrast=Maybe(Choice("sum")),
    random=FLAG,
    shape=Optional(Choice("increasing", "decreasing")),
)
Record(
    "random_term",
    Random,
    group=VARIABLES,
    intercept=FLAG,
    slopes=Many(Ref("fixed_term")),
    correlated=FLAG,
)
Record(
    "ar1_term",
    Autoregressive,
    time=EXPRESSION,
    by=EXPRESSIONS,
)
Record(
    "formula",
    Formula,
    _formula,
    text=TEXT,
    intercept=FLAG,
    terms=TERMS,
    responses=Optional(EXPRESSIONS),
    offsets=Optional(EXPRESSIONS),
)
