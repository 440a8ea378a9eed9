"""The rows of a table that a model can fit, or predict."""

from collections.abc import Iterable

import numpy as np

from .._arrays import Flags, Floats
from .._errors import DataError, DataWarning, warn
from .._table import Source
from .._variance import Weights


def select_rows(
    source: Source, columns: Iterable[str], weights: Weights | None, missing: str
) -> Source:
    """The rows that have a weight above zero and a value in every column."""
    if missing not in ("drop", "raise"):
        raise ValueError(f"missing must be 'drop' or 'raise', not {missing!r}.")
    names = list(dict.fromkeys([*columns, *(weights.expression.columns if weights else ())]))
    array = weights.expression.columns if weights and not weights.portable else ()
    source = source.without_empty_rows(names, array)
    given = source.n
    if weights is not None:
        source = without_zero_weights(source, names, weights)
    gaps = {name: gap for name in names if (gap := source.missing(name)) is not None}
    if gaps:
        incomplete = np.logical_or.reduce(list(gaps.values()))
        counts = ", ".join(f"{name!r} in {int(gap.sum()):,}" for name, gap in gaps.items())
        found = (
            f"{int(incomplete.sum()):,} of {source.n:,} rows have missing values ({counts}; the "
            f"first is row {source.position(int(incomplete.argmax()))})"
        )
        if missing == "raise":
            raise DataError(f"{found}. Fill them, or pass missing='drop'.")
        if incomplete.all():
            raise DataError(f"no rows are left to fit: {found}.")
        warn(f"{found}, and were dropped.", DataWarning)
        source = source.take(np.flatnonzero(~incomplete))
    if source.n == 0:
        raise DataError("every row has weight 0." if given else "the table has no rows.")
    return source


def without_zero_weights(source: Source, names: list[str], weights: Weights) -> Source:
    """A row of weight 0 goes before anything else in it is looked at. And an incomplete row will
    be dropped, so a weight that cannot be computed there is no fault."""
    gaps = [gap for name in names if (gap := source.missing(name)) is not None]
    try:
        zero = weights.values(source) == 0
    except DataError:
        if not gaps:
            raise
        complete = np.flatnonzero(~np.logical_or.reduce(gaps))
        zero = np.zeros(source.n, bool)
        zero[complete] = weights.values(source.take(complete)) == 0
    return source.take(np.flatnonzero(~zero)) if zero.any() else source


class CompleteRows:
    """`source` has the rows of a table in which none of some columns is missing, and that are not
    marked as `lacking` something else. `places` has their places, or None if they are all."""

    def __init__(self, whole: Source, columns: Iterable[str], lacking: Flags | None = None) -> None:
        gaps = [gap for name in columns if (gap := whole.missing(name)) is not None]
        if lacking is not None and lacking.any():
            gaps.append(lacking)
        self._count = whole.n
        self.places = np.flatnonzero(~np.logical_or.reduce(gaps)) if gaps else None
        self.source = whole if self.places is None else whole.take(self.places)

    @property
    def lacking(self) -> Flags:
        """Which rows of the table were left out."""
        return np.isnan(self.spread(np.zeros(self.source.n)))

    def spread(self, values: Floats) -> Floats:
        """Values for these rows in their places in the table, with NaN between. The rows lie along
        the last axis."""
        if self.places is None:
            return values
        whole = np.full((*values.shape[:-1], self._count), np.nan)
        whole[..., self.places] = values
        return whole
