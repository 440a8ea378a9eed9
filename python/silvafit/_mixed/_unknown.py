"""The random effects that a fit does not know for some rows, and the rows that share them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Codes, Flags, Floats
from .._design import Grouping, Rows
from .._design._autoregressive import AutoregressivePart
from .._design._levelled import Levelled
from .._model import Shared
from .._simulation import Scene
from .._table import Source
from ._estimate import Estimate
from ._terms import Given, Term, drawn_sum


@dataclass(frozen=True)
class UnknownEffects:
    """A term whose coefficients are σ times standard normals. Where its levels are times, `carry`
    has each one's correlation with the one before."""

    part: int
    term: Term
    carry: Floats | None = None

    def error(self, rows: Rows, sigma: float) -> Shared:
        assert self.term.codes is not None
        levels = np.maximum(self.term.codes, 0).astype(np.intp)
        return Shared(sigma * self.term.loadings(rows), levels, self.carry)

    def drawn(self, scene: Scene, owner: int, sigma: float) -> Any:
        return drawn_sum(scene, (owner, self.part), [self.term], partial(self._draws, sigma))

    def _draws(self, sigma: float, normals: Any) -> Floats:
        draws: Floats = sigma * normals(math.prod(self.term.shape))
        for level, carry in enumerate(() if self.carry is None else self.carry):
            if carry:
                draws[level] = carry * draws[level - 1] + math.sqrt(1 - carry**2) * draws[level]
        return draws


def unknown_effects(
    estimate: Estimate, rows: Rows, calibrated: Mapping[int, Sequence[str]]
) -> Iterator[UnknownEffects]:
    """`calibrated` has, by part, the levels that count as known though they were not fitted."""
    for number, part in estimate.design.penalised.items():
        values = estimate.values[number]
        if isinstance(part, AutoregressivePart):
            yield from _unknown_times(number, part, values, rows)
        elif isinstance(part, Levelled) and part.random and part.grouping:
            unknown = np.ones(rows.n, bool)
            if rows.random:
                unknown = part.grouping.codes(rows) < 0
                if number in calibrated:
                    unknown &= rows.crossed(part.grouping.variables).recode(calibrated[number]) < 0
            if unknown.any():
                codes, count = _renumbered(_labels(part.grouping, rows), unknown)
                yield UnknownEffects(number, new_levels(part, values, codes, count))


def new_levels(part: Levelled, values: Floats, codes: Codes, count: int, start: int = 0) -> Term:
    """A part at levels that were not fitted, with coefficients of unit prior variance over σ²."""
    root = part.variances.new_level(values)
    basis = root if part.basis is None else part.basis @ root
    return Term(start, (count, part.width), part.margins, codes, basis)


def _labels(grouping: Grouping | None, rows: Rows) -> Codes:
    """Rows that do not name their level are taken to share one, which is the cautious reading."""
    if grouping is None or not _has(rows.source, grouping.variables):
        return np.zeros(rows.n, np.int32)
    return rows.crossed(grouping.variables).codes


def _has(source: Source, variables: Sequence[Any]) -> bool:
    return all(name in source for x in variables for name in x.columns)


def _renumbered(labels: Any, chosen: Flags) -> tuple[Codes, int]:
    codes = np.full(len(chosen), -1, np.int32)
    distinct, codes[chosen] = np.unique(labels[chosen], return_inverse=True)
    return codes, len(distinct)


def _unknown_times(
    number: int, part: AutoregressivePart, values: Floats, rows: Rows
) -> Iterator[UnknownEffects]:
    """Given the fitted times, the others are still a Markov chain within each gap. For times s < t
    in one gap, with correlations a and b to the fitted times before and after it, theirs is
    ρ^(t−s)·√((1 − a(s)²)(1 − b(t)²) / ((1 − a(t)²)(1 − b(s)²)))."""
    rho = float(values[1])
    sd = np.sqrt(np.zeros(rows.n) + part.unknown_variance(rows, values))
    if not (sd > 0).any():
        return
    times = rows.numbers(part._time) if _has(rows.source, [part._time]) else np.zeros(rows.n)
    series = _labels(part._grouping, rows)
    _, moments = np.unique(times, return_inverse=True)
    codes, count = _renumbered(series.astype(np.int64) * rows.n + moments, sd > 0)
    first = np.unique(codes, return_index=True)[1][-count:]
    times, linked = times[first], np.diff(series[first]) == 0
    linked &= ~np.isnan(times[1:])
    carry = rho ** np.where(linked, np.diff(times), 1)
    if rows.random:
        bridge = part._bridge(rows, rho)
        linked &= (np.diff(bridge.before[first]) == 0) & (np.diff(bridge.after[first]) == 0)
        a, b = (
            np.where(side < 0, 1, 1 - rho ** (2 * np.abs(part._fitted_times[side] - times)))
            for side in (bridge.before[first], bridge.after[first])
        )
        carry *= np.sqrt(a[:-1] * b[1:] / (a[1:] * b[:-1]))
    term = Term(0, (count, 1), [Given(sd)], codes)
    yield UnknownEffects(number, term, np.append(0.0, np.where(linked, carry, 0.0)))
