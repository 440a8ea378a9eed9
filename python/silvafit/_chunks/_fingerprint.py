"""A number that changes with any value in some rows, but not with their order or chunking."""

import zlib
from collections.abc import Iterable

import numpy as np

from .._arrays import Array
from .._table import Coded, Column, Source

_ODD, _SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(29)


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
