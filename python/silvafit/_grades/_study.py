"""One estimate of every grade's share."""

from dataclasses import replace

import numpy as np

from .._errors import DataWarning, warn
from .._formula import Formula
from .._mixed import Estimate, Held, Sample, estimate
from ._tallies import grades_of, shares_of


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
