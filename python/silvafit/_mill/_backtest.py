"""Replay a history, pricing each row by what was known before its day."""

from typing import Any

import numpy as np

from .._arrays import Array, Floats, first_true
from .._errors import DataError, DataWarning, warn
from .._native import core
from .._table import Source, Table
from ._scheme import Scheme


def backtest(scheme: Scheme, history: Source, known: str | None, start: Any, level: float) -> Table:
    history = _complete(scheme, history, known)
    samples = scheme.assess(history)
    days, zeros = samples.days.astype(np.int64), np.zeros(history.n, np.int32)
    series = zeros if samples.series is None else samples.series.codes
    arrivals = days if known is None else _arrivals(scheme, history, known, days)
    # Days serve as revisions: a sample counts from the day after its result arrived.
    ledger = core.SampleLedger()
    ledger.add(
        arrivals + 1, np.arange(history.n), series, days, samples.residuals, samples.variances
    )
    rows = _scored(days, start)
    scored = history.take(rows)
    scheme.inspect(scored)
    observed = scheme.observed(scored)
    results = [
        _criteria(scheme.price(scored, own, series[rows], days[rows], level), observed)
        for own in (core.SampleLedger(), ledger)
    ]
    columns = {name: [result[name] for result in results] for name in results[0]}
    return Table({"prediction": ["fixed", "calibrated"], **columns})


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


def _scored(days: Array, start: Any) -> Array:
    if start is None:
        return np.arange(len(days))
    first = Source({"start": [start]}).days("start")[0]
    if not len(rows := np.flatnonzero(days >= first)):
        raise DataError(f"the history has no rows on or after start={start!r}.")
    return rows


def _criteria(priced: dict[str, Array], observed: Floats) -> dict[str, float]:
    errors = priced["estimate"] - observed
    covered = (priced["lower"] <= observed) & (observed <= priced["upper"])
    return {
        "n": len(errors),
        "bias": errors.mean(),
        "rmse": np.sqrt(np.mean(errors * errors)),
        "coverage": covered.mean(),
    }
