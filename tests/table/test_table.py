"""The table that silvafit returns."""

import copy
import pickle

import numpy as np
import pytest

from silvafit._errors import DataError
from silvafit._table import Table

TABLE = Table({"level": ["a", "long"], "estimate": [-1.5, 120.25], "se": [1 / 3, np.nan]})


def test_prints_aligned():
    assert repr(TABLE).splitlines() == [
        "level  estimate        se",
        "a         -1.50  0.333333",
        "long     120.25       nan",
    ]


def test_a_long_table_prints_its_ends():
    lines = repr(Table({"i": np.arange(1000)})).split()
    assert " ".join(lines) == "i 0 1 2 3 4 ... 995 996 997 998 999 [1,000 rows]"
    assert repr(Table({"i": []})) == "i\n[0 rows]"


def test_labels_stay_text():
    table = Table({"<i>": ["<b>\x1b\n"]})
    assert repr(table) == "<i>\n<b>\\x1b\\n"
    assert "<b>" not in table._repr_html_()
    assert "<th>&lt;i&gt;</th>" in table._repr_html_()


@pytest.mark.parametrize("table", [TABLE, pickle.loads(pickle.dumps(TABLE)), copy.deepcopy(TABLE)])
def test_is_a_read_only_mapping(table):
    assert table == TABLE
    assert (list(table), table.n, table.get("other")) == (["level", "estimate", "se"], 2, None)
    with pytest.raises(ValueError, match="read-only"):
        table["se"][0] = 0
    with pytest.raises(TypeError):
        table["se"] = [0, 0]
    with pytest.raises(KeyError, match="Did you mean"):
        table["estimates"]


def test_to_pandas_is_the_callers_own():
    frame = TABLE.to_pandas()
    frame.loc[0, "estimate"] = 0
    assert frame["estimate"].tolist() == [0, 120.25]
    assert TABLE["estimate"][0] == -1.5


def test_columns_must_line_up():
    with pytest.raises(DataError, match="'a' has 1, 'b' has 2"):
        Table({"a": [1], "b": [1, 2]})
    with pytest.raises(DataError, match="one dimension"):
        Table({"a": [[1]]})
