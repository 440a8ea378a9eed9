import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import silvafit as sf
from oracle.margins import open_margin

GRADES = ["FAS", "Sel", "1C", "2C", "3C"]
LEFT = "FAS + Sel + `1C` + `2C` + `3C`"
PRICES = dict(zip(GRADES, [125.0, 100, 80, 50, 30], strict=True))
LOGS = sf.datasets.simulated_logs(rows=120).to_pandas()
SHARES = LOGS[GRADES].div(LOGS["volume"], axis=0).to_numpy()
MIXED = " ~ position + s(dib, k=8) + (1 | stand)"


@pytest.mark.parametrize("seed", range(20))
def test_the_indirect_result_is_the_direct_regression(seed):
    rng = np.random.default_rng(seed)
    n, grades = rng.integers(30, 300), [f"g{i}" for i in range(rng.integers(2, 9))]
    tallies, prices = rng.integers(10, 60, (n, len(grades))), rng.uniform(20, 900, len(grades))
    dib, butt = rng.uniform(8, 30, n), np.arange(n) % 2 == 0
    w = rng.uniform(0.2, 5, n) if seed % 2 else np.ones(n)
    logs = dict(zip(grades, tallies.T, strict=True)) | {"dib": dib, "butt": butt, "w": w}
    formula = " + ".join(grades) + " ~ dib + log(dib) + butt"
    yields = sf.fit_grades(formula, logs, weights="w" if seed % 2 else None)
    listed = dict(zip(grades[::-1], prices[::-1], strict=True))

    x = np.column_stack([np.ones(n), dib, np.log(dib), butt])
    inverse = np.linalg.pinv(x * np.sqrt(w)[:, None])
    for fit, p in (
        (yields.value(listed), prices),
        (yields.quality_index(listed, base="g1"), prices / prices[1]),
    ):
        y = tallies @ p / tallies.sum(axis=1)
        coef = inverse @ (y * np.sqrt(w))
        residual, corrected = w @ (y - x @ coef) ** 2, w @ (y - np.average(y, weights=w)) ** 2
        cov = residual / (n - 4) * inverse @ inverse.T
        assert_allclose(list(fit.coef.values()), coef, rtol=0, atol=1e-10 * np.abs(coef).max())
        assert_allclose(list(fit.coef_se.values()), np.sqrt(np.diag(cov)), rtol=1e-10)
        squares = [w @ y**2, w @ (x @ coef) ** 2, residual, corrected]
        assert_allclose(list(fit.sums_of_squares.values()), squares, rtol=1e-10)
        assert fit.r2 == pytest.approx(1 - residual / corrected, abs=1e-10)
        adjusted = 1 - residual / corrected * (n - 1) / (n - 4)
        assert fit.r2_adjusted == pytest.approx(adjusted, abs=1e-10)
        for kind, own in ("confidence", 0), ("prediction", residual / (n - 4) / w):
            half = stats.t.ppf(0.975, n - 4) * np.sqrt(np.einsum("ij,jk,ik->i", x, cov, x) + own)
            found = fit.interval(logs, kind=kind)
            assert_allclose(found["lower"], x @ coef - half, rtol=1e-10)
            assert_allclose(found["upper"], x @ coef + half, rtol=1e-10)


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize(
    "variance", [None, sf.VarPower("volume"), sf.VarGroups("position")], ids=repr
)
def test_the_ratios_maximise_the_pooled_likelihood(method, variance):
    yields = sf.fit_grades(LEFT + MIXED, LOGS, method=method, variance=variance)
    table = {name: LOGS[name].to_numpy() for name in LOGS}
    margin, upper = open_margin(table, "dib", 8).penalised(), 1.0 * (table["position"] == "upper")
    zs = margin.columns(table) / np.sqrt(margin.eigenvalues), np.eye(12)[table["stand"] - 1]
    x = np.column_stack([np.ones(120), upper, table["dib"]])
    score = np.log(table["volume"] / 200) if isinstance(variance, sf.VarPower) else upper

    def pooled(values):
        own = np.exp(values[2] * score) if variance else np.ones(120)
        v = np.diag(own) + sum(np.exp(g) * z @ z.T for g, z in zip(values, zs, strict=False))
        inverse = np.linalg.inv(v)
        information = x.T @ inverse @ x
        r = SHARES - x @ np.linalg.solve(information, x.T @ inverse @ SHARES)
        df, squares = 120 - 3 * (method == "REML"), np.trace(r.T @ inverse @ r)
        value = np.linalg.slogdet(v)[1] + df * np.log(squares)
        value += (method == "REML") * np.linalg.slogdet(information)[1]
        return value, SHARES - own[:, None] * inverse @ r

    options = {"xatol": 1e-6, "fatol": 1e-10}
    start = [-2.0, -2.0, 0.1][: 3 if variance else 2]
    best = minimize(lambda x: pooled(x)[0], start, method="Nelder-Mead", options=options).x
    assert_allclose(np.array(list(yields.predict(LOGS).values())).T, pooled(best)[1], atol=1e-5)


