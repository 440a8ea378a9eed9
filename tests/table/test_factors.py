"""Levels, their order and their names, against sorting in plain Python."""

import datetime as dt
import itertools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from silvafit._errors import DataError, DataWarning
from silvafit._table import Source, cross, level_name, warn_of_lookalikes


def factor(values):
    return Source({"g": values}).factor("g")


def labels(found):
    return [None if code < 0 else found.levels[code] for code in found.codes]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("7", [7, 7.0, "7", b"7", np.int8(7), np.float32(7), np.str_("7")]),
        ("0", [0, -0.0]),
        ("0.1", [0.1, np.float32(0.1)]),
        ("07", ["07"]),
        ("1.10", ["1.10"]),
        ("True", [True, np.True_]),
        ("9007199254740993", [2**53 + 1, np.int64(2**53 + 1)]),
        ("2024-03-04", [dt.date(2024, 3, 4), np.datetime64("2024-03-04", "ns")]),
        ("2024-03-04", [dt.datetime(2024, 3, 4), pd.Timestamp("2024-03-04", tz="Asia/Tokyo")]),
        (
            "2024-03-04T10:30:00",
            [dt.datetime(2024, 3, 4, 10, 30), np.datetime64("2024-03-04T10:30")],
        ),
    ],
)
def test_a_level_has_one_name(name, values):
    for value in values:
        assert level_name(value) == name
        assert factor(value).levels == factor([value, value, None]).levels == (name,)


def test_mixed_cells_merge_only_when_their_names_agree():
    found = factor([10, "7", 7.0, "07", "b", 7])
    assert found.levels == ("7", "10", "07", "b")
    assert labels(found) == ["10", "7", "7", "07", "b", "7"]


def test_long_identifiers_keep_every_digit():
    assert factor([2**53, 2**53 + 1, None]).levels == (str(2**53), str(2**53 + 1))


@pytest.mark.parametrize("n", [2, 50, 20_000])
@pytest.mark.parametrize(
    "pool",
    [
        np.arange(-128, 128).astype(np.int8),
        np.arange(5, 3000, 3),
        np.arange(-3000, 3000) * 10**15,
        np.uint64(2**64 - 1) - np.arange(3000, dtype=np.uint64),
        np.array([np.iinfo(np.int64).min, 0, np.iinfo(np.int64).max]),
        np.arange(100.0),
        np.array([-0.0, 0.0, 0.5, 1e300]),
        np.arange(-5000, 5000) / 8,
    ],
)
def test_numbers_sort_by_value(pool, n):
    values = np.random.default_rng(n).choice(pool, n)
    names = {x: str(int(x)) if x == int(x) else str(x) for x in sorted(values.tolist())}
    found = factor(values)
    assert found.levels == tuple(names.values())
    assert labels(found) == [names[x] for x in values.tolist()]


@pytest.mark.parametrize("n", [5, 20_000])
@pytest.mark.parametrize(
    "hold",
    [
        list,
        np.array,
        lambda x: np.repeat(x, 2)[::2],
        lambda x: np.char.encode(x, "utf-8"),
        lambda x: np.array(x, dtype=object),
        pd.Series,
        pl.Series,
        pa.array,
    ],
)
def test_text_sorts_by_code_point(hold, n):
    random = np.random.default_rng(n)
    cells = ["".join(random.choice(list("aZé9 _"), size)) for size in random.integers(0, 7, n)]
    found = factor(hold(cells))
    assert found.levels == tuple(sorted({cell for cell in cells if cell.strip()}))
    assert labels(found) == [cell if cell.strip() else None for cell in cells]


def test_infinity_is_not_a_level():
    with pytest.raises(DataError, match="infinity, such as inf in row 1"):
        factor([1.0, np.inf])


def test_recode_marks_missing_and_unseen_levels():
    fitted = tuple(map(str, range(20_000)))
    for _ in range(2):
        assert factor([7.0, np.nan, -3.0, 19_999.0]).recode(fitted).tolist() == [7, -1, -2, 19_999]
    assert [factor(x).recode(fitted).item() for x in ("7", "07", None)] == [7, -2, -1]
    assert factor(["a", "b"]).recode(["b", "a"]).tolist() == [1, 0]


def test_cross_orders_combinations_by_their_factors():
    site = factor(pd.Categorical(["S2", "S1", "S2", None, "S2"], categories=["S2", "S1"]))
    found = cross([site, factor([10, 9, 9, 9, None]), factor([True] * 5)])
    assert found.levels == ("S2:9:True", "S2:10:True", "S1:9:True")
    assert found.codes.tolist() == [1, 2, 0, -1, -1]
    assert found.codes.dtype == np.int32


def test_crossed_names_are_distinct_and_depend_on_the_labels_alone():
    pairs = list(
        itertools.product(["a", "a:", ":a", ":", '"', '"a', 'a"', '":"', '"a:"'], repeat=2)
    )
    found = cross([factor(list(side)) for side in zip(*pairs, strict=True)])
    assert len(set(found.levels)) == len(pairs)
    assert labels(found) == [cross([factor(a), factor(b)]).levels[0] for a, b in pairs]


@pytest.mark.parametrize("other", ["épicéa a", "Épicéa A ", "ÉpicéaA", "E\u0301picéa\xa0A"])
def test_lookalike_labels_warn(other):
    with pytest.warns(DataWarning, match="column 'species' has labels that differ only in case"):
        warn_of_lookalikes("species", factor(["Épicéa A", other, "Pin"]))


def test_different_labels_do_not_warn():
    warn_of_lookalikes("species", factor(["Épicéa", "Epicea", "07", "7"]))
    warn_of_lookalikes("species", factor([None]))
