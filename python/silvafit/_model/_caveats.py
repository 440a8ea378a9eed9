"""Why some answers are doubtful, in words. Caveat in cpp/include/silvafit/rows.hpp has the
causes."""

from collections.abc import Sequence

from .._errors import DataWarning, ExtrapolationWarning, warn
from .._formula import range_words
from .._native import core
from .._table import Source

_OF_VALUES = {
    "unit_weights": "the model was fitted with an array of weights, so new rows count as weight 1. "
    "Pass weights= to give them theirs.",
    "overflow": "undoing the log overflows, so some values are infinite. Check the inputs' units, "
    "and that the coefficients and sigma are on the scale of the log.",
}


def range_report(subject: str, count: int, row: int, *values: float) -> str:
    label, value, lowest, highest = range_words(subject, values)
    return (
        f"{label!r} is outside the model's range, {lowest} to {highest}, in {count:,} "
        f"row{'s' * (count > 1)} (row {row} has {value})"
    )


def range_reports(caveats: Sequence[core.Caveat], source: Source) -> list[str]:
    """A sentence for each variable that some row takes out of its range."""
    return [
        "".join(f"in {name!r}, " for name in x.members)
        + range_report(x.subject, x.count, source.position(x.row), *x.values)
        for x in caveats
        if x.cause == "out_of_range"
    ]


def warn_of_ranges(reports: Sequence[str]) -> None:
    if reports:
        warn("; ".join(reports) + ". Use in_range() to find such rows.", ExtrapolationWarning)


def warn_of_caveat(caveat: core.Caveat, source: Source) -> None:
    """Of any but a range or a new level."""
    count, row, names = caveat.count, source.position(caveat.row), caveat.texts
    if caveat.cause in _OF_VALUES:
        warn(_OF_VALUES[caveat.cause], DataWarning)
    elif caveat.cause == "aliased":
        listed = ", ".join(map(repr, names[:5])) + ", ..." * (len(names) > 5)
        warn(
            f"{count:,} of these predictions (the first is row {row}) depend on an aliased column "
            f"that the fit dropped ({listed}), so the data do not determine them.",
            ExtrapolationWarning,
        )
    elif caveat.cause == "negative":
        warn(
            f"{caveat.subject!r} was never negative, but some of these predictions are (row "
            f"{row} has {caveat.values[0]:.4g}). Fit it with family='gamma', or 'tweedie' if it "
            "has zeros, to keep it positive.",
            ExtrapolationWarning,
        )
    elif caveat.cause == "impossible_share":
        warn(
            f"a predicted share is outside 0 to 1 for {count:,} log{'s' * (count > 1)} (grade "
            f"{caveat.subject!r} has {caveat.values[0]:.4g} in row {row}). It is not clipped, so "
            "that shares still sum to one and values stay exact.",
            ExtrapolationWarning,
        )
