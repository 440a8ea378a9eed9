"""The core's passes over a column against NumPy's sorting, on one thread and on several."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from silvafit._native import core
from silvafit._table import column_threads
from silvafit._table._factor import code_sorted

# The longest is cut into three runs.
pytestmark = pytest.mark.parametrize("rows", [0, 1, 50, 400_001])

WHOLE = np.iinfo(np.int64)
POOLS = {
    "dense": np.arange(-3, 40),
    "gaps": 7 * np.arange(100, dtype=np.int16),
    "scattered": np.random.default_rng(0).integers(WHOLE.min, WHOLE.max, 30_000),
    "extremes": np.array([WHOLE.min, -1, WHOLE.max]),
    "highest": WHOLE.max - np.arange(3),
    "unsigned": np.array([0, 2**63, 2**64 - 1], np.uint64),
    "flags": np.array([False, True]),
    "whole floats": np.array([-0.0, 0.0, 3, -2, np.nan]),
    "fractions": np.array([-0.0, 0.0, 0.1, -2, np.nan, np.inf], np.float32),
    "large floats": 2.0**53 + 2 * np.arange(-3, 4),
    "long floats": 1 + np.finfo(np.longdouble).eps * np.arange(3),
    "dates": np.array(["2024-02-29", "1969-12-31", "2024-03-01"], "M8[ns]"),
}


def assert_coded(codes, distinct, values, missing):
    expected, positions = np.unique(values[~missing], return_inverse=True)
    assert_array_equal(distinct, expected, strict=True)
    assert_array_equal(codes[~missing], positions)
    assert (codes[missing] == -1).all()


@pytest.mark.parametrize("share_missing", [0, 0.2, 1])
@pytest.mark.parametrize("pool", POOLS)
def test_numbers_are_coded_in_ascending_order_by_threads(pool, share_missing, rows):
    rng = np.random.default_rng(1)
    values, masked = rng.choice(POOLS[pool], rows), rng.random(rows) < share_missing
    for threads in (1, 3):
        with column_threads(threads):
            coded = code_sorted(values, masked if share_missing else None)
        assert_coded(*coded, values, masked | (values != values))


@pytest.mark.parametrize("levels", [3, 2**31 - 1])
def test_pairs_are_coded_in_lexicographic_order_by_threads(levels, rows):
    a, b = np.random.default_rng(2).integers(-1, levels, (2, rows), np.int32)
    pairs = a.astype(np.int64) * levels + b
    for threads in (1, 3):
        assert_coded(*core.code_pairs(a, b, levels, threads), pairs, (a < 0) | (b < 0))


@pytest.mark.parametrize("dtype", ["S1", "S8", "S11", "U5"])
def test_text_is_coded_in_order_of_appearance_by_threads(dtype, rows):
    values = np.random.default_rng(3).choice(np.arange(50_000).astype(dtype), rows)
    for threads in (1, 3):
        codes, first = core.code_records(values, threads)
        assert_array_equal(first, np.sort(np.unique(values, return_index=True)[1]))
        assert_array_equal(values[first][codes], values)


@pytest.mark.parametrize("odd", [[], [np.nan], [np.inf, -np.inf], [-np.inf, np.nan], [1e308] * 2])
def test_a_survey_by_threads_finds_what_is_not_finite_and_the_range_of_the_rest(odd, rows):
    rng = np.random.default_rng(4)
    values = rng.normal(size=rows)
    if rows:
        values[rng.integers(rows // 2, rows, len(odd))] = odd
    finite, infinite = values[np.isfinite(values)], [*np.flatnonzero(np.isinf(values)), -1]
    extent = finite.min(initial=np.inf), finite.max(initial=-np.inf)
    for threads in (1, 3):
        assert core.survey(values, threads) == (infinite[0], np.isnan(values).any(), *extent)
