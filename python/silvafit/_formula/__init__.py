"""The formula language: a closed grammar that reads as in lme4 and mgcv, and its evaluation."""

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
from ._faults import explained, factor, is_factor, lacking, numbers, refusal, shadowed, unseen
from ._parse import Relation, parse, parse_expression, parse_grouping, parse_relation
from ._smooths import MOST_PER_MARGIN, MOST_PER_TENSOR
from ._terms import Autoregressive, Fixed, Formula, Random, Smooth, Term
