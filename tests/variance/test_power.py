import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar

import silvafit as sf
from oracle.margins import open_margin
from variance.uneven_trees import uneven_trees

TREES = uneven_trees()
NLME = json.loads(Path(__file__).with_name("nlme.json").read_text())
POWER = sf.VarPower("d")
RANDOM = {
    "plain": "",
    "intercept": "+ (1|plot)",
    "slopes": "+ (1 + d|plot)",
    "weighted": "+ (1|plot)",
}
each_method = pytest.mark.parametrize("method", ["REML", "ML"])


def dense_optimum(y, x, zs, weights, method, start):
    """The exponent, σ and the log-likelihood from V = d^2c/w + Σ γ ZZ', by a general optimiser."""
    df = len(y) - x.shape[1] * (method == "REML")

    def profile(values):
        v = np.diag(TREES["d"] ** (2 * values[0]) / weights)
        v += sum(np.exp(g) * z @ z.T for g, z in zip(values[1:], zs, strict=True))
        inverse = np.linalg.inv(v)
        information = x.T @ inverse @ x
        r = y - x @ np.linalg.solve(information, x.T @ inverse @ y)
        sigma2 = r @ inverse @ r / df
        value = np.linalg.slogdet(v)[1] + df * (1 + np.log(2 * np.pi * sigma2))
        return value + (method == "REML") * np.linalg.slogdet(information)[1], np.sqrt(sigma2)

    options = {"xatol": 1e-7, "fatol": 1e-11}
    best = minimize(lambda x: profile(x)[0], start, method="Nelder-Mead", options=options)
    return best.x[0], profile(best.x)[1], -best.fun / 2


@each_method
@pytest.mark.parametrize("name", RANDOM)
def test_against_nlme(name, method):
    assert TREES["stem"].sum() == pytest.approx(NLME["sum"])
    weights, stored = "w" if name == "weighted" else None, NLME[f"{name} {method}"]
    formula = f"stem ~ d + I(d^2) {RANDOM[name]}"
    fit = sf.fit(formula, TREES, weights=weights, variance=POWER, method=method)
    assert fit.converged
    assert stored["loglik"] - 1e-5 < fit.loglik < stored["loglik"] + 1e-4
    assert fit.variance.exponent == pytest.approx(stored["exponent"], abs=1e-4)
    assert fit.sigma == pytest.approx(stored["sigma"], rel=5e-4)
    assert_allclose(list(fit.coef.values()), stored["coef"], rtol=1e-3)


@each_method
def test_a_random_effect_against_dense_algebra(method):
    fit = sf.fit("stem ~ d + I(d^2) + (1|plot)", TREES, weights="w", variance=POWER, method=method)
    x, z = np.vander(TREES["d"], 3), np.eye(10)[TREES["plot"]]
    exponent, sigma, loglik = dense_optimum(TREES["stem"], x, [z], TREES["w"], method, [1.0, 5.0])
    assert fit.variance.exponent == pytest.approx(exponent, abs=2e-5)
    assert fit.sigma == pytest.approx(sigma, rel=1e-4)
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)


@each_method
def test_a_smooth_against_dense_algebra(method):
    fit = sf.fit("stem ~ s(d, k=8) + (1|plot)", TREES, variance=POWER, method=method)
    margin = open_margin(TREES, "d", 8).penalised()
    zs = [margin.columns(TREES) / np.sqrt(margin.eigenvalues), np.eye(10)[TREES["plot"]]]
    x = np.vander(TREES["d"], 2)
    exponent, sigma, _ = dense_optimum(TREES["stem"], x, zs, 1.0, method, [1.0, 8.0, 5.0])
    assert fit.variance.exponent == pytest.approx(exponent, abs=2e-5)
    assert fit.sigma == pytest.approx(sigma, rel=1e-4)


def test_a_given_exponent_is_a_weight():
    fit = sf.fit("stem ~ s(d) + (1|plot)", TREES, variance=sf.VarPower("d", exponent=1.5))
    weighted = sf.fit("stem ~ s(d) + (1|plot)", TREES, weights="1/d^3")
    assert (fit.loglik, fit.aic) == pytest.approx((weighted.loglik, weighted.aic), rel=1e-9)
    for name, values in fit.interval(TREES, kind="prediction").items():
        assert_allclose(values, weighted.interval(TREES, kind="prediction")[name], rtol=1e-7)
    assert_allclose(fit.residual_sd({"d": [10, np.nan]}), [fit.sigma * 10**1.5, np.nan])


def test_an_estimated_exponent_is_one_more_parameter():
    fit = sf.fit("stem ~ d + I(d^2)", TREES, variance=POWER, method="ML")
    assert fit.aic == pytest.approx(-2 * fit.loglik + 2 * 5)
    assert sf.fit(fit.formula, TREES, variance=fit.variance).aic == pytest.approx(fit.aic - 2)
    assert f"(d)^{fit.variance.exponent:.5g}" in repr(fit.summary())
    assert POWER.exponent is None


