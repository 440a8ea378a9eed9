"""A factor: each row's level, as a position among the names of the levels, found in linear time.

Each `code_` function gives `codes` and `distinct`, such that `distinct[codes]` is the array.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, Codes, Flags
from .._native import core

COLUMN_THREADS = ContextVar("column_threads", default=1)
# The code of a missing value is -1, and this is that of a level that was not fitted.
UNSEEN = -2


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


@dataclass(frozen=True, eq=False, slots=True)
class Factor:
    """`levels[codes[i]]` is the level of row i, and a code of -1 is a missing one."""

    codes: Codes
    levels: tuple[str, ...]

    def recode(self, levels: Sequence[str]) -> Codes:
        """Each row's position among other levels: -1 if it is missing, -2 if it is not there."""
        if levels is self.levels or levels == self.levels:
            return self.codes
        index = _index_of(levels)
        if len(self.codes) == 1 and (code := self.codes.item()) >= 0:
            return np.array((index.get(self.levels[code], UNSEEN),), np.int32)
        return translate(self.codes, [index.get(level, UNSEEN) for level in self.levels])


# Keyed by identity, as hashing a long tuple would cost more than predicting a row. An entry holds
# its tuple, so the identity cannot pass to another.
_INDEXES: dict[int, tuple[Sequence[str], dict[str, int]]] = {}
_MOST_INDEXES = 32
_FEW_LEVELS = 16


def _index_of(levels: Sequence[str]) -> dict[str, int]:
    known = _INDEXES.get(id(levels))
    if known is not None:
        return known[1]
    index = {level: position for position, level in enumerate(levels)}
    if len(levels) > _FEW_LEVELS and isinstance(levels, tuple):
        if len(_INDEXES) >= _MOST_INDEXES:
            _INDEXES.clear()
        _INDEXES[id(levels)] = levels, index
    return index


def cross(factors: Sequence[Factor]) -> Factor:
    """The combinations that occur, in lexicographic order, with names such as "S1:B2".

    A label that holds a colon or a double quote is quoted as in a CSV file, so that no two
    combinations share a name. A row is missing if it is missing in any factor.
    """
    if len(factors) == 1:
        return factors[0]
    codes, names = factors[0].codes, _quoted(factors[0].levels)
    for factor in factors[1:]:
        width, labels = len(factor.levels), _quoted(factor.levels)
        codes, occurring = core.code_pairs(codes, factor.codes, width, COLUMN_THREADS.get())
        names = [f"{names[pair // width]}:{labels[pair % width]}" for pair in occurring.tolist()]
    return Factor(codes, tuple(names))


def _quoted(levels: Sequence[str]) -> list[str]:
    return ['"' + x.replace('"', '""') + '"' if ":" in x or '"' in x else x for x in levels]
