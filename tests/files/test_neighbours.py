"""Tables from and to other libraries."""

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import silvafit as sf
from silvafit._table import _libraries

TREES = sf.datasets.simulated_trial().to_pandas()[::10].reset_index(drop=True)
FORMULA = "total ~ clone + d"
FIT = sf.fit(FORMULA, TREES)


def test_any_arrow_stream_is_a_table(monkeypatch):
    with duckdb.connect() as database:
        relation = database.from_df(TREES)
        assert sf.fit(FORMULA, relation).coef == FIT.coef
        assert FIT.interval(relation) == FIT.interval(TREES)
        assert sf.fit(FORMULA, pa.table(TREES).to_reader(100)).coef == FIT.coef
        monkeypatch.setattr(_libraries, "find_spec", lambda name: name == "polars")
        assert sf.fit(FORMULA, relation).coef == FIT.coef


def test_a_folder_of_parquet_files_may_have_categories_of_its_own_in_each(tmp_path):
    trees = TREES.assign(plot=[f"p{i // 2:03}" for i in TREES.index])
    for start in 0, 100, 200:
        part = trees[start : start + 100].astype({"plot": "category"})
        part.to_parquet(tmp_path / f"{start:03}.parquet")
    expected = sf.fit("total ~ d + (1 | plot)", trees)
    for data in pq.read_table(tmp_path), tmp_path, dict(sf.read_table(tmp_path)):
        fit = sf.fit("total ~ d + (1 | plot)", data)
        assert fit.fitted == pytest.approx(expected.fitted, rel=1e-9)


def test_parquet_keeps_its_order_of_levels_its_gaps_and_its_long_numbers(tmp_path):
    size = pa.DictionaryArray.from_arrays([0, 1, 1], ["small", "large"], ordered=True)
    columns = {"size": size, "y": [1.0, 2, 4], "id": [2**60 + 1, None, 3], "n": [1, None, 3]}
    columns["time"] = pd.to_datetime(["2024-01-03T00:30+02:00", None, None])
    pq.write_table(pa.table(columns), path := tmp_path / "trees")
    table = sf.read_table(path)
    assert table["id"].tolist() == columns["id"]
    assert table["time"].tolist() == ["2024-01-03T00:30:00+02:00", None, None]
    np.testing.assert_array_equal(table["n"], [1, np.nan, 3])
    assert sf.read_table(path, text="n")["n"].tolist() == ["1", None, "3"]
    assert list(sf.fit("y ~ size", table).coef)[1] == "size[large]"


@pytest.mark.parametrize("formula", [FORMULA, "total ~ factor(clone) + d"])
def test_a_reference_level_that_follows_the_rows_warns(formula):
    def encoded(trees):
        return {
            "clone": pa.array(list(trees.clone)).dictionary_encode(),
            "d": trees.d,
            "total": trees.total,
        }

    assert sf.fit(formula, encoded(TREES.sort_values("clone"))).sigma == pytest.approx(FIT.sigma)
    backwards = encoded(TREES.sort_values("clone", ascending=False))
    first, last = TREES.clone.min(), TREES.clone.max()
    with pytest.warns(sf.DataWarning, match=f"reference level, '{last}'.*from '{first}'"):
        fit = sf.fit(formula, backwards)
    sf.fit(f"total ~ relevel(clone, ref='{first}') + d", backwards)
    assert fit.predict(backwards) == pytest.approx(FIT.predict(backwards))


def test_a_table_goes_to_other_libraries_as_it_is():
    columns = {"plot": ["007", "008"], "d": [12.5, 20.0]}
    table = sf.Table(columns)
    assert pd.DataFrame(table).to_dict("list") == columns
    assert pl.DataFrame(table).to_dict(as_series=False) == columns
    assert pa.table(table).to_pydict() == columns
    assert pa.RecordBatchReader.from_stream(table).read_all().to_pydict() == columns
    with duckdb.connect() as database:
        database.register("trees", table)
        assert database.sql("from trees").fetchall() == [("007", 12.5), ("008", 20.0)]


def test_a_table_is_a_dict_that_cannot_be_changed():
    table = sf.Table({"d": [1.0, np.nan]})
    for change in table.clear, table.popitem, lambda: table.update(h=1), lambda: table.pop("d"):
        with pytest.raises(TypeError, match="read-only"):
            change()
    assert (table != sf.Table({"d": [1.0, np.nan]})) is False


def test_a_dask_frame_may_have_numbers_for_names_and_be_predicted():
    numbered = TREES[["total", "d", "h"]].set_axis([0, 1, 2], axis=1)
    spread = dd.from_pandas(numbered, npartitions=3)
    fit, expected = sf.fit("`0` ~ `1`", spread), sf.fit("total ~ d", TREES)
    assert fit.predict(spread) == pytest.approx(expected.fitted, rel=1e-9)
