import numpy as np
import pytest

import silvafit as sf

FORMULA = "FAS + Sel + `1C` + `2C` + `3C` ~ dib"
PRICES = {"FAS": 125, "Sel": 100, "1C": 80, "2C": 50, "3C": 30}
LOGS = sf.datasets.yandle_logs().to_pandas().astype(float)
YIELDS = sf.fit_grades(FORMULA, LOGS)


def changed(columns, value):
    logs = LOGS.copy()
    logs.loc[3, columns] = value
    return logs


@pytest.mark.parametrize(
    ("columns", "value", "message"),
    [
        ("2C", -1, "grade '2C' is negative in row 3"),
        (list(PRICES), 0, "row 3 has no lumber"),
        ("Sel", np.nan, "grade 'Sel' is empty in row 3.*Write 0"),
        ("Sel", np.inf, "'Sel' holds infinity"),
    ],
)
def test_a_bad_tally_is_named_unless_its_log_has_no_weight(columns, value, message):
    with pytest.raises(sf.DataError, match=message):
        sf.fit_grades(FORMULA, changed(columns, value))
    assert sf.fit_grades(FORMULA, changed(columns, value), weights=1.0 * (LOGS.index != 3)).n == 7


def test_a_log_without_a_diameter_is_dropped():
    with pytest.warns(sf.DataWarning, match="'dib' in 1"):
        assert sf.fit_grades(FORMULA, changed("dib", np.nan)).n == 7


@pytest.mark.parametrize("formula", ["FAS ~ dib", "log(FAS) ~ dib", "FAS + Sel ~ offset(dib)"])
def test_bad_formulas(formula):
    with pytest.raises(sf.FormulaError, match="grades"):
        sf.fit_grades(formula, LOGS)


def test_shares_that_cannot_sum_to_one_warn():
    with pytest.warns(sf.DataWarning, match="do not sum to one"):
        sf.fit_grades(FORMULA + " - 1", LOGS)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({x: 1 for x in PRICES if x != "2C"}, "grade '2C' has no price"),
        (PRICES | {"4C": 10}, "'4C' has a price, but is not a grade"),
        (PRICES | {"Sel": np.nan}, "grade 'Sel' has no"),
        (PRICES | {"Sel": None}, "grade 'Sel' has no"),
        (PRICES | {"Sel": "dear"}, "'Sel'"),
        (PRICES | {"1C": 0}, "base grade '1C' is zero"),
    ],
)
def test_a_bad_price_is_named(prices, message):
    with pytest.raises(sf.DataError, match=message):
        YIELDS.quality_index(prices, base="1C")
    with pytest.raises(sf.DataError, match=message):
        YIELDS.reprice({name: [price] for name, price in prices.items()}, LOGS, base="1C")


def test_unknown_names():
    with pytest.raises(sf.DataError, match=r"base 'fas' is not a grade\. Did you mean 'FAS'"):
        YIELDS.quality_index(PRICES, base="fas")
    with pytest.raises(KeyError, match="4C"):
        YIELDS["4C"]
    with pytest.raises(TypeError, match="dict"):
        YIELDS.value([125, 100, 80, 50, 30])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"volume": "dib"}, "mean=True"),
        ({"volume": "0*dib", "mean": True}, "no logs with a volume"),
        ({"volume": "10 - dib", "mean": True}, "volume.*negative.*row 0"),
    ],
)
def test_bad_volumes(options, message):
    with pytest.raises(ValueError, match=message):
        YIELDS.reprice(PRICES, LOGS, **options)


def test_an_impossible_share_warns_and_is_not_clipped():
    logs = {"dib": [10, 12, 14, 16, 18], "high": [0, 0, 0, 1, 9], "low": [9, 9, 9, 5, 1]}
    yields, prices = sf.fit_grades("high + low ~ dib", logs), {"high": 1, "low": 0}
    for predict in (
        lambda: yields["high"].predict(logs),
        lambda: yields.predict(logs)["high"],
        lambda: yields.value(prices).interval(logs)["estimate"],
        lambda: yields.reprice(prices, logs)[0],
    ):
        with pytest.warns(sf.ExtrapolationWarning, match="outside 0 to 1.*'high'.*row 0"):
            assert predict()[0] == pytest.approx(-0.18)
