"""What calibration would have gained over a history."""

from typing import Any

import numpy as np

from .._arrays import Array, Floats, first_true
from .._errors import DataError, DataWarning, warn
from .._native import core
from .._table import Source, Table
from ._scheme import Labels, Scheme
from ._times import localised
from ._total import Groups


def backtest(
    scheme: Scheme, history: Source, known: str | None, start: Any, level: float, by: list[str]
) -> Table:
    history = _complete(scheme, history, known)
    samples, labels = scheme.assess(history), Labels(scheme)
    labels.learn(samples.series.levels if samples.series else ())
    days, places = samples.days.astype(np.int64), labels.places(samples.series)
    arrivals = days if known is None else _arrivals(scheme, history, known, days)
    # Days serve as revisions: a sample counts from the day after its result arrived.
    ledger, entries = core.SampleLedger(), np.arange(history.n)
    series, regions = places.filled(history.n)
    ledger.add(arrivals + 1, entries, series, days, samples.residuals, samples.variances, regions)
    rows = _scored(days, start, scheme.settings["timezone"])
    scored = history.take(rows)
    scheme.inspect(scored)
    observed, groups = scheme.observed(scored), Groups(scored, by)
    fixed, calibrated = (
        _criteria(scheme.price(scored, x, places.take(rows), days[rows], level), observed, groups)
        for x in (core.SampleLedger(), ledger)
    )
    columns = {name: np.column_stack([fixed[name], calibrated[name]]).ravel() for name in fixed}
    names = np.tile(["fixed", "calibrated"], groups.count)
    return groups.table({"prediction": names, **columns}, 2)


def _complete(scheme: Scheme, history: Source, known: str | None) -> Source:
    gaps = scheme.gaps(history)
    if known is not None and (unknown := history.missing(known)) is not None:
        gaps |= unknown
    if gaps.all():
        raise DataError("the history has no complete rows.")
    if (row := first_true(gaps)) is None:
        return history
    warn(
        f"{int(gaps.sum()):,} of {history.n:,} rows have missing values (the first is row "
        f"{history.position(row)}), and were dropped.",
        DataWarning,
    )
    return history.take(np.flatnonzero(~gaps))


def _arrivals(scheme: Scheme, history: Source, known: str, days: Array) -> Array:
    arrivals = scheme.days(history, known).astype(np.int64)
    if (row := first_true(arrivals < days)) is not None:
        raise DataError(
            f"column {known!r} is before {scheme.date!r} in row {history.position(row)}, but a "
            "result cannot be known before its delivery. Correct either date."
        )
    return arrivals


def _scored(days: Array, start: Any, timezone: str | None) -> Array:
    if start is None:
        return np.arange(len(days))
    given = {"start": [start]}
    first = localised(given, Source(given), ["start"], timezone).days("start")[0]
    if not len(rows := np.flatnonzero(days >= first)):
        raise DataError(f"the history has no rows on or after start={start!r}.")
    return rows


def _criteria(priced: dict[str, Array], observed: Floats, groups: Groups) -> dict[str, Array]:
    errors, n = priced["estimate"] - observed, np.bincount(groups.codes)
    covered = (priced["lower"] <= observed) & (observed <= priced["upper"])
    return {
        "n": n,
        "bias": groups.sums(errors) / n,
        "rmse": np.sqrt(groups.sums(errors * errors) / n),
        "coverage": groups.sums(covered) / n,
    }
