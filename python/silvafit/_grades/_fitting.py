"""Fit the grades' shares to a yield study."""

from typing import Any

from .._engine import is_ml
from .._formula import parse
from .._mixed import Sample, holding, select
from .._native import thread_count
from .._variance import VarianceModel
from ._study import estimate_shares
from ._tallies import grades_of
from ._yields import GradeYields


def fit_grades(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    variance: VarianceModel | None = None,
    method: str = "REML",
    hold: Any = None,
    missing: str = "drop",
    threads: int | None = None,
) -> GradeYields:
    """Fit each lumber grade's share of a log, to be priced later.

    The left side of `formula` names the grades' columns, as in "FAS + Sel + `1C` ~ s(dib)". They
    hold tallies or proportions, and each log's are divided by their sum. The right side and the
    options are those of `fit`; `hold` may also be an earlier study. `missing` is about the other
    columns: an empty tally is always an error.
    """
    parsed = parse(formula)
    grades_of(parsed)
    ml, count = is_ml(method), thread_count(threads)
    held, variance = holding(
        hold[hold.grades[0]] if isinstance(hold, GradeYields) else hold, variance
    )
    source, weighting = select(parsed, parsed.predictor_columns, data, weights, variance, missing)
    sample = Sample.of(parsed, source, weighting, variance)
    return GradeYields(estimate_shares(parsed, sample, ml=ml, hold=held, threads=count))
