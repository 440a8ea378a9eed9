"""Reduce a Dask frame where its partitions are."""

import importlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from .._table import Source, as_source

_Result = TypeVar("_Result")


def is_dask(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "npartitions")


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
    partitions = frame[needed].to_delayed()
    results = [delayed(_call)(shared_task, table, i) for i, table in enumerate(partitions)]
    while len(results) > 1:
        pairs = zip(results[::2], results[1::2], strict=False)
        odd = results[len(results) // 2 * 2 :]
        results = [delayed(_call)(shared_merge, a, b) for a, b in pairs] + odd
    return cast(_Result, results[0].compute())


def _call(function: list[Callable[..., _Result]], *arguments: Any) -> _Result:
    return function[0](*arguments)
