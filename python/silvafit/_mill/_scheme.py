"""How parcels are priced while one model is in force: its settings, and a model for each key."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Codes, Flags, Floats, Positions, first_true
from .._errors import DataError, DataWarning, silenced, warn
from .._formula import Column, Expression, factor, parse_expression
from .._native import core, thread_count
from .._table import UNSEEN, Factor, Source, cross
from ._cells import decoded, listed, require_complete, require_unicode
from ._fixed import FixedModel, Prediction
from ._proposal import settings_of
from ._store import Description
from ._times import localised

_COLUMNS = "estimate", "se", "lower", "upper", "fixed", "week_effect", "week_effect_se", "samples"

# The years 1 to 9999, in days since 1970-01-01.
_FIRST_DAY, _LAST_DAY = -719_162, 2_932_896
_FAR_OFF = 5.0
_LABEL = re.compile(r'"(?:[^"]|"")*"|[^:]+')

_critical = lru_cache(maxsize=64)(core.t_critical)


@dataclass(frozen=True, eq=False)
class Member:
    """`effects` has the variance and rho of the week effects, and then those of a region's own."""

    response: str
    fixed: FixedModel
    weeks: core.WeekModel
    effects: tuple[float, float, float, float]
    df: float
    identity: Mapping[str, Any]


class Assessment(NamedTuple):
    """Samples beside their model. `scores` are the residuals in standard deviations."""

    series: Factor | None
    days: Floats
    residuals: Floats
    variances: Floats
    scores: Floats

    def readings(self) -> list[tuple[str, int, float, float]]:
        labels = [""] * len(self.days)
        if self.series is not None:
            labels = [self.series.levels[code] for code in self.series.codes.tolist()]
        columns = self.days.astype(np.int64), self.residuals, self.variances
        return list(zip(labels, *(x.tolist() for x in columns), strict=True))


class Places(NamedTuple):
    """Each row's series and region in a ledger. None is 0 for all, and a negative series none."""

    series: Codes | None
    regions: Codes | None

    def take(self, rows: Positions | slice) -> "Places":
        return Places(*(None if x is None else x[rows] for x in self))

    def filled(self, count: int) -> list[Codes]:
        return [np.zeros(count, np.int32) if x is None else x for x in self]


_ONE_PLACE = Places(None, None)


class Labels:
    """The series and the regions that have samples, with their codes. No sample has an empty label
    where there is any, so code 0 also serves those that have none."""

    def __init__(self, scheme: "Scheme") -> None:
        self._by, self._regional = len(scheme.by), bool(scheme.regions)
        self.series, self.regions = {"": 0}, {"": 0}
        self.known: dict[str, tuple[int, int]] = {}

    def learn(self, labels: Iterable[str]) -> None:
        for label in labels:
            series, region = self._split(label)
            self.known[label] = (
                self.series.setdefault(series, len(self.series)),
                self.regions.setdefault(region, len(self.regions)),
            )

    def places(self, labels: Factor | None) -> Places:
        if labels is None:
            return _ONE_PLACE
        pairs = [self.known.get(x) or self._of_new(x) for x in labels.levels]
        codes = np.array([*pairs, (-1, 0)], np.int32)
        regions = codes[:, 1].take(labels.codes) if self._regional else None
        return Places(codes[:, 0].take(labels.codes), regions)

    def _of_new(self, label: str) -> tuple[int, int]:
        series, region = self._split(label)
        return self.series.get(series, 0), self.regions.get(region, 0)

    def _split(self, label: str) -> tuple[str, str]:
        """Into the two that `cross` would have given."""
        if not (self._regional and self._by):
            return ("", label) if self._regional else (label, "")

        def name(parts: list[str]) -> str:
            quoted = len(parts) == 1 and parts[0].startswith('"')
            return parts[0][1:-1].replace('""', '"') if quoted else ":".join(parts)

        parts = _LABEL.findall(label)
        return name(parts[: self._by]), name(parts[self._by :])


