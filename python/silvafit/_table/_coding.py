"""Number the distinct values of an array in time linear in its length.

Each function gives `codes` and `distinct`, such that `distinct[codes]` is the array.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from .._arrays import Array, Codes, Flags
from .._native import core

COLUMN_THREADS = ContextVar("column_threads", default=1)


@contextmanager
def column_threads(count: int) -> Iterator[None]:
    """Let the core's passes over columns use this many threads.

    A column is read when it is first used, far from the call that knows how many it may have.
    """
    token = COLUMN_THREADS.set(count)
    try:
        yield
    finally:
        COLUMN_THREADS.reset(token)


def code_sorted(values: Array, missing: Flags | None) -> tuple[Codes, Array]:
    """Code numbers, booleans or dates, with -1 in the missing rows; `distinct` ascends."""
    codes, distinct = core.code_sorted(values, missing, COLUMN_THREADS.get())
    return codes, distinct.astype(values.dtype, copy=False)


def code_text(values: Array) -> tuple[Codes, list[Any]]:
    """Code fixed-width text or bytes; `distinct` is in order of appearance."""
    codes, rows = core.code_records(np.ascontiguousarray(values), COLUMN_THREADS.get())
    return codes, values[rows].tolist()


def code_objects(cells: Sequence[Any]) -> tuple[Codes, list[Any]]:
    """Code hashable Python objects; `distinct` is in order of appearance."""
    index = _Numbering()
    return np.fromiter(map(index.__getitem__, cells), np.int32, len(cells)), list(index)


class _Numbering(dict[Any, int]):
    """Numbers each key when first asked, so that one pass in C codes a whole column."""

    def __missing__(self, key: Any) -> int:
        code = self[key] = len(self)
        return code


def translate(codes: Array, new_codes: Sequence[int] | Array) -> Codes:
    """`new_codes[codes]`, keeping -1 for a missing row."""
    lookup = np.empty(len(new_codes) + 1, np.int32)
    lookup[:-1] = new_codes
    lookup[-1] = -1
    return lookup.take(codes)
