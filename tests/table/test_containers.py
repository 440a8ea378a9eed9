"""Every kind of table gives the same columns."""

import datetime as dt
import io
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from silvafit._errors import DataError
from silvafit._table import Source, Table, as_source

NAN = np.nan
TREES = {
    "dbh à 1.3": [12.5, None, 30.0, 8.25],
    "plot": [10, 9, None, 10],
    "species": ["pine", "Birch", None, "pine"],
    "alive": [True, None, False, True],
    "felled": [dt.date(1970, 1, 2), dt.date(1969, 12, 31), None, dt.date(1971, 1, 1)],
}


def masked():
    values = np.array(
        [
            (12.5, 10, "pine", True, "1970-01-02"),
            (np.inf, 9, "Birch", True, "1969-12-31"),
            (30.0, 77, "hidden", False, "2000-01-01"),
            (8.25, 10, "pine", True, "1971-01-01"),
        ],
        dtype=list(zip(TREES, [">f8", "i2", "S6", "?", "M8[D]"], strict=True)),
    )
    mask = [tuple(cell is None for cell in row) for row in zip(*TREES.values(), strict=True)]
    return np.ma.array(values, mask=mask)


def chunked():
    table = pa.table(TREES)
    return pa.concat_tables([table.slice(0, 1), table.slice(1)])


CONTAINERS = {
    "lists": lambda: TREES,
    "objects": lambda: {name: np.array(x, dtype=object) for name, x in TREES.items()},
    "pandas": lambda: pd.DataFrame(TREES, index=[7, 7, "a", 0]),
    "pandas objects": lambda: pd.DataFrame(TREES, dtype=object),
    "pandas nullable": lambda: pd.DataFrame(TREES).convert_dtypes(),
    "pandas arrow": lambda: chunked().to_pandas(types_mapper=pd.ArrowDtype),
    "pandas series": lambda: {name: pd.Series(x, index=[3, 2, 1, 0]) for name, x in TREES.items()},
    "polars": lambda: pl.DataFrame(TREES),
    "polars series": lambda: {name: pl.Series(x) for name, x in TREES.items()},
    "arrow": chunked,
    "arrow batch": lambda: pa.record_batch(TREES),
    "masked": masked,
    "table": lambda: Table(TREES),
}


def contents(factor):
    return factor.levels, factor.codes.tolist()


@pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)
def test_every_container_reads_alike(make):
    source = Source(make())
    assert (source.n, source.names) == (4, tuple(TREES))
    assert_array_equal(source.numbers("dbh à 1.3"), [12.5, NAN, 30, 8.25])
    assert_array_equal(source.numbers("plot"), [10, 9, NAN, 10])
    assert_array_equal(source.numbers("alive"), [1, NAN, 0, 1])
    assert_array_equal(source.days("felled"), [1, -1, NAN, 365])
    assert contents(source.factor("plot")) == (("9", "10"), [1, 0, -1, 1])
    assert contents(source.factor("species")) == (("Birch", "pine"), [1, 0, -1, 1])
    assert contents(source.factor("alive")) == (("False", "True"), [1, -1, 0, 1])
    assert source.factor("felled").levels == ("1969-12-31", "1970-01-02", "1971-01-01")
    assert [source.is_factor(name) for name in TREES] == [False, False, True, True, False]
    for name, cells in TREES.items():
        assert source.missing(name).tolist() == [cell is None for cell in cells]
        assert source.factor(name).codes.dtype == np.int32


@pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)
def test_no_rows(make):
    data = make()
    sources = [Source(data).take([])]
    if hasattr(data, "shape"):
        sources.append(Source(data[:0]))
    for source in sources:
        assert source.numbers("plot").shape == source.days("felled").shape == (0,)
        for name in TREES:
            assert contents(source.factor(name)) == ((), [])
            assert source.missing(name) is None


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical(["low", "high", None], categories=["low", "unused", "high"]),
        pl.Series(["low", "high", None], dtype=pl.Enum(["low", "unused", "high"])),
        pa.DictionaryArray.from_arrays(pa.array([0, 2, None], pa.uint8()), ["low", "x", "high"]),
        pa.chunked_array(
            [pa.array(x, "str").dictionary_encode() for x in (["low"], ["high", None])]
        ),
    ],
)
def test_a_categorical_keeps_its_order_without_unused_levels(column):
    assert contents(Source({"g": column}).factor("g")) == (("low", "high"), [0, 1, -1])


def test_a_categorical_of_numerals_is_a_factor_that_can_be_read_as_numbers():
    for column in pd.Categorical([2.5, 1.5]), pl.Series(["2.5", "1.5"], dtype=pl.Categorical):
        source = Source({"g": column})
        assert source.is_factor("g")
        assert source.factor("g").levels == ("1.5", "2.5")
        assert source.numbers("g").tolist() == [2.5, 1.5]


