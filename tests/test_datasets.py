import numpy as np
import pytest

from silvafit import Table, datasets
from silvafit.datasets import (
    simulated_deliveries,
    simulated_inventory,
    simulated_logs,
    simulated_trial,
)

# The stored R fits and the benchmark's figures hold only for these very numbers.
SUMS = {
    simulated_trial: {"d": 101478.3, "h": 1864503, "stem": 5604.3315, "branch": 794.9895},
    simulated_inventory: {"plot": 996801, "d": 228621, "h": 214254.04, "y": 55679.86075},
    simulated_deliveries: {"week": 4176677, "doy": 3652939, "storage": 697839, "density": 17887415},
    simulated_logs: {"dib": 7290.2, "FAS": 25600.0, "3C": 11563.0, "volume": 101786.0},
}
each_table = pytest.mark.parametrize("simulate", SUMS)


def test_every_table_is_called_simulated_or_credited():
    assert {*datasets.__all__} == {"yandle_logs", *(simulate.__name__ for simulate in SUMS)}
    assert "Yandle (1960)" in datasets.yandle_logs.__doc__
    assert all("simulated" in simulate.__doc__.lower() for simulate in SUMS)


@each_table
def test_the_default_numbers(simulate):
    table = simulate()
    assert isinstance(table, Table)
    sums = {name: table[name].sum() for name in SUMS[simulate]}
    assert sums == pytest.approx(SUMS[simulate], rel=1e-10)


@each_table
def test_the_seed_decides(simulate):
    first, again, other = (simulate(rows=200, seed=seed).to_pandas() for seed in (0, 0, 5))
    assert first.equals(again)
    assert not first.equals(other)


@each_table
@pytest.mark.parametrize("rows", [1, np.int64(37)])
def test_rows(simulate, rows):
    assert {len(column) for column in simulate(rows=rows).values()} == {rows}


@each_table
@pytest.mark.parametrize(
    ("option", "value", "error"),
    [
        ("rows", 0, ValueError),
        ("rows", 1e4, TypeError),
        ("rows", "100", TypeError),
        ("rows", True, TypeError),
        ("seed", -1, ValueError),
        ("seed", None, TypeError),
    ],
)
def test_a_bad_option_is_named(simulate, option, value, error):
    with pytest.raises(error, match=option):
        simulate(**{option: value})


@each_table
def test_options_are_keyword_only(simulate):
    with pytest.raises(TypeError):
        simulate(100)


def test_the_trial_is_balanced_and_additive():
    trial = simulated_trial().to_pandas()
    assert trial.value_counts(["site", "block", "clone"]).tolist() == [27] * (3 * 4 * 9)
    np.testing.assert_allclose(trial["stem"] + trial["branch"], trial["total"], atol=1e-12)


def test_the_deliveries_follow_the_calendar():
    deliveries = simulated_deliveries().to_pandas()
    dates = deliveries["date"]
    np.testing.assert_array_equal(dates.dt.day_of_year, deliveries["doy"])
    np.testing.assert_array_equal(
        (dates - np.datetime64("2012-01-02")).dt.days // 7, deliveries["week"]
    )
    assert deliveries["week"].nunique() == 418 - 3 * 8


def test_yandles_logs_have_the_papers_totals():
    logs = datasets.yandle_logs().to_pandas()
    assert logs.drop(columns="dib").sum(axis=1).tolist() == [80, 100, 85, 50, 160, 40, 60, 120]
    assert (logs["dib"].sum(), (logs["dib"] ** 2).sum()) == (102, 1350)