def test_units_and_offsets_change_nothing():
    fit = sf.fit("stem ~ s(d) + (1|plot)", TREES, variance=POWER)
    moved = TREES | {"stem": 1e-3 * TREES["stem"] + 1e4}
    other = sf.fit(fit.formula, moved, variance=sf.VarPower("(1000*d)^2"))
    assert 2 * other.variance.exponent == pytest.approx(fit.variance.exponent, abs=1e-5)
    assert_allclose(other.residual_sd(TREES), 1e-3 * fit.residual_sd(TREES), rtol=1e-4)


@pytest.mark.parametrize(
    "variance", [POWER, sf.VarSmooth("d"), sf.VarGroups("I(d > 25)")], ids=repr
)
def test_components_add_up_and_hold_keeps_the_model(variance):
    right = " ~ s(d) + (1 + d|plot)"
    fit = sf.fit("stem + crown" + right, TREES, variance=variance)
    total = sf.fit("I(stem + crown)" + right, TREES, variance=variance)
    assert_allclose(fit.fitted, total.fitted, rtol=1e-6)
    assert_allclose(
        fit["stem"].predict(TREES) + fit["crown"].predict(TREES), fit.fitted, rtol=1e-11
    )
    for asked in variance, None:
        held = sf.fit("crown" + right, TREES, variance=asked, hold=fit)
        assert_allclose(held.fitted, fit["crown"].fitted, rtol=1e-8)
        assert_allclose(held.residual_sd(TREES), fit["crown"].residual_sd(TREES), rtol=1e-8)
        assert held.aic == pytest.approx(fit["crown"].aic)


@pytest.mark.parametrize(
    ("earlier", "asked"),
    [
        (None, POWER),
        (POWER, sf.VarPower("w")),
        (POWER, sf.VarSmooth("d")),
        (POWER, sf.VarGroups("plot")),
    ],
)
def test_hold_refuses_another_variance_model(earlier, asked):
    held = sf.fit("stem ~ s(d)", TREES, variance=earlier)
    with pytest.raises(sf.FormulaError, match="hold= has"):
        sf.fit("crown ~ s(d)", TREES, variance=asked, hold=held)


def test_a_missing_covariate_drops_its_row():
    trees = TREES | {"size": np.where(np.arange(150) == 3, np.nan, TREES["d"])}
    with pytest.warns(sf.DataWarning, match="'size' in 1"):
        assert sf.fit("stem ~ d", trees, variance=sf.VarPower("size")).n == 149


@pytest.mark.parametrize(
    ("variance", "message"),
    [
        (sf.VarPower("plot"), "positive covariate, but row 0 has 0"),
        (sf.VarPower("0*d + 2"), "same in every row"),
        (sf.VarPower("d", exponent=200), "overflows in row 0"),
        (sf.VarPower("dbh"), "'dbh'"),
    ],
)
def test_bad_covariates(variance, message):
    with pytest.raises(sf.DataError, match=message):
        sf.fit("stem ~ d", TREES, variance=variance)


@pytest.mark.parametrize("exponent", ["2", True, np.nan, np.inf])
def test_bad_exponents(exponent):
    with pytest.raises(ValueError, match="exponent must be"):
        sf.VarPower("d", exponent=exponent)


def test_a_likelihood_without_a_maximum_warns():
    trees = {"d": [1.0, 1, 1, 1, 2, 2, 2, 2], "y": [3.0, 3, 3, 3, 1, 5, 2, 7]}
    with pytest.warns(sf.ConvergenceWarning, match="still rises"):
        assert not sf.fit("y ~ 1", trees, variance=POWER).converged


def test_seedlings_beside_giants_keep_their_digits():
    """The variances span 19 powers of ten."""
    rng = np.random.default_rng(0)
    d = np.exp(rng.uniform(np.log(0.03), np.log(200), 500))
    y, x = 0.1 * d**2.5 * rng.normal(1, 0.2, 500), d[:, None] ** np.array([0, 2, 2.5, 3])

    def deviance(c):
        scaled = x / d[:, None] ** c
        squares = np.linalg.lstsq(scaled / np.linalg.norm(scaled, axis=0), y / d**c)[1][0]
        return 500 * np.log(squares) + 2 * c * np.log(d).sum()

    fit = sf.fit("y ~ I(d^2) + I(d^2.5) + I(d^3)", {"d": d, "y": y}, variance=POWER, method="ML")
    best = minimize_scalar(deviance, bounds=(2, 3), options={"xatol": 1e-9}).x
    assert fit.variance.exponent == pytest.approx(best, abs=1e-6)
