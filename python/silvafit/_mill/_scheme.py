"""How parcels are priced while one model is in force: its settings, and a model for each key."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Codes, Flags, Floats, Positions, first_true
from .._errors import DataError, DataWarning, warn
from .._native import core, thread_count
from .._table import UNSEEN, Factor, Source, Table, cross
from ._cells import require_complete, require_unicode
from ._fixed import FixedModel, Prediction
from ._store import Description, Readings

_COLUMNS = "estimate", "se", "lower", "upper", "fixed", "week_effect", "week_effect_se", "samples"

# The years 1 to 9999, in days since 1970-01-01.
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896
_FAR_OFF = 5.0

_critical = lru_cache(maxsize=64)(core.t_critical)


@dataclass(frozen=True)
class Member:
    response: str
    fixed: FixedModel
    weeks: core.WeekModel
    week_variance: float
    df: float


class Assessment(NamedTuple):
    """Samples beside their model. `scores` are the residuals in standard deviations."""

    series: Factor | None
    days: Floats
    residuals: Floats
    variances: Floats
    scores: Floats

    def readings(self) -> Readings:
        labels = [""] * len(self.days)
        if self.series is not None:
            labels = [self.series.levels[code] for code in self.series.codes.tolist()]
        days = self.days.astype(np.int64).tolist()
        return Readings(labels, days, self.residuals.tolist(), self.variances.tolist())


class Scheme:
    def __init__(self, description: Description, fixed: Mapping[str, FixedModel]) -> None:
        self.date: str = description["date"]
        self.by: list[str] = description["by"]
        self.members = {
            key: Member(
                stored["response"],
                fixed[key],
                core.WeekModel(stored["variance"], stored["rho"], description["weeks"]),
                stored["variance"],
                stored["df"] or math.inf,
            )
            for key, stored in description["members"].items()
        }

    def series(self, source: Source) -> Factor | None:
        return cross([source.factor(name) for name in self.by]) if self.by else None

    def days(self, source: Source, column: str) -> Floats:
        days = source.unchecked_days(column)
        unreadable, _, first, last = core.survey(days, 1)
        if unreadable >= 0:
            raise source.unreadable(column, unreadable, "days")
        if first < _FIRST_DAY or last > _LAST_DAY:
            row = int(np.argmax((days < _FIRST_DAY) | (days > _LAST_DAY)))
            raise DataError(
                f"column {column!r} has an impossible date in row {source.position(row)}: its year "
                "is not from 1 to 9999. Check the unit in which it was read."
            )
        return days

    def gaps(self, source: Source) -> Flags:
        """The rows that lack something that a sample needs."""
        gaps = np.ones(source.n, bool)
        for member, rows, share in self._shares(source):
            missing = [share.missing(name) for name in self._sample_columns(member, share)]
            gaps[rows] = np.logical_or.reduce([x for x in missing if x is not None])
        return gaps

    def assess(self, source: Source) -> Assessment:
        """Refuses the samples unless every one is complete and sound."""
        require_complete(source, [self.date, *self.by])
        for name in self.by:
            require_unicode(source, name, source.factor(name))
        days = self.days(source, self.date)
        residuals, variances, scores = np.empty((3, source.n))
        for member, rows, share in self._shares(source):
            require_complete(share, self._sample_columns(member, share))
            fixed = member.fixed.predict(share)
            residuals[rows] = share.numbers(member.response) - fixed.values
            variances[rows] = fixed.residual_variances
            scores[rows] = fixed.variances + member.week_variance + fixed.residual_variances
        _check_readings(source, residuals, variances)
        scores = residuals / np.sqrt(scores)
        return Assessment(self.series(source), days, residuals, variances, scores)

    def observed(self, source: Source) -> Floats:
        values = np.full(source.n, np.nan)
        for member, rows, share in self._shares(source):
            values[rows] = share.numbers(member.response)
        return values

    def inspect(self, source: Source) -> None:
        for member, _, share in self._shares(source):
            member.fixed.inspect(share)

    def price(
        self,
        source: Source,
        ledger: core.SampleLedger,
        series: Codes | None,
        as_of: int | Array,
        level: float,
        inspect: bool = False,
    ) -> dict[str, Array]:
        """`as_of` is one revision, or one for each row."""
        days = self.days(source, self.date)
        if (only := self.members.get("")) is not None:
            return _price(
                only, only.fixed.predict(source, inspect), ledger, days, series, as_of, level
            )
        assert series is not None
        columns: dict[str, Array] = {name: np.full(source.n, np.nan) for name in _COLUMNS}
        columns["samples"] = np.zeros(source.n, np.int64)
        for member, rows, share in self._shares(source):
            known = as_of if isinstance(as_of, int) else as_of[rows]
            fixed = member.fixed.predict(share, inspect)
            priced = _price(member, fixed, ledger, days[rows], series[rows], known, level)
            for name, values in priced.items():
                columns[name][rows] = values
        return columns

    def _sample_columns(self, member: Member, source: Source) -> list[str]:
        return [self.date, *self.by, member.response, *member.fixed.columns(source)]

    def _shares(self, source: Source) -> Iterator[tuple[Member, Positions | slice, Source]]:
        """Each model with its own rows. A row whose key is missing has no model."""
        if "" in self.members:
            yield self.members[""], slice(None), source
            return
        keys = source.factor(self.by[0])
        if (row := first_true(keys.recode(tuple(self.members)) == UNSEEN)) is not None:
            raise DataError(
                f"column {self.by[0]!r} is {keys.levels[keys.codes[row]]!r} in row "
                f"{source.position(row)}, which has no model. There are models for "
                f"{', '.join(map(repr, self.members))}."
            )
        for code, key in enumerate(keys.levels):
            rows = np.flatnonzero(keys.codes == code)
            yield self.members[key], rows, source if len(rows) == source.n else source.take(rows)


def _price(
    member: Member,
    fixed: Prediction,
    ledger: core.SampleLedger,
    days: Floats,
    series: Codes | None,
    as_of: int | Array,
    level: float,
) -> dict[str, Array]:
    each, common = (None, as_of) if isinstance(as_of, int) else (as_of, 0)
    critical, threads = _critical(level, member.df), thread_count() if len(days) > 1 else 1
    out = ledger.calibrate(member.weeks, days, *fixed, series, each, common, critical, threads)
    return dict(zip(_COLUMNS, (*out[:4], fixed.values, *out[4:]), strict=True))


def _check_readings(source: Source, residuals: Floats, variances: Floats) -> None:
    """Within these bounds no sum of any number of samples can overflow."""
    if (row := first_true(~((variances > 1e-100) & (variances < 1e100)))) is not None:
        raise DataError(
            f"the residual variance in row {source.position(row)} is {variances[row]:g}, but it "
            "must be positive and finite. Correct that sample's weight, or leave it out."
        )
    if (row := first_true(~(np.abs(residuals) < 1e100))) is not None:
        raise DataError(
            f"row {source.position(row)} lies {residuals[row]:g} from its prediction, which no "
            "measurement can. Correct that sample, or leave it out."
        )


def warn_of_outliers(assessment: Assessment, ids: list[str]) -> None:
    if len(rows := np.flatnonzero(np.abs(assessment.scores) > _FAR_OFF)):
        scores = assessment.scores
        listed = ", ".join(f"{ids[row]!r} in row {row} by {scores[row]:+.1f}" for row in rows[:5])
        warn(
            f"{len(rows):,} of these samples lie over {_FAR_OFF:g} standard deviations from their "
            f"prediction: {listed}{', ...' * (len(rows) > 5)}. They were kept. To correct one add "
            "it again, and to withdraw it call remove().",
            DataWarning,
        )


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
        _criteria(scheme.price(scored, known_samples, series[rows], days[rows], level), observed)
        for known_samples in (core.SampleLedger(), ledger)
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
