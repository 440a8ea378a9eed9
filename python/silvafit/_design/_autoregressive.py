"""An effect for each whole-number time, correlated as ρ to the power of the gap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Codes, Flags, Floats, Positions
from .._errors import DataError
from .._formula import Autoregressive, Expression, refusal
from .._native import core
from .._records import (
    EXPRESSION,
    INDICES,
    TEXT,
    VECTOR,
    Maybe,
    Record,
    all_below,
    require,
)
from ._part import Penalised, Report, VarianceStructure, renumbered
from ._rows import GROUPING, Grouping, Rows

_LATEST = 1e14


@dataclass(frozen=True)
class Stationary(VarianceStructure):
    names: Sequence[str]
    gaps: Floats

    def prior(self) -> core.Prior:
        return core.autoregressive_prior(self.gaps)

    def report(self, values: Floats, edf: Floats, into: Report) -> None:
        super().report(values[:1], edf[:1], into)
        into.correlations[self.names[0]] = float(values[1])

    def values(self, held: Report) -> Floats:
        return np.array([held.ratios[self.names[0]], held.correlations[self.names[0]]])

    def check_values(self, values: Floats) -> None:
        require(len(values) == 2 and values[0] >= 0 and abs(values[1]) < 1, "no ar1 process")

    def new_level(self, values: Floats) -> Floats:
        return np.sqrt(values[:1, None])

    def is_random_walk(self, rho: float) -> bool:
        """Whether neighbours correlate by 1, as nearly as the search allows."""
        return bool(rho > 0 and rho ** np.median(self.gaps[self.gaps > 0]) > 0.9999)

    def effective_times(self, rho: float) -> float:
        """The number of independent effects that would tell their mean as well: 1'R⁻¹1."""
        neighbours = np.where(self.gaps > 0, rho**self.gaps, 0)
        return float(np.sum((1 - neighbours) / (1 + neighbours)))


@dataclass(eq=False)
class AutoregressivePart(Penalised):
    """A coefficient for each of the `times` that have rows, `series` after series."""

    term: str
    time: Expression
    series: Positions
    times: Floats
    grouping: Grouping | None = None
    random = True

    def __post_init__(self) -> None:
        gaps = np.diff(self.times, prepend=0) * (np.diff(self.series, prepend=-1) == 0)
        if not gaps.any():
            raise DataError(f"{self.term} needs a series with at least 2 distinct times.")
        self.variances = Stationary([self.term], gaps)

    def check(self) -> None:
        series, times = self.series, self.times
        require(len(series) == len(times) > 1, "unequal sizes")
        require(all_below(series, self.grouping.size if self.grouping else 1), "no such series")
        require(
            ((times == np.floor(times)) & (np.abs(times) <= _LATEST)).all(), "a time is not whole"
        )
        later = (np.diff(series) > 0) | ((np.diff(series) == 0) & (np.diff(times) > 0))
        require(later.all(), "the times are out of order")

    @classmethod
    def learn(cls, term: Autoregressive, rows: Rows) -> "AutoregressivePart":
        grouping, times = rows.learn(term.by) if term.by else None, rows.numbers(term.time)
        if (odd := (times != np.floor(times)) | (np.abs(times) > _LATEST)).any():
            row = int(np.argmax(odd))
            raise refusal("broken_time", term.label, rows.source.position(row), times[row])
        codes, calendar = core.code_sorted(times, None, 1)
        cells = np.arange(len(calendar))
        if grouping:
            cells = core.code_pairs(grouping.codes(rows), codes, len(calendar), 1)[1]
        series, places = np.divmod(cells, len(calendar))
        return cls(term.label, term.time, series, calendar[places].astype(float), grouping)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.times), 1

    def effects(self) -> Mapping[str, Floats]:
        return {self.term: np.ones(1)}

    def level_columns(self) -> Mapping[str, Sequence[object]]:
        times = [int(time) for time in self.times]
        if self.grouping is None:
            return {"level": list(map(str, times)), "time": times}
        series = [self.grouping.levels[code] for code in self.series]
        levels = [f"{name}:{time}" for name, time in zip(series, times, strict=True)]
        return {"level": levels, "series": series, "time": times}

    def sharing(
        self, rows: Rows, unknown: Flags, values: Floats, sides: Sequence[Codes | None]
    ) -> tuple[Codes, Floats]:
        """Given the fitted times, the others are still a Markov chain within each gap. For times
        s < t in one gap, with correlations a and b to the fitted times before and after it, theirs
        is ρ^(t−s)·√((1 − a(s)²)(1 − b(t)²) / ((1 − a(t)²)(1 − b(s)²)))."""
        rho, series = float(values[1]), self._labels(rows)
        times = rows.numbers(self.time) if rows.has([self.time]) else np.zeros(rows.n)
        _, moments = np.unique(times, return_inverse=True)
        codes = renumbered(series.astype(np.int64) * rows.n + moments, unknown)
        first = np.unique(codes, return_index=True)[1][-codes.max() - 1 :]
        times, linked = times[first], np.diff(series[first]) == 0
        linked &= ~np.isnan(times[1:])
        carry = rho ** np.where(linked, np.diff(times), 1)
        if sides:
            before, after = (np.asarray(side)[first] for side in sides)
            linked &= (np.diff(before) == 0) & (np.diff(after) == 0)
            a, b = (
                np.where(side < 0, 1, 1 - rho ** (2 * np.abs(self.times[side] - times)))
                for side in (before, after)
            )
            carry *= np.sqrt(a[:-1] * b[1:] / (a[1:] * b[:-1]))
        return codes, np.append(0.0, np.where(linked, carry, 0.0))


Record(
    "ar1_part",
    AutoregressivePart,
    term=TEXT,
    time=EXPRESSION,
    grouping=Maybe(GROUPING),
    series=INDICES,
    times=VECTOR,
)