class Scheme:
    def __init__(self, description: Description, fixed: Mapping[str, FixedModel]) -> None:
        self.settings = settings_of(description)
        self.date: str = description["date"]
        self.by: list[str] = description["by"]
        self.regions = tuple(map(parse_expression, description.get("regions", ())))
        self._labelled: list[Expression] = [*map(Column, self.by), *self.regions]
        self.label = ":".join(x.label for x in self._labelled)
        self.label_columns = [name for x in self._labelled for name in x.columns]
        self.members: dict[str, Member] = {}
        weeks = description["weeks"], self.settings["scheme"] == "calendar"
        # Keys with one model have one member, and so share its errors.
        made: dict[object, Member] = {}
        for key, stored in description["members"].items():
            own = stored["variance"], stored["rho"]
            regional = stored.get("regional_variance", 0.0), stored.get("regional_rho", 0.0)
            member = Member(
                stored["response"],
                fixed[key],
                core.WeekModel(*own, *weeks, *regional),
                (*own, *regional),
                stored["df"] or math.inf,
                stored["identity"],
            )
            self.members[key] = made.setdefault((member.fixed, member.effects), member)
        inputs = (name for member in self.members.values() for name in member.fixed.inputs)
        self.inputs = list(dict.fromkeys([self.date, *self.label_columns, *inputs]))

    def read(self, data: Any, source: Source, *dates: str) -> Source:
        """The table with its times in the mill's zone."""
        zone = self.settings["timezone"]
        return localised(
            data, source, [*self.inputs, *dates] if zone else [self.date, *dates], zone
        )

    def reread(self, cells: Sequence[str], columns: Sequence[str] = ()) -> Source:
        """The same for stored samples, which have had their warnings."""
        table = decoded(cells, self.label_columns, columns)
        with silenced(DataWarning):
            return self.read(table, Source(table))

    def series(self, source: Source) -> Factor | None:
        """The labels of `by`, and then of the regions."""
        return cross([factor(x, source) for x in self._labelled]) if self._labelled else None

    def days(self, source: Source, column: str) -> Floats:
        days = source.unchecked_days(column)
        if len(days) == 1 and _FIRST_DAY <= days.item() <= _LAST_DAY:
            return days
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
        for member, rows, share in self.shares(source):
            missing = [share.missing(name) for name in self.sample_columns(member, share)]
            gaps[rows] = np.logical_or.reduce([x for x in missing if x is not None])
        return gaps

    def assess(self, source: Source) -> Assessment:
        """Refuses the samples unless every one is complete and sound."""
        require_complete(source, [self.date, *self.label_columns])
        for name in self.label_columns:
            require_unicode(source, name, source.factor(name))
        days = self.days(source, self.date)
        residuals, variances, scores = np.empty((3, source.n))
        for member, rows, share in self.shares(source):
            require_complete(share, self.sample_columns(member, share))
            fixed = member.fixed.predict(share)
            residuals[rows] = share.numbers(member.response) - fixed.values
            variances[rows] = fixed.residual_variances
            scores[rows] = fixed.variances + sum(member.effects[::2]) + fixed.residual_variances
        _check_readings(source, residuals, variances)
        scores = residuals / np.sqrt(scores)
        return Assessment(self.series(source), days, residuals, variances, scores)

    def observed(self, source: Source) -> Floats:
        values = np.full(source.n, np.nan)
        for member, rows, share in self.shares(source):
            values[rows] = share.numbers(member.response)
        return values

    def inspect(self, source: Source) -> None:
        for member, _, share in self.shares(source):
            member.fixed.inspect(share)

    def price(
        self,
        source: Source,
        ledger: core.SampleLedger,
        places: Places,
        as_of: int | Array,
        level: float,
        inspect: bool = False,
    ) -> dict[str, Array]:
        """`as_of` is one revision, or one for each row."""
        days = self.days(source, self.date)
        if (only := self.members.get("")) is not None:
            return _price(
                only, only.fixed.predict(source, inspect), ledger, days, places, as_of, level
            )
        columns: dict[str, Array] = {name: np.full(source.n, np.nan) for name in _COLUMNS}
        columns["samples"] = np.zeros(source.n, np.int64)
        for member, rows, share in self.shares(source):
            known = as_of if isinstance(as_of, int) else as_of[rows]
            fixed = member.fixed.predict(share, inspect)
            priced = _price(member, fixed, ledger, days[rows], places.take(rows), known, level)
            for name, values in priced.items():
                columns[name][rows] = values
        return columns

    def sample_columns(self, member: Member, source: Source) -> list[str]:
        return [self.date, *self.label_columns, member.response, *member.fixed.columns(source)]

    def shares(self, source: Source) -> Iterator[tuple[Member, Positions | slice, Source]]:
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
    places: Places,
    as_of: int | Array,
    level: float,
) -> dict[str, Array]:
    each, common = (None, as_of) if isinstance(as_of, int) else (as_of, 0)
    critical, threads = _critical(level, member.df), thread_count() if len(days) > 1 else 1
    out = ledger.calibrate(
        member.weeks, days, *fixed, places.series, each, common, critical, threads, places.regions
    )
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


def check_outliers(assessment: Assessment, source: Source, ids: list[str], refuse: bool) -> None:
    scores = assessment.scores
    if not len(rows := np.flatnonzero(np.abs(scores) > _FAR_OFF)):
        return
    named = (f"{ids[x]!r} in row {source.position(x)} by {scores[x]:+.1f}" for x in rows.tolist())
    found = (
        f"{len(rows):,} of these samples lie over {_FAR_OFF:g} standard deviations from their "
        f"prediction: {listed(named)}."
    )
    if refuse:
        raise DataError(f"{found} None was added. Correct them, or pass outliers='warn'.")
    warn(
        f"{found} They are kept, unless warnings are errors or outliers='refuse'. To correct one "
        "add it again, and to withdraw it call remove().",
        DataWarning,
    )
