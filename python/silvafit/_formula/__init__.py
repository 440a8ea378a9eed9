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
    refuse_factors,
)
from ._faults import (
    explained,
    factor,
    is_factor,
    lacking,
    numbers,
    range_words,
    refusal,
    shadowed,
    unseen,
    warn_of_pi,
)
from ._functions import Days, numeric_columns
from ._learning import check_labels, learnt, resolved, typed
from ._parse import Relation, parse, parse_expression, parse_grouping, parse_relation, response_of
from ._smooths import MOST_PER_MARGIN, MOST_PER_TENSOR
from ._terms import Autoregressive, Fixed, Formula, Random, RandomTerms, Smooth, Term, chosen_terms
