"""The error of a sum of volumes, by the delta method.

A parcel's price less its density is x'δ + Σ kᵢ(wᵢ + eᵢ − xᵢ'δ) − w − e, with δ the coefficients'
error, w a calendar week's effect, e a residual, and kᵢ the scheme's weight of sample i. So each
shared error enters a total as a contrast: its parcels' share less its samples'.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from .._arrays import Array, Codes, Floats, Positions
from .._formula import Column, Expression, factor, parse
from .._mixed import SolvedError
from .._model import Error, Passed, Shared
from .._native import core, thread_count
from .._table import Coded, Plain, Source, Table, cross
from ._cells import require_complete
from ._in_force import InForce
from ._proposal import week_terms
from ._scheme import Member, Scheme
from ._store import Entry


class Groups:
    """The combinations of some columns that occur, in their order; without columns, all rows."""

    def __init__(self, source: Source, by: Sequence[str]) -> None:
        require_complete(source, by, "row")
        self.codes, first = _combinations(source.n, *(source.factor(x).codes for x in by))
        self.count = len(first) if by else 1
        self._labels = {name: _cells_of(source.take(first).column(name)) for name in by}

    def sums(self, values: Array) -> Floats:
        return np.bincount(self.codes, values, self.count).astype(float)

    def table(self, columns: Mapping[str, Array], rows_each: int = 1) -> Table:
        labels = {
            x + "_" * (x in columns): own.repeat(rows_each) for x, own in self._labels.items()
        }
        return Table({**labels, **columns})


def _cells_of(column: Plain | Coded) -> Array:
    if isinstance(column, Plain):
        return column.values
    return np.array(column.cells, object)[column.codes]


def _combinations(count: int, *columns: Array) -> tuple[Codes, Positions]:
    """Each row's combination, numbered in rising order, and a row of each."""
    codes, size = np.zeros(count, np.int32), min(count, 1)
    for column in (x for x in columns if count and (x != x[0]).any()):
        own, distinct = core.code_sorted(np.ascontiguousarray(column), None, 1)
        if size > 1:
            own, distinct = core.code_pairs(codes, own, len(distinct), 1)
        codes, size = own, len(distinct)
    rows = np.empty(size, np.intp)
    rows[codes] = np.arange(count)
    return codes, rows


def variances(
    in_force: InForce,
    entries: Sequence[Entry],
    parcels: Source,
    as_of: int | Array,
    slopes: Floats,
    groups: Codes,
    count: int,
) -> tuple[Floats, Floats]:
    """For each group, the variance of Σ slope·(price − density): from the parcels' own residuals,
    and from all else."""
    own, shared = np.zeros((2, count))
    scheme, revisions = in_force.scheme, np.broadcast_to(as_of, parcels.n)
    pieces: dict[Member, list[Positions | slice]] = {}
    for member, rows, _ in scheme.shares(parcels):
        pieces.setdefault(member, []).append(rows)
    for member, found in pieces.items():
        rows = slice(None) if len(pieces) == 1 else np.r_[tuple(found)]
        if count > 1:
            # Each group's rows are then together in memory for the passes below.
            order = np.argsort(groups[rows].astype(np.min_scalar_type(count)), kind="stable")
            rows = order if isinstance(rows, slice) else rows[order]
        share = parcels if isinstance(rows, slice) else parcels.take(rows)
        sums = slopes[rows], groups[rows], count
        residual = member.fixed.model._residual_variance(share, None)
        own += np.bincount(sums[1], np.square(sums[0]) * residual, count)
        contrast = _Contrast(in_force, member, entries, share, revisions[rows])
        shared += contrast.variances(*sums)
    return own, shared


