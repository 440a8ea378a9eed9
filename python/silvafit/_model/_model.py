"""The one interface of everything that predicts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arrays import Flags, Floats
from .._table import Source, Table, as_source
from ._intervals import check_level, interval_columns
from ._ranges import ValidRange
from ._weights import Weights


class Model(ABC):
    """Whatever predicts a measured column from a table.

    A row with a missing input gives NaN in its own place, and a row outside the model's range
    gives an `ExtrapolationWarning`.
    """

    # Student's degrees of freedom, and the range of the data behind the model.
    _df: float
    _range: ValidRange

    @property
    @abstractmethod
    def response(self) -> str:
        """The name of the measured column."""

    def predict(self, data: Any, *, random: bool = True) -> Floats:
        """One value a row, on the scale of the formula's left side.

        A known level of a random term gets its BLUP, and an unseen one zero. `random=False`
        treats every level as unseen, and needs no column of levels.
        """
        rows = CompleteRows(as_source(data), self._inputs(random))
        self._inspect(rows.source, random)
        return rows.spread(self._mean(rows.source, random))

    def interval(
        self,
        data: Any,
        *,
        kind: str = "confidence",
        level: float = 0.95,
        random: bool = True,
        weights: Any = None,
    ) -> Table:
        """A table of estimate, se, lower and upper: for the mean, or with `kind="prediction"`
        for a new observation.

        The variance of any random effect that is unknown for a row joins its interval. `weights`
        gives the rows' weights in place of the model's own column or expression.
        """
        if kind not in ("confidence", "prediction"):
            raise ValueError(f"kind must be 'confidence' or 'prediction', not {kind!r}.")
        check_level(level)
        source = as_source(data)
        rows = CompleteRows(source, self._inputs(random))
        self._inspect(rows.source, random)
        variance = rows.spread(self._mean_variance(rows.source, random))
        if kind == "prediction":
            variance = variance + np.square(self.residual_sd(source, weights=weights))
        estimate = rows.spread(self._mean(rows.source, random))
        return Table(interval_columns(estimate, variance, level, self._df))

    def residual_sd(self, data: Any, *, weights: Any = None) -> Floats:
        """Each row's residual standard deviation, on the model's scale."""
        source, own = as_source(data), None
        if weights is not None:
            own, source = Weights.attach(weights, source)
        return np.sqrt(self._residual_variance(source, own))

    def in_range(self, data: Any) -> Flags:
        """Whether each row lies inside the model's range; False where an input is missing."""
        source = as_source(data)
        rows = CompleteRows(source, (name for x in self._range.bounds for name in x.columns))
        return rows.spread(self._range.holds(rows.source).astype(float)) > 0

    @abstractmethod
    def _inputs(self, random: bool) -> Iterable[str]:
        """The columns that the mean needs."""

    @abstractmethod
    def _mean(self, source: Source, random: bool) -> Floats:
        """For complete rows."""

    @abstractmethod
    def _mean_variance(self, source: Source, random: bool) -> Floats:
        """For complete rows: from the coefficients, and from unknown random effects."""

    @abstractmethod
    def _residual_variance(self, source: Source, weights: Weights | None) -> Floats:
        """For any rows, NaN where one of its inputs is missing; `weights` replace the model's."""

    def _inspect(self, source: Source, random: bool) -> None:
        """Warn of complete rows whose predictions are doubtful."""
        self._range.warn_outside(source)


class CompleteRows:
    """`source` has the rows of a table in which none of some columns is missing."""

    def __init__(self, whole: Source, columns: Iterable[str]) -> None:
        gaps = [own for name in columns if (own := whole.missing(name)) is not None]
        self._count = whole.n
        self._places = np.flatnonzero(~np.logical_or.reduce(gaps)) if gaps else None
        self.source = whole if self._places is None else whole.take(self._places)

    def spread(self, values: Floats) -> Floats:
        """Values for these rows in their places in the table, with NaN between."""
        if self._places is None:
            return values
        whole = np.full(self._count, np.nan)
        whole[self._places] = values
        return whole
