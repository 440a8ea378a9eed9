"""From each log's lumber by grade to its shares, and one estimate of them all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats, first_true
from .._errors import DataError, DataWarning, FormulaError, warn
from .._formula import Column, Formula
from .._mixed import Estimate, Held, Sample, estimate
from .._table import Source


def grades_of(formula: Formula) -> tuple[str, ...]:
    names = tuple(x.name for x in formula.responses if isinstance(x, Column))
    if len(names) < 2:
        raise FormulaError(
            "the left side must name the columns of two or more grades, as in "
            "FAS + Sel + `1C` ~ dib."
        )
    if formula.offsets:
        raise FormulaError("an offset cannot be shared out between grades. Leave it out.")
    if any(getattr(term, "shape", None) for term in formula.terms):
        raise FormulaError("shares sum to one, so they cannot all rise or fall. Leave out shape=.")
    return names


def shares_of(grades: Sequence[str], source: Source) -> Floats:
    """Grades × logs. Tallies, proportions and percentages all give the same."""
    tallies = np.array([_tally(grade, source) for grade in grades])
    totals = tallies.sum(axis=0)
    if (row := first_true(totals == 0)) is not None:
        raise DataError(
            f"the log in row {source.position(row)} has no lumber in any grade, so it has no "
            "shares. Leave it out, or give it weight 0."
        )
    shares: Floats = tallies / totals
    return shares


def _tally(grade: str, source: Source) -> Floats:
    tally = source.numbers(grade)
    if (row := first_true(np.isnan(tally))) is not None:
        raise DataError(
            f"the tally of grade {grade!r} is empty in row {source.position(row)}, which may mean "
            "no lumber or no record. Write 0 for no lumber, as fillna(0) does in pandas; leave "
            "out a log that was not tallied."
        )
    if (row := first_true(tally < 0)) is not None:
        raise DataError(
            f"the tally of grade {grade!r} is negative in row {source.position(row)} "
            f"({tally[row]:g}). Correct it, or leave the log out."
        )
    return tally


def estimate_shares(
    formula: Formula, sample: Sample, *, ml: bool, hold: Held | None, threads: int
) -> Estimate:
    """The grades' likelihoods, pooled with one σ, choose the variance ratios of all."""
    shares = shares_of(grades_of(formula), sample.rows.source)
    sample = replace(sample, responses=list(shares))
    study = estimate(
        formula, sample, ml=ml, hold=hold, threads=threads, targets=np.eye(len(shares))
    )
    if not formula.intercept and np.abs(study.rows.fitted.sum(axis=1) - 1).max() > 1e-6:
        warn(
            "without an intercept this formula's shares do not sum to one. Remove the 0 or - 1.",
            DataWarning,
        )
    # They read every row, so they are worked out before any price list can ask for them.
    _ = study.moments, study.row_means, study.column_means
    return study
