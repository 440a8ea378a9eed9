"""Map a task over the usable rows of every chunk, and combine the results in order."""

import importlib
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, cast

import numpy as np

from .._arrays import Array
from .._errors import DataError, DataWarning, FormulaError, warn
from .._model import CompleteRows, select_rows, without_zero_weights
from .._progress import Progress
from .._table import Coded, Column, Source, as_source, is_dask
from .._variance import Weights

_ODD, _SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(29)
_Result = TypeVar("_Result")

_CHANGED = (
    "the source gave different rows on pass {} than on the first{}. A fit reads its chunks "
    "several times, so the function must start afresh and give the same rows each time."
)


def reduce_partitions(
    frame: Any,
    columns: Callable[[Source], list[str]],
    task: Callable[[Any, int], _Result],
    merge: Callable[[_Result, _Result], _Result],
) -> _Result:
    """Only results travel. They are merged in a fixed tree, so the schedule changes no bit."""
    delayed = importlib.import_module("dask").delayed
    empty = as_source({str(name): [] for name in frame.columns})
    needed = columns(empty)
    for name in needed:
        empty.missing(name)  # Names an unknown column before any work is sent out.
    # As nodes of the graph they are sent to a worker once, not with each partition.
    shared_task, shared_merge = delayed([task], traverse=False), delayed([merge], traverse=False)
    partitions = frame[[x for x in frame.columns if str(x) in needed]].to_delayed()
    results = [delayed(_call)(shared_task, table, i) for i, table in enumerate(partitions)]
    while len(results) > 1:
        pairs = zip(results[::2], results[1::2], strict=False)
        odd = results[len(results) // 2 * 2 :]
        results = [delayed(_call)(shared_merge, a, b) for a, b in pairs] + odd
    return cast(_Result, results[0].compute())


def _call(function: list[Callable[..., _Result]], *arguments: Any) -> _Result:
    return function[0](*arguments)


def fingerprint(source: Source, names: Iterable[str]) -> int:
    """The sum of the rows' hashes, so that chunks' fingerprints add modulo 2⁶⁴."""
    hashes = np.ones(source.n, np.uint64)
    for name in names:
        hashes ^= _bits(source.column(name))
        hashes *= _ODD
        hashes ^= hashes >> _SHIFT
    return int(hashes.sum())


def _bits(column: Column) -> Array:
    if isinstance(column, Coded):
        sums = [zlib.crc32(str(cell).encode(errors="replace")) for cell in column.cells]
        return np.array(sums, np.uint64).take(column.codes)
    if column.values.dtype.kind in "Mm":
        return column.values.view(np.uint64)
    return np.ascontiguousarray(column.values, np.float64).view(np.uint64)


def is_chunked(data: Any) -> bool:
    if isinstance(data, Iterator) and not hasattr(data, "__arrow_c_stream__"):
        raise DataError(
            "data is an iterator, which can be read only once, and a fit in chunks reads them "
            "several times. Pass a function that makes it: data=lambda: read_chunks(...)."
        )
    return is_dask(data) or callable(data)


def column_names(data: Any) -> tuple[str, ...]:
    """Of any table, or of the first chunk."""
    if is_dask(data):
        return tuple(map(str, data.columns))
    return as_source(next(iter(_tables(data)), {}) if callable(data) else data).names


@dataclass(frozen=True)
class Reading:
    """Which rows of a chunk count. `columns` names those needed of a chunk."""

    columns: Callable[[Source], Iterable[str]]
    weights: str | None
    missing: str

    def weighting(self, source: Source) -> Weights | None:
        return None if self.weights is None else Weights.attach(self.weights, source)[0]

    def names(self, source: Source) -> list[str]:
        weighting = self.weighting(source)
        of_weights = weighting.expression.columns if weighting else ()
        return list(dict.fromkeys([*self.columns(source), *of_weights]))


@dataclass
class _Outcome(Generic[_Result]):
    """Of one chunk or several. `value` is None if they had no usable row."""

    value: _Result | None = None
    rows: int = 0
    fingerprint: int = 0
    dropped: int = 0
    gaps: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class _Job(Generic[_Result]):
    """One pass. It changes none of its inputs, so a worker's lost results can be made again."""

    reading: Reading
    task: Callable[[Source, int], _Result]
    combine: Callable[[_Result, _Result], _Result]

    def of_chunk(self, table: Any, number: int) -> _Outcome[_Result]:
        try:
            return self._of_source(as_source(table), number)
        except (DataError, FormulaError) as error:
            raise type(error)(f"chunk {number}: {error}") from None

    def _of_source(self, source: Source, number: int) -> _Outcome[_Result]:
        if source.n == 0:
            return _Outcome()
        names = self.reading.names(source)
        source = source.without_empty_rows(names)
        if weighting := self.reading.weighting(source):
            source = without_zero_weights(source, names, weighting)
        gaps = Counter({x: int(gap.sum()) for x in names if (gap := source.missing(x)) is not None})
        if gaps and self.reading.missing == "raise":
            select_rows(source, names, None, "raise")
        usable = CompleteRows(source, names).source
        value = self.task(usable, number) if usable.n else None
        return _Outcome(value, usable.n, fingerprint(usable, names), source.n - usable.n, gaps)

    def merge(self, a: _Outcome[_Result], b: _Outcome[_Result]) -> _Outcome[_Result]:
        value = a.value if b.value is None else b.value
        if a.value is not None and b.value is not None:
            value = self.combine(a.value, b.value)
        both = (a.fingerprint + b.fingerprint) % 2**64
        return _Outcome(value, a.rows + b.rows, both, a.dropped + b.dropped, a.gaps + b.gaps)


class Passes:
    """Over a function that returns chunks, or a Dask frame. Chunks are numbered from 0."""

    def __init__(self, data: Any, reading: Reading, progress: Progress) -> None:
        if reading.missing not in ("drop", "raise"):
            raise ValueError(f"missing must be 'drop' or 'raise', not {reading.missing!r}.")
        self.reading = reading
        self.rows = 0
        self.on_workers = is_dask(data)
        self._data, self._progress = data, progress
        self._count, self._fingerprint = 0, 0

    def reduce(
        self,
        task: Callable[[Source, int], _Result],
        combine: Callable[[_Result, _Result], _Result],
    ) -> _Result:
        """`task` gets a chunk's usable rows and number. `combine` must not change its inputs."""
        self._count += 1
        outcome = self._run(_Job(self.reading, task, combine))
        if self._count == 1:
            self.rows, self._fingerprint = outcome.rows, outcome.fingerprint
            _report_gaps(outcome)
        elif (outcome.rows, outcome.fingerprint) != (self.rows, self._fingerprint):
            counts = f" ({outcome.rows:,} against {self.rows:,})" * (outcome.rows != self.rows)
            raise DataError(_CHANGED.format(self._count, counts))
        if outcome.value is None:
            raise DataError("the chunks hold no complete row with a weight above zero.")
        self._progress.update(None)
        return outcome.value

    def _run(self, job: _Job[_Result]) -> _Outcome[_Result]:
        self._progress.update(None, f"pass {self._count}")
        if self.on_workers:
            return reduce_partitions(self._data, self.reading.names, job.of_chunk, job.merge)
        total: _Outcome[_Result] = _Outcome()
        for number, table in enumerate(_tables(self._data)):
            total = job.merge(total, self._checked(job, table, number))
            del table  # It would stay in memory while the next is made.
            share = min(total.rows / self.rows, 1) if self.rows else None
            self._progress.update(share, f"pass {self._count}, {total.rows:,} rows")
        return total

    def _checked(self, job: _Job[_Result], table: Any, number: int) -> _Outcome[_Result]:
        """After the first pass every row is known to be good, so a bad one must be new."""
        try:
            return job.of_chunk(table, number)
        except ValueError as error:
            if self._count == 1:
                raise
            raise DataError(_CHANGED.format(self._count, f" ({error})")) from None


def _tables(function: Any) -> Iterable[Any]:
    tables = function()
    if (
        isinstance(tables, Mapping | str)
        or hasattr(tables, "columns")
        or not isinstance(tables, Iterable)
    ):
        raise DataError(
            f"the function given as data returned a {type(tables).__name__}, but it must "
            "return an iterable of tables, such as a generator or a list."
        )
    return tables


def _report_gaps(outcome: _Outcome[Any]) -> None:
    if outcome.dropped and outcome.rows:
        counts = ", ".join(f"{name!r} in {count:,}" for name, count in outcome.gaps.items())
        warn(
            f"{outcome.dropped:,} of {outcome.rows + outcome.dropped:,} rows have missing values "
            f"({counts}), and were dropped.",
            DataWarning,
        )
