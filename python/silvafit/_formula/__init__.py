"""The formula language: a closed grammar that reads as in lme4 and mgcv, and its evaluation."""

from ._evaluate import factor, is_factor, numbers, numeric_columns
from ._expression import Binary, Call, Column, Expression, Number, Unary
from ._parse import parse, parse_expression, parse_grouping
from ._terms import Autoregressive, Fixed, Formula, Random, Smooth, Term

__all__ = [
    "Autoregressive",
    "Binary",
    "Call",
    "Column",
    "Expression",
    "Fixed",
    "Formula",
    "Number",
    "Random",
    "Smooth",
    "Term",
    "Unary",
    "factor",
    "is_factor",
    "numbers",
    "numeric_columns",
    "parse",
    "parse_expression",
    "parse_grouping",
]