@pytest.mark.parametrize(
    "column",
    [
        np.array([1, 9, 2, 9, 3, 9], float)[::2],
        np.array([1, 2, 3], np.float32),
        np.array([1, 2, 3], ">u2"),
        range(1, 4),
        (Decimal(1), Decimal("2.0"), 3),
        [" 1", "2.0 ", "3e0"],
        pd.arrays.SparseArray([1, 2, 3]),
        pd.Index([1, 2, 3]),
        pl.Series([Decimal(1), Decimal(2), Decimal(3)]),
        pa.array([Decimal(1), Decimal(2), Decimal(3)]),
        pa.array(["1", "2", "3"], pa.string_view()),
    ],
)
def test_numbers_are_contiguous_doubles(column):
    values = Source({"x": column}).numbers("x")
    assert values.tolist() == [1, 2, 3]
    assert values.dtype == np.float64
    assert values.flags.c_contiguous


def test_doubles_are_neither_copied_nor_exposed_to_change():
    x = np.arange(5.0)
    for data in {"x": x}, pd.DataFrame({"x": x}, copy=False), pa.table({"x": x}):
        source = Source(data)
        assert np.shares_memory(source.numbers("x"), x)
        assert source.numbers("x") is source.numbers("x")
        assert not source.numbers("x").flags.writeable
    assert x.flags.writeable


def test_scalars_are_one_row_or_fill_a_column():
    row = {"d": 20, "h": np.float32(1.5), "g": "pine", "t": dt.date(1970, 1, 3), "z": None}
    for data, n in (row, 1), ({**row, "i": [1, 2, 3]}, 3):
        source = Source(data)
        assert source.n == n
        assert source.numbers("d").tolist() == [20] * n
        assert source.numbers("h").tolist() == [1.5] * n
        assert source.days("t").tolist() == [2] * n
        assert contents(source.factor("g")) == (("pine",), [0] * n)
        assert contents(source.factor("z")) == ((), [-1] * n)
        assert np.isnan([source.numbers("z"), source.days("z")]).all()


def test_take_tracks_positions_and_forgets_other_rows():
    source = Source({"x": ["1.5", "oops", "3", "4"], "y": [1, np.inf, 3, np.inf], "g": [*"abca"]})
    taken = source.take([3, 2, 0]).take([1, 0])
    assert taken.positions.tolist() == [2, 3]
    assert taken.numbers("x").tolist() == [3, 4]
    assert contents(taken.factor("g")) == (("a", "c"), [1, 0])
    with pytest.raises(DataError, match=r"'y' holds infinity, such as inf in row 3\."):
        taken.numbers("y")
    with pytest.raises(TypeError, match="integer positions"):
        source.take([True, False, True, True])


def test_with_columns_adds_and_replaces():
    source = Source({"x": [1, 2, 3], "y": [4, 5, 6]}).take([2, 1])
    changed = source.with_columns({"x": np.array([7.0, 8.0]), "g": "a"})
    assert changed.names == ("x", "y", "g")
    assert [changed.numbers(name).tolist() for name in "xy"] == [[7, 8], [6, 5]]
    assert (changed.position(0), "g" in changed, "g" in source) == (2, True, False)
    assert source.numbers("x").tolist() == [3, 2]
    assert as_source(source) is source
    with pytest.raises(DataError, match="'x' has 3 rows and the table has 2"):
        source.with_columns({"x": [1, 2, 3]})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"x": [1, 2], "y": [1]}, "unequal lengths: 'y' has 1 rows and 'x' has 2"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "2 columns named 'x'"),
        ({"x": np.zeros((3, 1))}, r"shape \(3, 1\).*ravel"),
        ({"x": pd.DataFrame({"a": [1]})}, r"shape \(1, 1\)"),
        ({"x": [[1, 2], [3, 4]]}, "several values in a cell"),
        (pl.DataFrame({"x": [[1, 2]]}), "several values in a cell"),
        ({"x": {0: 1.0}}, "is a dict"),
        ({"x": np.array([1j])}, "complex"),
        (io.StringIO("x"), "Read it with sf.read_table"),
        (pa.chunked_array([[1]]), "does not give a table"),
        (np.zeros((2, 2)), "Name its columns"),
        ([{"x": 1}], "Turn rows into columns"),
        (pl.LazyFrame({"x": [1]}), "collect"),
        (pd.Series({"x": 1}), "to_dict"),
        (None, "must be a table.*not NoneType"),
    ],
)
def test_what_is_not_a_table_is_refused(data, message):
    with pytest.raises(DataError, match=message):
        Source(data).numbers("x")


def test_no_table_library_is_imported():
    script = """
import sys
import numpy as np
from silvafit._table import Source
labels = np.array(["b", "a"] * 600, dtype=object)
assert Source({"g": labels}).factor("g").levels == ("a", "b")
assert not {"pandas", "polars", "pyarrow"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
