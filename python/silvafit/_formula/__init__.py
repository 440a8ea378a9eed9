"""The formula language: a closed grammar that reads as in lme4 and mgcv, and its evaluation."""

from ._evaluate import factor, is_factor, numbers
from ._expression import (
    DATE_FUNCTIONS,
    Binary,
    Call,
    Column,
    Expression,
    Number,
    Unary,
    constant,
    numeric_columns,
    refuse_factors,
)
from ._faults import explained, lacking, refusal, shadowed, unseen
from ._parse import parse, parse_expression, parse_grouping
from ._relation import Relation, parse_relation
from ._smooths import MOST_PER_MARGIN, MOST_PER_TENSOR
from ._terms import Autoregressive, Fixed, Formula, Random, Smooth, Term

__all__ = [
    "DATE_FUNCTIONS",
    "MOST_PER_MARGIN",
    "MOST_PER_TENSOR",
    "Autoregressive",
    "Binary",
    "Call",
    "Column",
    "Expression",
    "Fixed",
    "Formula",
    "Number",
    "Random",
    "Relation",
    "Smooth",
    "Term",
    "Unary",
    "constant",
    "explained",
    "factor",
    "is_factor",
    "lacking",
    "numbers",
    "numeric_columns",
    "parse",
    "parse_expression",
    "parse_grouping",
    "parse_relation",
    "refusal",
    "refuse_factors",
    "shadowed",
    "unseen",
]
