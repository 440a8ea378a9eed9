import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import silvafit as sf
from oracle.margins import open_margin
from variance.uneven_trees import uneven_trees

SMOOTH = sf.VarSmooth("d")


def humped(rows, seed):
    rng = np.random.default_rng(seed)
    d = rng.uniform(5, 50, rows)
    sd = np.exp(np.sin(d / 8))
    return {"d": d, "y": 2 * d + rng.normal(0, sd), "sd": sd}


def test_the_curve_is_the_gamma_spline_of_its_own_residuals():
    trees = humped(400, 1)
    fit = sf.fit("y ~ d", trees, variance=SMOOTH)
    variances, x = fit.residual_sd(trees) ** 2, np.vander(trees["d"], 2)
    hat = x @ np.linalg.solve(x.T / variances @ x, x.T / variances)
    assert_allclose(fit.fitted, hat @ trees["y"], rtol=1e-10)

    shares = 1 - np.diag(hat)
    ratios = fit.residuals**2 / shares / variances
    assert shares @ ratios == pytest.approx(shares.sum(), rel=1e-8)
    margin, working = open_margin(trees, "d", 10), np.log(variances) + ratios - 1
    basis = margin.columns(trees)
    gram, right = basis.T * shares @ basis, basis.T @ (shares * working)

    def reml(log_lambda):
        c = gram + np.exp(log_lambda) * np.diag(margin.eigenvalues)
        squares = shares @ working**2 - right @ np.linalg.solve(c, right)
        return 398 * np.log(squares) + np.linalg.slogdet(c)[1] - 8 * log_lambda

    best = minimize_scalar(reml, bounds=(-5, 10), options={"xatol": 1e-8}).x
    c = gram + np.exp(best) * np.diag(margin.eigenvalues)
    assert_allclose(basis @ np.linalg.solve(c, right), np.log(variances), atol=1e-4)
    assert fit.variance.edf == pytest.approx(np.trace(np.linalg.solve(c, gram)), abs=1e-3)
    assert fit.sigma == pytest.approx(np.exp(np.log(variances).mean() / 2))


def test_it_finds_the_true_curve_and_its_intervals_cover_everywhere():
    fit, new = sf.fit("y ~ d", humped(5000, 2), variance=SMOOTH), humped(20_000, 3)
    new = {name: values[fit.in_range(new)] for name, values in new.items()}
    assert np.abs(np.log(fit.residual_sd(new) / new["sd"])).mean() < 0.04
    bounds = fit.interval(new, kind="prediction")
    covered = (bounds["lower"] < new["y"]) & (new["y"] < bounds["upper"])
    for low in range(5, 50, 9):
        assert 0.93 < covered[(low <= new["d"]) & (new["d"] < low + 9)].mean() < 0.97


@pytest.mark.parametrize("rows", [20, 40, 150])
@pytest.mark.parametrize("formula", ["stem ~ d + I(d^2)", "stem ~ s(d, k=8) + (1|plot)"])
def test_small_samples_settle(rows, formula):
    for seed in range(5):
        fit = sf.fit(formula, uneven_trees(rows, seed), variance=SMOOTH)
        assert fit.converged
        assert 2 <= round(fit.variance.edf, 6) <= 10


def test_units_change_nothing():
    trees = humped(300, 4)
    fit = sf.fit("y ~ d", trees, variance=SMOOTH)
    other = sf.fit("I(1e6*y) ~ d", trees, variance=sf.VarSmooth("100 - d/1000"))
    assert_allclose(other.residual_sd(trees), 1e6 * fit.residual_sd(trees), rtol=1e-5)


def test_a_fitted_curve_can_be_given_to_another_fit():
    trees = humped(300, 5)
    fit = sf.fit("y ~ d", trees, variance=SMOOTH)
    again = sf.fit("y ~ d", trees, variance=fit.variance)
    assert_allclose(again.fitted, fit.fitted, rtol=1e-12)
    assert again.aic == pytest.approx(fit.aic - 2 * (fit.variance.edf - 1))
    assert SMOOTH.edf is None
    assert np.isnan(fit.residual_sd({"d": [np.nan, 1e9]})).tolist() == [True, False]


def test_a_covariate_of_two_values_gives_two_groups():
    trees = humped(300, 6)
    fit = sf.fit("y ~ d", trees, variance=sf.VarSmooth("I(d > 25)"))
    groups = sf.fit("y ~ d", trees, variance=sf.VarGroups("I(d > 25)"))
    assert_allclose(fit.residual_sd(trees), groups.residual_sd(trees), rtol=1e-4)


@pytest.mark.parametrize(
    ("rows", "covariate", "message"),
    [(9, "d", "10 rows or more"), (50, "0*d", "same in every row")],
)
def test_bad_input(rows, covariate, message):
    with pytest.raises(sf.DataError, match=message):
        sf.fit("y ~ d", humped(rows, 7), variance=sf.VarSmooth(covariate))
