"""From each log's lumber by grade to its shares."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats, first_true
from .._errors import DataError, FormulaError
from .._formula import Column, Formula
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
