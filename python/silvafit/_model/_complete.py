"""The rows of a table that a model can predict."""

from collections.abc import Iterable

import numpy as np

from .._arrays import Flags, Floats
from .._table import Source


class CompleteRows:
    """`source` has the rows of a table in which none of some columns is missing, and that are not
    marked as `lacking` something else. `places` has their places, or None if they are all."""

    def __init__(self, whole: Source, columns: Iterable[str], lacking: Flags | None = None) -> None:
        gaps = [own for name in columns if (own := whole.missing(name)) is not None]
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
