import numpy as np
import pytest

import silvafit as sf
from mill.yard import DAY, calibrator, equation, rows, samples

FORMULA = "density ~ cos(2*pi*doy/365.25) + sin(2*pi*doy/365.25) + storage*summer + ar1(week)"


@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
def test_calibration_lowers_the_later_years_rmse_and_intervals_cover():
    table = sf.datasets.simulated_deliveries()
    early = table["date"] < np.datetime64("2016-01-01")
    fit = sf.fit(FORMULA, rows(table, early), variance=sf.VarGroups("group"))
    result = sf.Calibrator(fit).backtest(rows(table, ~early))
    assert list(result["prediction"]) == ["fixed", "calibrated"]
    assert 0.01 < 1 - result["rmse"][1] / result["rmse"][0] < 0.04
    assert 0.94 < result["coverage"][1] < 0.96


@pytest.mark.parametrize("late", [False, True])
def test_a_backtest_is_a_replay_day_by_day(late):
    history = samples(150, days=60)
    history["arrived"] = history["date"] + late * np.random.default_rng(1).integers(0, 12, 150)
    models = {"pine": equation(), "birch": equation(905.0)}
    live, priced = calibrator(model=models, by="kind"), []
    for day in np.arange(DAY - 60, DAY + 1):
        today = rows(history, history["date"] == day)
        if day >= DAY - 40:
            priced.append({**live.predict(today, level=0.8), "y": today["density"]})
        live.add(rows(history, history["arrived"] == day))
    got = {name: np.concatenate([own[name] for own in priced]) for name in priced[0]}
    errors = np.array([got["fixed"], got["estimate"]]) - got["y"]

    revision = live.revision
    result = live.backtest(history, known="arrived" if late else None, start=DAY - 40, level=0.8)
    assert live.revision == revision
    assert list(result["n"]) == [len(got["y"])] * 2
    assert result["bias"] == pytest.approx(errors.mean(axis=1), abs=1e-10)
    assert result["rmse"] == pytest.approx(np.sqrt((errors**2).mean(axis=1)), abs=1e-10)
    assert result["coverage"][1] == np.mean((got["lower"] < got["y"]) & (got["y"] < got["upper"]))


def test_incomplete_rows_are_dropped_and_impossible_ones_refused():
    mill, history = calibrator(), samples()
    expected = mill.backtest(rows(history, np.arange(60) != 7))
    history["density"][7] = np.nan
    with pytest.warns(sf.DataWarning, match="1 of 60 rows.*row 7"):
        assert mill.backtest(history) == expected
    with pytest.raises(sf.DataError, match="cannot be known before"):
        mill.backtest(samples() | {"arrived": DAY - 5}, known="arrived")
    with pytest.raises(sf.DataError, match="no rows on or after"):
        mill.backtest(samples(), start="2030-01-01")
    with pytest.raises(sf.DataError, match="no complete rows"):
        mill.backtest(samples(0))
