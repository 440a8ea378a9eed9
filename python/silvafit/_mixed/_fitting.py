"""Fit a formula to a table."""

from typing import Any

from .._chunks import is_chunked
from .._engine import is_ml
from .._formula import parse
from .._native import thread_count
from .._progress import Progress
from .._table import column_threads
from .._variance import VarianceModel
from ._chunked import estimate_in_chunks
from ._estimation import estimate
from ._fit import MixedFit
from ._request import Held
from ._sample import Sample, check_variance


def fit(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    variance: VarianceModel | None = None,
    method: str = "REML",
    hold: MixedFit | None = None,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool | None = None,
) -> MixedFit:
    """Fit a smooth additive mixed model.

    Args:
        formula: As in lme4 and mgcv, such as "stem + branch ~ s(d) + (1 | site/block)". Several
            responses are components: the model of their sum chooses the variance ratios.
        data: A dict of columns, a pandas or polars frame, a pyarrow table or a structured array.
            For a table larger than memory, a function that returns an iterable of those, or a
            Dask DataFrame; such a fit keeps no result with one value a row.
        weights: A column, an expression such as "1/d^4", or an array. The residual variance is
            σ²/w, and weight 0 equals dropping the row.
        variance: `VarGroups`, `VarPower` or `VarSmooth`, for a residual variance that differs
            between groups of rows or follows a covariate.
        method: "REML", or "ML" to compare the likelihoods of different fixed parts.
        hold: An earlier fit, whose variance ratios, correlations and variance model are kept.
        missing: "drop" leaves out incomplete rows with a warning, and "raise" refuses them.
        threads: The most to use. No bit of the result depends on it.
        progress: Whether to show a bar; by default after two seconds, on a terminal or in a
            notebook only.
    """
    parsed = parse(formula)
    ml, count = is_ml(method), thread_count(threads)
    held, variance = holding(hold, variance)
    with Progress("fit", progress) as bar, column_threads(count):
        if is_chunked(data):
            return MixedFit(
                estimate_in_chunks(
                    parsed,
                    data,
                    weights,
                    variance,
                    missing,
                    ml=ml,
                    hold=held,
                    threads=count,
                    progress=bar,
                )
            )
        sample = Sample.read(parsed, data, weights, variance, missing)
        return MixedFit(estimate(parsed, sample, ml=ml, hold=held, threads=count))


def holding(
    hold: MixedFit | None, variance: VarianceModel | None
) -> tuple[Held | None, VarianceModel | None]:
    """What `hold` keeps, and the variance model to fit with."""
    if hold is None:
        return None, variance
    if not isinstance(hold, MixedFit):
        raise TypeError(f"hold must be an earlier result of fit(), not {type(hold).__name__}.")
    if variance is not None:
        check_variance(variance)
    earlier = hold._estimate
    held = Held(earlier.report, earlier.group_ratios, earlier.variance)
    return held, held.variance_for(variance)