@pytest.mark.parametrize("variance", [None, sf.VarPower("dib"), sf.VarSmooth("dib")], ids=repr)
def test_shares_sum_to_one_and_a_value_is_a_held_fit(variance):
    yields = sf.fit_grades(LEFT + MIXED, LOGS, weights="volume", variance=variance)
    value = yields.value(PRICES)
    assert min(value.variances.values()) > 0
    new = {"dib": np.linspace(11, 25, 9), "position": ["butt"] * 9, "stand": np.arange(9) + 8}
    new["volume"] = np.full(9, 200)
    assert_allclose(sum(yields[grade].predict(new) for grade in GRADES), 1, rtol=1e-10)
    priced = LOGS.assign(value=SHARES @ list(PRICES.values()))
    direct = sf.fit("value" + MIXED, priced, weights="volume", hold=value)
    for name in "sigma", "edf", "loglik", "aic", "r2_adjusted", "coef", "coef_se", "variances":
        assert getattr(value, name) == pytest.approx(getattr(direct, name), rel=1e-10)
    for name, column in direct.interval(new, kind="prediction").items():
        assert_allclose(value.interval(new, kind="prediction")[name], column, rtol=1e-10)
    squares = value.sums_of_squares
    assert squares["residual"] == pytest.approx(
        np.sum((value.sigma * direct.residuals / direct.residual_sd(priced)) ** 2)
    )


def test_proportions_the_order_of_grades_and_an_unyielded_grade_change_nothing():
    logs = LOGS.assign(**dict(zip(GRADES, 100 * SHARES.T, strict=True)), veneer=0)
    other = sf.fit_grades("veneer + `3C` + Sel + `1C` + `2C` + FAS" + MIXED, logs)
    expected = sf.fit_grades(LEFT + MIXED, LOGS).value(PRICES)
    assert_allclose(other.value(PRICES | {"veneer": 999}).fitted, expected.fitted, rtol=1e-8)
    assert not other["veneer"].interval(logs, kind="prediction")["upper"].any()
    assert "veneer" in repr(other["veneer"].summary())


def test_equal_prices_leave_no_error():
    value = sf.fit_grades(LEFT + MIXED, LOGS).value(dict.fromkeys(GRADES, 70))
    assert_allclose(value.fitted, 70, rtol=1e-12)
    assert value.sigma < 1e-5
    assert np.isnan(value.r2) and np.isnan(value.r2_adjusted)


def test_hold_takes_an_earlier_study():
    first = sf.fit_grades(LEFT + MIXED, LOGS)
    ratios = [
        {name: x / fit.sigma**2 for name, x in fit.variances.items()}
        for fit in (first["FAS"], sf.fit_grades(LEFT + MIXED, LOGS[:60], hold=first)["2C"])
    ]
    assert ratios[0] == pytest.approx(ratios[1])


def test_repricing_reads_no_log():
    yields = sf.fit_grades(LEFT + MIXED, LOGS, weights="volume")
    study = yields._study
    yields.value(PRICES).interval(LOGS)  # The degrees of freedom are worked out once.
    study.fitted_rows = None
    value = yields.value(PRICES)
    assert 0 < value.r2_adjusted < value.r2 < 1
    assert "position[upper]" in repr(value.summary())
    assert yields.reprice(PRICES, LOGS)[0] == pytest.approx(value.interval(LOGS)["estimate"])


def test_many_price_lists():
    yields, rng = sf.fit_grades(LEFT + MIXED, LOGS), np.random.default_rng(1)
    lists = pd.DataFrame(rng.uniform(20, 200, (7, 5)), columns=GRADES[::-1])
    expected = np.array([yields.value(row).predict(LOGS) for _, row in lists.iterrows()])
    dated = lists.assign(date=pd.date_range("2020-01-01", periods=7), market="north", week=range(7))

    def reprice(logs=LOGS, **options):
        return yields.reprice(dated, logs, ignore="week", **options)

    assert_allclose(reprice(), expected, rtol=1e-12)
    assert_allclose(reprice(base="1C"), expected / lists[["1C"]].to_numpy(), rtol=1e-12)
    assert_allclose(reprice(mean=True), expected.mean(axis=1), rtol=1e-12)
    weighted = np.average(expected, axis=1, weights=LOGS["volume"])
    assert_allclose(reprice(mean=True, volume="volume"), weighted, rtol=1e-12)
    assert_allclose(reprice(mean=True, volume=LOGS["volume"].to_numpy()), weighted, rtol=1e-12)
    gap = LOGS.assign(dib=LOGS["dib"].mask(LOGS.index == 2))
    assert np.isnan(reprice(gap)).any(axis=0).nonzero()[0].tolist() == [2]
    with pytest.raises(sf.DataError, match="row 2 has a missing input"):
        reprice(gap, mean=True)


def test_a_value_is_judged_and_calibrated_on_tallies():
    priced = LOGS.assign(value=SHARES @ list(PRICES.values()))
    value, direct = (
        sf.fit_grades(LEFT + " ~ dib", LOGS).value(PRICES),
        sf.fit("value ~ dib", priced),
    )
    assert sf.validate(value, LOGS) == pytest.approx(sf.validate(direct, priced))
    for folds in 5, "loo":
        found = sf.cross_validate(value, LOGS, folds=folds).predictions
        assert_allclose(found, sf.cross_validate(direct, priced, folds=folds).predictions)
    value = sf.fit_grades(LEFT + MIXED, LOGS).value(PRICES)
    direct, new = sf.fit("value" + MIXED, priced, hold=value), priced[:4].assign(stand=99)
    assert_allclose(value.calibrate(new).predict(new), direct.calibrate(new).predict(new))
