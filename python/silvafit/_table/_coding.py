"""Number the distinct values of an array in time linear in its length.

Each function gives `codes` and `distinct`, such that `distinct[codes]` is the array.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Codes, Flags, Positions

# Below this length a dict beats the fixed cost of the vectorised hash table.
_SHORT = 400
_BLOCK = 8192
_GOLDEN = 0x9E3779B97F4A7C15


def code_sorted(values: Array) -> tuple[Codes, Array]:
    """Code finite numbers, booleans or dates; `distinct` ascends."""
    if len(values) <= 1:
        return np.zeros(len(values), np.int32), values
    whole = _as_whole(values)
    if whole is not None:
        low, high = int(whole.min()), int(whole.max())
        if high - low <= 4 * len(values) + 1024:
            codes, offsets = _code_range(whole - low if low else whole, high - low + 1)
            return codes, (offsets + low).astype(values.dtype)
    hashes = values.astype(np.float64) if whole is None else whole
    codes, rows = code_hashed(values, hashes.view(np.uint64))
    distinct, rank = np.unique(values[rows], return_inverse=True)
    return rank.astype(np.int32).take(codes), distinct


def _as_whole(values: Array) -> Array | None:
    """The values as int64, if they all fit."""
    if values.dtype.kind in "fu" and max(-float(values.min()), float(values.max())) >= 2.0**63:
        return None
    whole = values.astype(np.int64, copy=False)
    return whole if values.dtype.kind != "f" or np.array_equal(whole, values) else None


def _code_range(offsets: Array, span: int) -> tuple[Codes, Positions]:
    seen = np.zeros(span, bool)
    seen[offsets] = True
    occurring = np.flatnonzero(seen)
    if len(occurring) == span:
        return offsets.astype(np.int32), occurring
    lookup = np.empty(span, np.int32)
    lookup[occurring] = np.arange(len(occurring), dtype=np.int32)
    return lookup.take(offsets), occurring


def code_text(values: Array) -> tuple[Codes, list[Any]]:
    """Code fixed-width text or bytes; `distinct` is in no order."""
    if len(values) < _SHORT or values.itemsize == 0:
        return code_objects(values.tolist())
    values = np.ascontiguousarray(values)
    letters: Array = values.view(np.uint32 if values.dtype.kind == "U" else np.uint8)
    letters = letters.reshape(len(values), -1)
    powers = np.cumprod(np.full(letters.shape[1], 0x01000193, np.uint32), dtype=np.uint32)
    codes, rows = code_hashed(values, np.einsum("ij,j->i", letters, powers).astype(np.uint64))
    return codes, values[rows].tolist()


def code_hashed(values: Array, hashes: Array) -> tuple[Codes, Positions]:
    """Codes, and a row that holds each code's value.

    Every bucket of a hash table is won by one row. The rows that equal their bucket's winner are
    done, and the few that collided with another value are sorted.
    """
    n = len(values)
    bits = min(n.bit_length() + 1, 20)
    buckets = hashes * np.uint64(_GOLDEN)
    buckets >>= np.uint64(64 - bits)
    winners = np.full(1 << bits, -1, np.int32)
    winners[buckets.view(np.int64)] = np.arange(n, dtype=np.int32)
    won = np.flatnonzero(winners >= 0)
    rows = winners[won].astype(np.intp)
    winners[won] = np.arange(len(won), dtype=np.int32)
    codes = winners.take(buckets.view(np.int64))
    collided = _differing_rows(values, values[rows], codes)
    if not len(collided):
        return codes, rows
    _, first, inverse = np.unique(values[collided], return_index=True, return_inverse=True)
    codes[collided] = inverse + len(rows)
    return codes, np.concatenate([rows, collided[first]])


def _differing_rows(values: Array, distinct: Array, codes: Codes) -> Positions:
    """Where `distinct[codes] != values`, in blocks that stay in the processor's cache."""
    differs = np.empty(len(values), bool)
    for start in range(0, len(values), _BLOCK):
        block = slice(start, start + _BLOCK)
        differs[block] = distinct.take(codes[block]) != values[block]
    return np.flatnonzero(differs)


def code_objects(cells: Sequence[Any]) -> tuple[Codes, list[Any]]:
    """Code hashable Python objects; `distinct` is in order of appearance."""
    index = _Numbering()
    return np.fromiter(map(index.__getitem__, cells), np.int32, len(cells)), list(index)


class _Numbering(dict[Any, int]):
    """Numbers each key when first asked, so that one pass in C codes a whole column."""

    def __missing__(self, key: Any) -> int:
        code = self[key] = len(self)
        return code


def code_present(values: Array, missing: Flags | None) -> tuple[Codes, Array]:
    """As `code_sorted`, with -1 in the missing rows."""
    if missing is None:
        return code_sorted(values)
    codes = np.full(len(values), -1, np.int32)
    present = ~missing
    codes[present], distinct = code_sorted(values[present])
    return codes, distinct


def translate(codes: Array, new_codes: Sequence[int] | Array) -> Codes:
    """`new_codes[codes]`, keeping -1 for a missing row."""
    lookup = np.empty(len(new_codes) + 1, np.int32)
    lookup[:-1] = new_codes
    lookup[-1] = -1
    return lookup.take(codes)