class _Contrast:
    """Some parcels of one model, and the samples that priced them.

    Samples of one series, region and day that count in the same revisions form a lot. They enter
    every price through their weighted mean alone.
    """

    def __init__(
        self,
        in_force: InForce,
        member: Member,
        entries: Sequence[Entry],
        parcels: Source,
        as_of: Array,
    ) -> None:
        scheme = self._scheme = in_force.scheme
        self._member = member
        days = scheme.days(parcels, scheme.date)
        series, regions = in_force.labels.places(scheme.series(parcels)).filled(parcels.n)
        self._cells, first = _combinations(parcels.n, series, days, as_of, regions)
        # Only the revisions that are asked for matter, so their ranks serve as revisions.
        asked, ranks = np.unique(as_of[first], return_inverse=True)
        samples = in_force.readings()
        for name in "revision", "until":
            samples[name] = np.searchsorted(asked, samples[name])
        earliest = days[first].min() - 7 * scheme.settings["weeks"]
        used = (samples["revision"] < samples["until"]) & np.isin(samples["series"], series[first])
        used &= (samples["day"] > earliest) & (samples["day"] < days[first].max())
        samples = {name: values[used] for name, values in samples.items()}

        keys = [samples[name] for name in ("revision", "until", "series", "region", "day")]
        self._lots, one_of = _combinations(int(used.sum()), *keys)
        self._precisions = np.bincount(self._lots, 1 / samples["variance"]).astype(float)
        self._shares = 1 / samples["variance"] / self._precisions[self._lots]
        start, until, its_series, region, day = (key[one_of] for key in keys)
        ledger, lots = core.SampleLedger(), np.arange(len(one_of))
        ledger.add(start, lots, its_series, day, 0.0 * lots, 1 / self._precisions, region)
        ledger.withdraw(until, lots)
        self._weights = ledger.weights(
            member.weeks, days[first], series[first], regions[first], ranks, len(lots)
        )
        self._days = np.concatenate([days.astype(np.int64), samples["day"]])
        cells = [entries[x - 1].cells or "" for x in samples["entry"].tolist()]
        self._rows = _joined(parcels, scheme, cells) if cells else parcels

    def variances(self, slopes: Floats, groups: Codes, count: int) -> Floats:
        lots, cells = len(self._precisions), int(self._cells.max()) + 1
        by_cell = core.summed_entries(groups, self._cells, slopes, count, cells)
        group, lot, weight = _entries(core.sparse_product(by_cell, self._weights))
        found = np.bincount(group, weight * weight / self._precisions[lot], count).astype(float)
        # The rows are summed by group of parcels and by lot, and this takes the latter from those.
        own = np.arange(count)
        less_samples = core.summed_entries(
            np.r_[own, group],
            np.r_[own, count + lot],
            np.r_[np.ones(count), -weight],
            count,
            count + lots,
        )
        sums = (
            np.r_[slopes, self._shares],
            np.r_[groups, count + self._lots].astype(np.int32),
            count + lots,
        )
        for error in (*self._member.fixed.errors(self._rows), *self._week_effects()):
            found += _variances(error, sums, less_samples)
        return found

    def _week_effects(self) -> Iterator[Shared]:
        """As the model was fitted: series that share a week effect there share it here."""
        member, rows, weeks = self._member, self._rows, (self._days + 3) // 7
        fitted = member.identity["facts"]["kind"] == "fit"
        terms = parse(member.identity["formula"]).terms if fitted else ()
        apart: list[Sequence[Expression]] = [x.by for x in week_terms(terms, self._scheme.by)]
        for k, by in enumerate(apart or [[*map(Column, self._scheme.by)]]):
            variance, rho = member.effects[2 * k : 2 * k + 2]
            series = (
                cross([factor(x, rows) for x in by]).codes if by else np.zeros(rows.n, np.int32)
            )
            levels, first = _combinations(rows.n, series, weeks)
            linked = np.diff(series[first], prepend=-1) == 0
            carry = linked * rho ** np.where(linked, np.diff(weeks[first], prepend=0), 1)
            yield Shared(np.full((rows.n, 1), variance**0.5), levels.astype(np.intp), carry)


def _variances(error: Error, sums: tuple[Floats, Codes, int], contrasts: core.SparseRows) -> Floats:
    """Of some contrasts among the sums of an error's rows."""
    weights, groups, count = sums
    if isinstance(error, Passed):
        assert error.rows is None
        return _variances(error.error, (weights * error.slope, groups, count), contrasts)
    if isinstance(error, SolvedError):
        columns = core.sparse_product(contrasts, error.columns.group_sums(sums))
        if error.leverage:
            z, h = error.leverage
            taken = core.sparse_product(core.sparse_product(contrasts, z.group_sums(sums)), h)
            (a, b, x), (c, d, y) = _entries(columns), _entries(taken)
            size = len(columns.arrays()[0]) - 1, len(error.solution.coefficients)
            columns = core.summed_entries(np.r_[a, c], np.r_[b, d], np.r_[x, -y], *size)
        return error.sigma2 * core.solved_variances(error.solution, columns, thread_count())
    assert isinstance(error, Shared)
    levels = (
        np.zeros(len(groups), np.int32) if error.levels is None else error.levels.astype(np.int32)
    )
    width = int(levels.max()) + 1
    carry = np.zeros(width) if error.carry is None else error.carry
    by_level = (
        core.summed_entries(groups, levels, weights * x, count, len(carry))
        for x in error.loadings.T
    )
    found = [core.chained_variances(core.sparse_product(contrasts, x), carry) for x in by_level]
    return np.asarray(np.sum(found, axis=0))


def _entries(matrix: core.SparseRows) -> tuple[Array, Array, Floats]:
    starts, columns, values = matrix.arrays()
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts)), columns, values


def _joined(first: Source, scheme: Scheme, cells: list[str]) -> Source:
    """Parcels and then stored samples, which are decoded only if a column is needed."""
    samples = cache(lambda: scheme.reread(cells, scheme.inputs))

    def read(name: str) -> Plain | Coded:
        second = samples()
        a, b = first.column(name), second.column(name)
        if isinstance(a, Plain) and a.values.dtype.kind == "M":
            days = np.r_[first.days(name), second.days(name)]
            return Plain(days.astype(np.int64).astype("datetime64[D]"))
        wide = isinstance(a, Plain) and (a.values.dtype.kind in "iu" or a.values.dtype == float)
        if wide and isinstance(a, Plain) and isinstance(b, Plain):
            return Plain(np.concatenate([a.values, b.values]))
        a, b = _as_coded(a), _as_coded(b)
        return Coded(np.r_[a.codes, b.codes + len(a.cells)], [*a.cells, *b.cells])

    return Source.of_columns(scheme.inputs, first.n + len(cells), read)


def _as_coded(column: Plain | Coded) -> Coded:
    if isinstance(column, Coded):
        return column
    distinct, codes = np.unique(column.values, return_inverse=True)
    return Coded(codes, list(distinct))
