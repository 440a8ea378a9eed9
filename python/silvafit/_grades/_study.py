"""One estimate of every grade's share."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, first_true
from .._design import Rows
from .._errors import DataWarning, ExtrapolationWarning, warn
from .._formula import Formula
from .._mixed._estimate import Estimate
from .._mixed._estimation import estimate
from .._mixed._request import Held
from .._mixed._sample import Sample
from .._table import Source
from ._tallies import grades_of, shares_of

_ROUNDING = 1e-9


def estimate_shares(
    formula: Formula, sample: Sample, *, ml: bool, hold: Held | None, threads: int
) -> Estimate:
    """The grades' likelihoods, pooled with one σ, choose the variance ratios of all."""
    shares = shares_of(grades_of(formula), sample.rows.source)
    sample = replace(sample, responses=list(shares))
    study = estimate(
        formula, sample, ml=ml, hold=hold, threads=threads, targets=np.eye(len(shares))
    )
    if not formula.intercept and np.abs(study.solved.fitted.sum(axis=1) - 1).max() > 1e-6:
        warn(
            "without an intercept this formula's shares do not sum to one. Remove the 0 or - 1.",
            DataWarning,
        )
    # These read every row, so they are worked out before any price list can ask for them.
    _ = study.moments, study.log_precisions
    return study


def predicted_shares(study: Estimate, source: Source, random: bool) -> Floats:
    """Complete logs × grades."""
    design = study.columns(Rows(source, random=random))
    return design.multiply(study.solved.coefficients, study.threads)


def warn_of_impossible(shares: Floats, grades: tuple[str, ...], source: Source) -> None:
    outside = (shares < -_ROUNDING) | (shares > 1 + _ROUNDING)
    logs = np.asarray(outside.any(axis=1))
    if (row := first_true(logs)) is not None:
        grade, count = int(outside[row].argmax()), int(logs.sum())
        warn(
            f"a predicted share is outside 0 to 1 for {count:,} log{'s' * (count > 1)} (grade "
            f"{grades[grade]!r} has {shares[row, grade]:.4g} in row {source.position(row)}). It "
            "is not clipped, so that shares still sum to one and values stay exact.",
            ExtrapolationWarning,
        )
