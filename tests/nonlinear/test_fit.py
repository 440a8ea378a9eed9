"""Single non-linear fits, against SciPy's optimisers, linear algebra and published values."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import silvafit as sf

POWER = "y ~ a*d^b"


def trees(n=80, seed=0):
    """Simulated, with a standard deviation of 0.03·d^2.2."""
    rng = np.random.default_rng(seed)
    d = rng.uniform(5, 60, n)
    h = 30 * (1 - np.exp(-0.05 * d)) ** 1.3 + rng.normal(0, 0.5, n)
    y = 0.1 * d**2.4 + 0.03 * d**2.2 * rng.normal(size=n)
    return {"d": d, "h": h, "y": y, "g": np.where(d > 30, "large", "small")}


def values(fit):
    return np.array(list(fit.coef.values()))


def test_ghana_reaches_the_published_likelihood_without_start_values(real_data):
    ghana = pd.read_csv(real_data("henry2010_ghana.csv"))
    fit = sf.fit_nonlinear("Btot ~ a*dbh^b", ghana, variance=sf.VarPower("dbh"))
    assert (fit.n, fit.converged) == (42, True)
    assert fit.loglik == pytest.approx(-30.50463, abs=5e-6)
    assert fit.aic == pytest.approx(2 * 30.50463 + 8, abs=1e-5)


def test_the_log_linear_values_of_ghana_and_the_pantropical_trees(real_data):
    ghana = pd.read_csv(real_data("henry2010_ghana.csv")).query("Btot > 0")
    fit = sf.fit_nonlinear("log(Btot) ~ log(a*dbh^b)", ghana)
    for kind, lower, upper in (
        ("confidence", -1.533487, -1.174879),
        ("prediction", -2.305672, -0.4026948),
    ):
        got = fit.interval({"dbh": 20}, kind=kind)
        assert [got["lower"][0], got["upper"][0]] == pytest.approx([lower, upper], abs=5e-7)
    harvest = pd.read_csv(real_data("chave_pantropical_harvest.csv")).query("in_4004 == 1")
    fit = sf.fit_nonlinear("log(agb_kg) ~ a + b*log(wood_density*dbh_cm^2*height_m)", harvest)
    assert [*values(fit), fit.sigma] == pytest.approx([-2.76214, 0.975828, 0.35754], abs=5e-6)


CURVES = {
    "y ~ a*d^b*h^c": (lambda d, h, a, b, c: a * d**b * h**c, None, [0.1, 2.4, 0]),
    "y ~ a*(d^2*h)^b": (lambda d, h, a, b: a * (d**2 * h) ** b, None, [0.02, 1]),
    "y ~ exp(a + b*log(d))/sqrt(h)": (lambda d, h, a, b: np.exp(a) * d**b / h**0.5, None, [0, 2]),
    "y ~ a*b^d": (lambda d, h, a, b: a * b**d, None, [50, 1.05]),
    "h ~ 1.3 + a*exp(-b/d)": (lambda d, h, a, b: 1.3 + a * np.exp(-b / d), None, [30, 10]),
    "h ~ 40 - a*d^b": (lambda d, h, a, b: 40 - a * d**b, None, [70, -0.4]),
    "h ~ 40 + a*d^b": (lambda d, h, a, b: 40 + a * d**b, None, [-70, -0.4]),
    "h ~ a*(1 - exp(-b*d))^c": (
        lambda d, h, a, b, c: a * (1 - np.exp(-b * d)) ** c,
        {"b": 0.2},
        [30, 0.05, 1],
    ),
    "h ~ a*d/(b + d)": (lambda d, h, a, b: a * d / (b + d), {"a": 1, "b": 1}, [40, 30]),
}


@pytest.mark.parametrize("formula", CURVES)
def test_weighted_least_squares_equals_scipys(formula):
    (f, start, near), table = CURVES[formula], trees()
    fit = sf.fit_nonlinear(formula, table, start=start, weights="1/d")
    expected, cov = optimize.curve_fit(
        lambda _, *theta: f(table["d"], table["h"], *theta),
        None,
        table[formula[0]],
        near,
        sigma=np.sqrt(table["d"]),
        method="trf",
        jac="cs",
        xtol=1e-15,
        ftol=1e-15,
        gtol=1e-15,
    )
    assert fit.converged
    assert (np.abs(values(fit) - expected) < 1e-5 * np.sqrt(np.diag(cov))).all()
    np.testing.assert_allclose(fit.coef_cov, cov, rtol=1e-4)


def test_a_linear_equation_equals_the_linear_fit():
    table, new = trees(), {"d": [12, 40], "h": [11, 25]}
    fit = sf.fit_nonlinear("log(y) ~ a + b*log(d) + c*h", table, weights="d")
    linear = sf.fit("log(y) ~ log(d) + h", table, weights="d", method="ML")
    assert (fit.loglik, fit.aic) == pytest.approx((linear.loglik, linear.aic))
    linear = sf.fit("log(y) ~ log(d) + h", table, weights="d")
    for method, options in (
        ("influence", {}),
        ("interval", {"data": new, "scale": "original", "correction": "smearing"}),
        ("interval", {"data": new, "kind": "prediction"}),
    ):
        got, expected = (getattr(x, method)(**options) for x in (fit, linear))
        for name in expected:
            np.testing.assert_allclose(got[name], expected[name], rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("kind", ["power", "groups"])
def test_variance_models_reach_the_maximum_of_the_likelihood(kind):
    table = trees()
    d, y = table["d"], table["y"]
    covariate = np.log(d) if kind == "power" else d > 30

    def deviations(p):
        return np.exp(p[2] + p[3] * covariate) * np.sqrt(table["h"])

    best = optimize.minimize(
        lambda p: -stats.norm.logpdf(y, np.exp(p[0]) * d ** p[1], deviations(p)).sum(),
        [-2, 2.4, 0, 1],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-12, "maxfev": 10_000, "maxiter": 10_000},
    )
    variance = sf.VarPower("d") if kind == "power" else sf.VarGroups("g")
    fit = sf.fit_nonlinear(POWER, table, variance=variance, weights="1/h")
    assert (fit.loglik, fit.aic) == pytest.approx((-best.fun, 2 * best.fun + 8), abs=1e-8)
    np.testing.assert_allclose(values(fit), [np.exp(best.x[0]), best.x[1]], rtol=1e-5)
    sd = deviations(best.x) * np.sqrt(80 / 78)
    np.testing.assert_allclose(fit.residual_sd(table), sd, rtol=1e-5)
    slopes = np.column_stack([fit.fitted / fit.coef["a"], fit.fitted * np.log(d)]) / sd[:, None]
    np.testing.assert_allclose(fit.coef_cov, np.linalg.inv(slopes.T @ slopes), rtol=1e-5)


def test_known_and_smooth_variances_act_as_weights():
    table = trees()
    for variance in sf.VarPower("d", exponent=2), sf.VarSmooth("d"):
        fit = sf.fit_nonlinear(POWER, table, variance=variance)
        weighted = sf.fit_nonlinear(POWER, table, weights=fit.residual_sd(table) ** -2)
        np.testing.assert_allclose(fit.coef_cov, weighted.coef_cov, rtol=1e-6)
        assert (weighted.sigma, weighted.loglik) == pytest.approx((1, fit.loglik))
        assert 1.7 < np.polyfit(np.log(table["d"]), np.log(fit.residual_sd(table)), 1)[0] < 2.7


@pytest.mark.parametrize("start", [(1, 1), (0, 0), (-5, 10), (1, 1000), (1e-30, -50)])
def test_a_poor_start_changes_nothing(start):
    table, variance = trees(), sf.VarPower("d")
    fit = sf.fit_nonlinear(
        POWER, table, start=dict(zip("ab", start, strict=True)), variance=variance
    )
    expected = sf.fit_nonlinear(POWER, table, variance=variance)
    np.testing.assert_allclose(values(fit), values(expected), rtol=1e-6)


def test_the_search_does_not_jump_onto_a_plateau():
    table = trees()
    fit = sf.fit_nonlinear("h ~ a*(1 - exp(-b*d))^c", table, start=dict.fromkeys("abc", 1))
    np.testing.assert_allclose(values(fit), [30, 0.05, 1.3], rtol=0.1)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_only_the_multiplier(unit):
    table, variance = trees(), sf.VarPower("d")
    fit = sf.fit_nonlinear(POWER, table | {"y": table["y"] * unit}, variance=variance)
    expected = sf.fit_nonlinear(POWER, table, variance=variance)
    np.testing.assert_allclose(values(fit), values(expected) * [unit, 1], rtol=1e-6)


def test_exact_data_with_a_zero_and_nearly_collinear_columns():
    d = np.arange(20.0)
    fit = sf.fit_nonlinear(POWER, {"d": d, "y": 2 * d**1.5})
    np.testing.assert_allclose(values(fit), [2, 1.5], rtol=1e-12)
    fit = sf.fit_nonlinear("y ~ a + b*t + c*t^2 + e*t^3", {"t": d + 2000, "y": np.sin(d)})
    np.testing.assert_allclose(fit.fitted, np.polyval(np.polyfit(d, np.sin(d), 3), d), atol=1e-6)


def test_threads_change_no_bit():
    table = trees(40_000)
    one, two = (
        sf.fit_nonlinear(POWER, table, variance=sf.VarPower("d"), threads=k) for k in (1, 3)
    )
    assert (one.coef, one.loglik) == (two.coef, two.loglik)
    assert abs(one.coef["b"] - 2.4) < 3 * one.coef_se["b"]
    assert one.variance.exponent == pytest.approx(2.2, abs=0.02)


def test_zero_weights_and_gaps_drop_rows():
    table = trees()
    expected = sf.fit_nonlinear(POWER, {name: x[2:] for name, x in table.items()})
    table["y"][1], table["d"][0] = np.nan, -1
    with pytest.warns(sf.DataWarning, match="1 of 79 rows"):
        fit = sf.fit_nonlinear(POWER, table, weights=np.arange(80) > 0)
    assert fit.coef == expected.coef
    assert fit.rows.tolist() == list(range(2, 80))
    with pytest.warns(sf.DataWarning, match="array of weights"):
        fit.residual_sd({"d": 20})
    with pytest.raises(sf.DataError, match="missing values"):
        sf.fit_nonlinear(POWER, table, missing="raise")


def test_a_fit_keeps_its_own_rows_and_pickles():
    table = trees()
    fit, y = sf.fit_nonlinear(POWER, table, variance=sf.VarGroups("g")), table["y"].copy()
    table["y"][:] = table["d"][:] = 1
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_allclose(copy.fitted + copy.residuals, y)
    assert f"{fit.coef['b']:.5g}" in repr(copy.summary())
    with pytest.warns(sf.ExtrapolationWarning, match="'d'"):
        copy.predict({"d": 61})


def test_nesting():
    table, power = trees(), sf.VarPower("d")

    def nested(small, large, own=None, other=None):
        fits = (sf.fit_nonlinear(f, table, variance=v) for f, v in ((small, own), (large, other)))
        return next(fits)._nested_in(next(fits))

    assert nested("y ~ a*(d^2*h)^b", "y ~ k*d^p*h^q")
    assert nested("y ~ a*d^2", "y ~ a + b*d + c*d^2")
    assert nested(POWER, POWER, sf.VarPower("d", exponent=2), power)
    assert not nested("y ~ a*h^b", "y ~ a*d^b*exp(c*d)")
    assert not nested("y ~ a*d^b*h", "y ~ a*d^b*exp(c*d)")
    assert not nested(POWER, "y ~ a*d^b*h^c", power, None)
    assert not nested(POWER, "y ~ a*d^b*h^c", power, sf.VarGroups("g"))


@pytest.mark.parametrize("formula", ["y ~ a*(1 - exp(-b^2*d))", "y ~ a*d/(b^2 + d)"])
def test_a_fit_without_an_optimum_warns(formula):
    with pytest.warns(sf.ConvergenceWarning, match="stalled"):
        fit = sf.fit_nonlinear(formula, trees(), start={"b": 0.01})
    assert not fit.converged
    assert fit.coef["b"] != 0.01


def test_start_values_are_never_returned_as_a_result():
    # At a kink the slope promises a gain that no step delivers.
    table = {"y": [-1.0, -2.0, -3.0]}
    with pytest.raises(sf.DataError, match="stalled at its start values"):
        sf.fit_nonlinear("y ~ abs(a)", table, start={"a": 0})


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a*b*d^c", {}, "'a' and 'b' cannot be told apart"),
        ("y ~ a*d^b*(2*d)^c", {}, "'a', 'b' and 'c' cannot be told apart"),
        ("y ~ a*d + b*I(d > 99)", {}, "'b' cannot be told apart"),
        ("y ~ a*dd^b", {}, "no column 'dd'.*Did you mean 'd'"),
        ("y ~ a*d^h", {"start": {"a": 1, "h": 2}}, "'h' is both a column"),
        (POWER, {"start": {"k": 1}}, "'k', which is not a parameter"),
        (POWER, {"start": {"a": np.nan}}, "finite number"),
        ("y ~ d*h", {}, "no parameter"),
        ("mass ~ a*d^b", {}, "no column 'mass'"),
        ("y ~ a*month(day)", {}, "no column 'day'"),
        ("y ~ a*g^b", {}, "'g' holds text"),
        ("y ~ a*(d - 20)^b", {}, "row 1.*negative number"),
        ("y ~ a + b*log(d - d)", {}, "log of zero"),
        (POWER, {"weights": np.arange(80) < 2}, "needs more rows than 2"),
        (POWER, {"variance": sf.VarPower("d - 20")}, "positive covariate"),
        (POWER, {"variance": sf.VarPower("d/d")}, "same in every row"),
        (POWER, {"variance": sf.VarGroups("g", sd={"large": 1})}, "leave out sd"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        sf.fit_nonlinear(formula, trees(), **options)


def test_a_group_that_is_fitted_exactly_has_no_variance():
    table = {"d": [1, 2, 3, 4, 5, 6], "y": [2, 4, 6.5, 7, 11, 12], "g": list("aabbbb")}
    with pytest.raises(sf.DataError, match="fits some rows exactly"):
        sf.fit_nonlinear("y ~ a + b*d", table, variance=sf.VarGroups("g"))


def test_a_refit_estimates_the_variance_again():
    table, variance = trees(), sf.VarPower("d")
    fit = sf.fit_nonlinear(POWER, table, variance=variance, weights=table["h"])
    again = fit._refit(fit._kept.source().take(np.arange(40)))
    half = {name: x[:40] for name, x in table.items()}
    expected = sf.fit_nonlinear(POWER, half, variance=variance, weights="h")
    assert (again.coef, again.variance.exponent) == (expected.coef, expected.variance.exponent)
    assert again.variance.exponent != fit.variance.exponent


def test_a_response_of_zeros_warns_only_of_its_stall():
    with pytest.warns(sf.ConvergenceWarning) as caught:
        sf.fit_nonlinear(POWER, {"d": np.linspace(5, 60, 80), "y": np.zeros(80)})
    assert len(caught) == 1
