"""An effect for each whole-number time, correlated as ρ to the power of the gap."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Codes, Floats
from .._engine import Block
from .._errors import DataError
from .._formula import Autoregressive
from .._native import core
from ._part import Penalised, Report, Variances
from ._rows import Rows

_LATEST = 1e14


@dataclass(frozen=True)
class _Stationary(Variances):
    names: Sequence[str]
    gaps: Floats

    def prior(self) -> core.Prior:
        return core.autoregressive_prior(self.gaps)

    def report(self, values: Floats, edf: Floats, into: Report) -> None:
        super().report(values[:1], edf[:1], into)
        into.correlations[self.names[0]] = float(values[1])

    def values(self, held: Report) -> Floats:
        return np.array([held.ratios[self.names[0]], held.correlations[self.names[0]]])


@dataclass(frozen=True)
class _Bridge:
    """Each row's effect as weights on the fitted times either side of it, and what they leave."""

    before: Codes
    after: Codes
    weight_before: Floats
    weight_after: Floats
    unexplained: Floats


class AutoregressivePart(Penalised):
    """A coefficient for each time that has rows, series after series."""

    random = True

    def __init__(self, term: Autoregressive, rows: Rows) -> None:
        self.term = term.label
        self._time = term.time
        self._grouping = rows.learn(term.by) if term.by else None
        times = self._times(rows)
        self._calendar = _distinct(times)
        self._keys = np.arange(float(len(self._calendar)))
        if self._grouping:
            self._keys = _distinct(self._key(rows, times))
        self._series, places = np.divmod(self._keys, len(self._calendar) + 1)
        self._fitted_times = self._calendar[places.astype(int)]
        gaps = np.diff(self._fitted_times, prepend=0) * (np.diff(self._series, prepend=-1) == 0)
        if not gaps.any():
            raise DataError(f"{self.term} needs a series with at least 2 distinct times.")
        self.shape = len(gaps), 1
        self.variances = _Stationary([self.term], gaps)

    def blocks(self, number: int, rows: Rows, values: Floats | None) -> list[Block]:
        link = core.Link(number, None, None)
        if values is None:
            times = self._times(rows)
            if self._grouping is None:
                return [(link, _places(self._calendar, times), [])]
            return [(link, _places(self._keys, self._key(rows, times)), [])]
        if not rows.random:
            return []
        bridge = self._bridge(rows, values[1])
        return [
            (link, bridge.before, [(None, [bridge.weight_before])]),
            (link, bridge.after, [(None, [bridge.weight_after])]),
        ]

    def unknown_variance(self, rows: Rows, values: Floats) -> Floats | float:
        ratio = float(values[0])
        return ratio * self._bridge(rows, values[1]).unexplained if rows.random else ratio

    def effects(self) -> Mapping[str, Floats]:
        return {self.term: np.ones(1)}

    def level_columns(self) -> Mapping[str, Sequence[object]]:
        times = [int(time) for time in self._fitted_times]
        if self._grouping is None:
            return {"level": list(map(str, times)), "time": times}
        series = [self._grouping.levels[int(code)] for code in self._series]
        levels = [f"{name}:{time}" for name, time in zip(series, times, strict=True)]
        return {"level": levels, "series": series, "time": times}

    def _times(self, rows: Rows) -> Floats:
        times = rows.numbers(self._time)
        if (odd := (times != np.floor(times)) | (np.abs(times) > _LATEST)).any():
            row = int(np.argmax(odd))
            raise DataError(
                f"{self.term} needs whole-number times below 10^14, but row "
                f"{rows.source.position(row)} has {times[row]:g}. Count time in weeks, days or "
                "years, as in ar1(week(date))."
            )
        return times

    def _key(self, rows: Rows, times: Floats) -> Floats:
        """Orders rows as the coefficients are, putting a time with the next that was fitted."""
        places = _places(self._calendar, times).astype(float)
        if self._grouping is None:
            return places
        places += self._grouping.codes(rows) * (len(self._calendar) + 1.0)
        return places

    def _bridge(self, rows: Rows, rho: float) -> _Bridge:
        times = self._times(rows)
        series = self._grouping.codes(rows) if self._grouping else 0
        after = _places(self._keys, self._key(rows, times))
        sides = []
        for place in after - 1, after:
            inside = np.clip(place, 0, len(self._keys) - 1)
            exists = (place == inside) & (self._series[inside] == series)
            correlation = exists * rho ** np.abs(self._fitted_times[inside] - times)
            sides.append((np.where(exists, place, -1).astype(np.int32), correlation))
        (before, a), (after, b) = sides
        joint = 1 - np.square(a * b)
        left_a, left_b = 1 - a * a, 1 - b * b
        return _Bridge(
            before, after, a * left_b / joint, b * left_a / joint, left_a * left_b / joint
        )


def _distinct(whole: Floats) -> Floats:
    lowest = whole.min()
    if whole.max() - lowest > 8 * len(whole):
        return np.unique(whole)
    distinct: Floats = np.flatnonzero(np.bincount((whole - lowest).astype(np.intp))) + lowest
    return distinct


def _places(ordered: Floats, values: Floats) -> Codes:
    """Where each whole number belongs among ordered ones; by a table where that is shorter."""
    lowest, highest = ordered[0], ordered[-1] + 1
    if highest - lowest > len(values):
        return np.searchsorted(ordered, values).astype(np.int32)
    table = np.searchsorted(ordered, np.arange(lowest, highest + 1)).astype(np.int32)
    places: Codes = table[(np.clip(values, lowest, highest) - lowest).astype(np.intp)]
    return places
