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


def _formula(text: str, intercept: bool, terms: tuple[Term, ...]) -> Formula:
    return replace(parse(text), intercept=intercept, terms=terms)


Record("fixed_term", Fixed, Fixed, variables=(VARIABLES, "variables"))
Record(
    "smooth_term",
    Smooth,
    _smooth,
    kind=(Choice(*_MARGINS), "kind"),
    covariates=(VARIABLES, "covariates"),
    k=(Many(K), "k"),
    ki=(Many(K), "ki"),
    degree=(Many(DEGREE), "degree"),
    order=(Many(ORDER), "order"),
    cyclic=(Many(Maybe(Row(NUMBER, NUMBER))), "cyclic"),
    penalty=(Choice("sum", "product"), "penalty"),
    by=(EXPRESSIONS, "by"),
    shared=(FLAG, "shared"),
    reference=(Maybe(TEXT), "reference"),
    contrast=(Maybe(Choice("sum")), "contrast"),
    random=(FLAG, "random"),
)
Record(
    "random_term",
    Random,
    Random,
    group=(VARIABLES, "group"),
    intercept=(FLAG, "intercept"),
    slopes=(Many(Ref("fixed_term")), "slopes"),
    correlated=(FLAG, "correlated"),
)
Record(
    "ar1_term",
    Autoregressive,
    Autoregressive,
    time=(EXPRESSION, "time"),
    by=(EXPRESSIONS, "by"),
)
Record(
    "formula",
    Formula,
    _formula,
    text=(TEXT, "text"),
    intercept=(FLAG, "intercept"),
    terms=(TERMS, "terms"),
)
