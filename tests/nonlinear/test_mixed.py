"""Curves with effects on their parameters, against stored fits of nlme, `sf.fit` and dense
algebra."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import silvafit as sf

NLME = json.loads(Path(__file__).with_name("nlme.json").read_text())
SITE, BY_TREE = "height_m ~ a*(1 - exp(-b*age_yr))^c", "a + b ~ (1 | tree)"
SOY, BY_PLOT = "weight ~ a/(1 + exp((b - Time)/c))", "a ~ (1 | Plot)"
STORED = {
    "spruce": (None, SITE, BY_TREE, None),
    "nested": (None, SITE, ["a ~ (1 | location/tree)", "b ~ (1 | location:tree)"], None),
    "power": (None, SITE, BY_TREE, sf.VarPower("age_yr")),
    "sites": (None, SITE, [BY_TREE, "a ~ factor(site)"], None),
    "loblolly": ("Loblolly", "height ~ a + (b - a)*exp(-exp(c)*age)", "a ~ (1 | Seed)", None),
    "orange": ("Orange", "circumference ~ a/(1 + exp((b - age)/c))", "a ~ (1 | Tree)", None),
    "soybean": ("Soybean", SOY, "a + b + c ~ (1 | Plot)", None),
    "fitted": ("Soybean", SOY, BY_PLOT, sf.VarPower()),
    "groups": ("Soybean", SOY, BY_PLOT, sf.VarGroups("Variety")),
}
CURVE, PLOTS = "h ~ 1.3 + a*(1 - exp(-b*d))^c", "a + b ~ (1 | plot)"
NEW = {"d": np.array([9.0, 22.0, 41.0]), "plot": "new", "species": "oak"}


def height(d, a, b, c):
    return 1.3 + a * (1 - np.exp(-b * d)) ** c


def trees(plots=30, each=10, seed=0):
    """Simulated."""
    rng = np.random.default_rng(seed)
    plot, n = np.repeat(np.arange(plots), each), plots * each
    a, b = rng.multivariate_normal([28, 0.06], [[9, -0.008], [-0.008, 8e-5]], plots)[plot].T
    d, species = rng.uniform(5, 50, n), rng.choice(["ash", "elm", "oak"], n)
    h = height(d, a + 2 * (species == "oak"), b, 1.2) + rng.normal(0, 0.8, n)
    return {"d": d, "h": h, "plot": plot, "species": species, "crew": rng.integers(0, 8, n)}


@cache
def fitted(formula=CURVE, parameters=PLOTS):
    return sf.fit_nonlinear(formula, trees(), parameters=parameters)


def values(mapping):
    return np.array(list(mapping.values()))


def effects_covariance(fit):
    sd, rho = np.sqrt(values(fit.variances)), fit.correlations["plot[a]", "plot[b]"]
    return np.outer(sd, sd) * [[1, rho], [rho, 1]]


def slopes(d, theta):
    return np.column_stack([height(d, *(theta + 1e-20j * x)).imag * 1e20 for x in np.eye(3)])


@pytest.fixture(scope="module")
def table_of(real_data, r_data):
    @cache
    def read(name):
        if name is None:
            return pd.read_csv(real_data("guttenberg_spruce.csv"))
        return r_data("nlme" if name == "Soybean" else "datasets", name)

    return read


@pytest.mark.parametrize("name", STORED)
def test_it_equals_nlme_with_no_start_values(name, table_of):
    (data, formula, parameters, variance), stored = STORED[name], NLME[name]
    fit = sf.fit_nonlinear(formula, table_of(data), parameters=parameters, variance=variance)
    order = sorted(fit.coef)
    assert fit.converged
    assert fit.loglik == pytest.approx(stored["loglik"], abs=0.05)
    gaps = ([fit.coef[x] for x in order] - np.array(stored["coef"])) / stored["se"]
    assert np.abs(gaps).max() < 0.05
    assert_allclose([fit.coef_se[x] for x in order], stored["se"], rtol=0.01)
    assert fit.sigma == pytest.approx(stored["sigma"], rel=0.01)
    if isinstance(variance, sf.VarPower):
        assert fit.variance.exponent == pytest.approx(stored["variance"][0], abs=0.002)
    if name == "spruce":
        assert_allclose(np.sqrt(values(fit.variances)), [7.20704, 0.00480155], rtol=1e-3)
        assert fit.correlations["tree[a]", "tree[b]"] == pytest.approx(0.071, abs=1e-3)


@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize(
    ("parameters", "formula", "options"),
    [
        (PLOTS, "log(d) + (1 + log(d) | plot)", {}),
        (
            ["a ~ species + (1 | plot)", "b ~ (1 | crew)"],
            "species + log(d) + (1 | plot) + (0 + log(d) | crew)",
            {"weights": "1/d"},
        ),
        ("a ~ (1 | plot)", "log(d) + (1 | plot)", {"variance": sf.VarGroups("species")}),
        ("a ~ (1 | plot)", "log(d) + (1 | plot)", {"variance": sf.VarPower("d")}),
    ],
)
def test_a_model_linear_in_its_parameters_equals_fit(parameters, formula, options, method):
    table, options = trees(), options | {"method": method}
    curve = sf.fit_nonlinear("log(h) ~ a + b*log(d)", table, parameters=parameters, **options)
    linear = sf.fit(f"log(h) ~ {formula}", table, **options)
    assert curve.loglik == pytest.approx(linear.loglik, abs=1e-6)
    assert_allclose(values(curve.coef), values(linear.coef), atol=1e-6)
    assert_allclose(values(curve.variances), values(linear.variances), atol=1e-6)
    assert_allclose(curve.fitted, linear.fitted, atol=1e-6)
    new = NEW | {"crew": 2, "h": [9.0, 20.0, 27.0]}
    for ours, theirs in (curve, linear), (curve.calibrate(new), linear.calibrate(new)):
        for kind in "confidence", "prediction":
            asked = {"kind": kind, "scale": "original", "errors": {"d": 0.5}}
            assert_allclose(
                values(ours.interval(new, **asked)),
                values(theirs.interval(new, **asked)),
                rtol=1e-4,
            )


def test_a_new_plot_has_the_curve_at_zero_or_its_average():
    fit, d = fitted(), NEW["d"]
    theta, covariance = values(fit.coef), effects_covariance(fit)
    assert_allclose(fit.predict(NEW), height(d, *theta), rtol=1e-12)
    assert_allclose(fit.predict({"d": d}, random=False), height(d, *theta), rtol=1e-12)
    places, weights = np.polynomial.hermite_e.hermegauss(8)
    grid, weights = (
        np.array(np.meshgrid(places, places)).reshape(2, -1),
        np.outer(weights, weights).ravel(),
    )
    a, b = theta[:2, None] + np.linalg.cholesky(covariance) @ grid
    average = height(d[:, None], a, b, theta[2]) @ weights / weights.sum()
    assert_allclose(fit.predict(NEW, scale="original"), average, rtol=1e-6)
    g = slopes(d, theta)
    variance = np.diag(g @ fit.coef_cov @ g.T + g[:, :2] @ covariance @ g[:, :2].T) + fit.sigma**2
    assert_allclose(fit.interval(NEW, kind="prediction")["se"], np.sqrt(variance), rtol=1e-8)


def test_calibration_gives_the_mode_of_the_new_effects():
    fit, h = fitted(), np.array([13.0, 25.5, 33.0])
    theta, root = values(fit.coef), np.linalg.cholesky(effects_covariance(fit))

    def penalised(u):
        return np.append((h - height(NEW["d"], *(theta + np.append(root @ u, 0)))) / fit.sigma, u)

    mode = root @ optimize.least_squares(penalised, [0, 0], xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    own = fit.calibrate(NEW | {"h": h})
    assert_allclose([own.ranef(x)["estimate"][-1] for x in fit.variances], mode, rtol=1e-5)
    assert_allclose(values(own.parameter_values(NEW))[:, 0], theta + np.append(mode, 0), rtol=1e-6)
    assert (own.interval(NEW)["se"] < fit.interval(NEW)["se"]).all()
    assert_allclose(own.predict(trees()), fit.fitted, rtol=1e-8)
    with pytest.raises(sf.DataError, match="no new level"):
        fit.calibrate(trees())


@pytest.mark.parametrize("formula", [CURVE, "log(h - 1.3) ~ log(a) + c*log(1 - exp(-b*d))"])
@pytest.mark.parametrize("calibrated", [False, True])
def test_totals_and_draws_agree_with_the_analytic_figures(formula, calibrated):
    fit = fitted(formula)
    stand = {"d": np.linspace(8, 45, 12), "plot": ["new", "other", "3"] * 4}
    fit = fit.calibrate(NEW | {"h": [13.0, 25.5, 33.0]}) if calibrated else fit
    options = {"plot": "plot", "plot_area": 0.1, "errors": {"d": 0.5}}
    exact = sf.stand_total(fit, stand, **options)
    drawn = sf.stand_total(fit, stand, method="monte_carlo", draws=8000, seed=1, **options)
    assert exact.estimate == pytest.approx(fit.predict(stand, scale="original").sum() / 0.3)
    for part in "model", "residual", "measurement":
        assert drawn.variances[part] == pytest.approx(exact.variances[part], rel=0.12)
    draws = fit.simulate(stand, draws=20_000, seed=2)
    expected = fit.interval(stand, kind="prediction", scale="original")
    assert np.abs((draws.mean(axis=0) - expected["estimate"]) / expected["se"]).max() < 0.04
    assert_allclose(draws.std(axis=0), expected["se"], rtol=0.05)


def test_parameters_by_species_are_least_squares():
    table = trees()
    fit = sf.fit_nonlinear("h ~ 1.3 + a[species]*(1 - exp(-b*d))^c", table)
    table |= {x: table["species"] == x for x in ("ash", "elm", "oak")}
    plain = sf.fit_nonlinear("h ~ 1.3 + (p*ash + q*elm + r*oak)*(1 - exp(-b*d))^c", table)
    assert list(fit.coef) == ["a.species[ash]", "a.species[elm]", "a.species[oak]", "b", "c"]
    assert_allclose(values(fit.coef), values(plain.coef), rtol=1e-6)
    assert_allclose(fit.coef_cov, plain.coef_cov, rtol=1e-4)
    assert (fit.loglik, fit.aic, fit.sigma) == pytest.approx((plain.loglik, plain.aic, plain.sigma))
    assert_allclose(values(fit.influence()), values(plain.influence()), rtol=1e-4)


def test_means_contrasts_and_tests_are_the_delta_methods():
    fit = fitted(CURVE, (PLOTS, "a ~ species"))
    assert list(fit.coef) == ["a", "a.species[elm]", "a.species[oak]", "b", "c"]
    theta, covariance = values(fit.coef), fit.coef_cov

    def gap(x):
        return height(20, x[0] + x[2], *x[3:]) - height(20, x[0], *x[3:])

    g = np.array([gap(theta + 1e-20j * x).imag * 1e20 for x in np.eye(5)])
    found = fit.contrasts("species", at={"d": 20}, against="ash")
    assert (found["estimate"][1], found["se"][1]) == pytest.approx(
        (gap(theta), np.sqrt(g @ covariance @ g))
    )
    means = fit.means("species", at={"d": [10, 30]})
    assert_allclose(means["estimate"], fit.predict(means, random=False))
    assert_allclose(
        fit.means("species", parameter="a")["estimate"], theta[0] + np.append(0, theta[1:3])
    )
    tests, wald = fit.anova(), theta[1:3] @ np.linalg.solve(covariance[1:3, 1:3], theta[1:3]) / 2
    assert tests["F"][list(tests["term"]).index("a.species")] == pytest.approx(wald)
    assert all(x in repr(fit.summary()) for x in ("a.species[oak]", "plot[a] with plot[b]", PLOTS))


def test_a_parameters_terms_are_learnt_from_the_fitted_rows():
    table = trees()
    table |= {"date": np.datetime64("2020-01-01") + 20 * table["plot"], "days": 20 * table["plot"]}
    learnt, plain = (
        sf.fit_nonlinear(CURVE, table, parameters=[PLOTS, x])
        for x in ("a ~ date + cut(crew, 2)", "a ~ days + I(crew > 3.5)")
    )
    assert_allclose(
        learnt.predict({name: x[-3:] for name, x in table.items()}), plain.fitted[-3:], rtol=1e-5
    )
    assert repr(learnt).endswith(f"n 300, sigma {learnt.sigma:.5g}>")


def test_a_negative_parameter_is_no_negative_prediction(tmp_path):
    fit = sf.fit_nonlinear("h ~ a*exp(b/d)", trees(), parameters=PLOTS)
    fit.save(tmp_path / "fit.sfm")
    for model in fit, sf.load(tmp_path / "fit.sfm"):
        assert (model.parameter_values(NEW)["b"] < 0).all() and (model.predict(NEW) > 0).all()


def test_it_is_compared_cross_validated_and_chained():
    table, fit = trees(), fitted()
    fits = {
        "plain": sf.fit_nonlinear(CURVE, table),
        "plots": fit,
        "species": fitted(CURVE, (PLOTS, "a ~ species")),
    }
    compared = sf.compare(fits)
    assert dict(zip(compared["model"], compared["nested_in"], strict=True)) == {
        "species": "",
        "plots": "species",
        "plain": "plots",
    }
    fold = table["plot"] % 2
    crossed = sf.cross_validate(fit, table, folds=fold)
    halves = [{name: x[fold == k] for name, x in table.items()} for k in (0, 1)]
    other = sf.fit_nonlinear(CURVE, halves[1], parameters=PLOTS)
    with pytest.warns(sf.ExtrapolationWarning):
        assert_allclose(crossed.predictions[fold == 0], other.predict(halves[0], scale="original"))
    volume = sf.chain(fit, sf.Equation("v ~ k*d^2*h", {"k": 4e-5}))
    filled = volume.filled(rows := NEW | {"h": [np.nan, 20, np.nan]})
    assert_allclose(filled["h"], np.where([1, 0, 1], fit.predict(NEW, scale="original"), 20))
    assert filled["h_filled"].tolist() == [True, False, True]
    assert_allclose(volume.predict(rows), 4e-5 * NEW["d"] ** 2 * filled["h"])


def test_a_power_of_the_fitted_value_needs_no_effects():
    table = trees()
    fit = sf.fit_nonlinear(CURVE, table, variance=sf.VarPower())
    held = sf.fit_nonlinear(CURVE, table | {"f": fit.fitted}, variance=sf.VarPower("f"))
    assert_allclose(values(fit.coef), values(held.coef), rtol=1e-4)
    assert fit.variance.exponent == pytest.approx(held.variance.exponent, abs=1e-3)
    assert_allclose(fit.residual_sd(NEW), fit.sigma * fit.predict(NEW) ** fit.variance.exponent)
    with pytest.raises(sf.FormulaError, match="only fit_nonlinear"):
        sf.fit("h ~ d", table, variance=sf.VarPower())


def test_plots_of_one_tree_and_a_zero_variance_are_ordinary():
    table = trees()
    table["plot"][:20] = 100 + np.arange(20)
    twice = {name: np.tile(x, 2) for name, x in table.items()} | {
        "copy": np.repeat(["x", "y"], 300)
    }
    fit = sf.fit_nonlinear(CURVE, twice, parameters=["a ~ (1 | plot)", "b ~ (1 | copy)"])
    assert (fit.converged, fit.boundary) == (True, ["copy[b]"])
    assert sf.fit_nonlinear(CURVE, table, parameters=PLOTS).converged


def test_a_fit_without_an_optimum_warns():
    table = trees()
    table["h"] = 0.01 * table["d"] ** 2 + table["plot"] % 3 * 0.1 * table["d"]
    with pytest.warns(sf.ConvergenceWarning, match="stalled"), pytest.warns(sf.DataWarning):
        fit = sf.fit_nonlinear(
            "h ~ exp(a)*(1 - exp(-exp(b)*d))", table, parameters="a ~ (1 | plot)"
        )
    assert not fit.converged
    assert_allclose(fit.predict(table), fit.fitted, rtol=1e-6)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("k ~ (1 | plot)", "'k', which is not a parameter.*'a', 'b' and 'c'"),
        ("a ~ (1 | plots)", "no column 'plots'"),
        ("a ~ s(d)", "no smooth"),
        ("a ~ b", "'b' is a parameter"),
        ("a ~ 0", "no term"),
        ([PLOTS, "a ~ (1 | plot)"], "same random effect"),
        ("a + b + c ~ rare", r"3 rows.*'yew' has 2.*random effect.*\(1 \| rare\)"),
        ("a ~ species + same", r"cannot tell 'a.same\[elm\]'"),
        ({"a": "plot"}, "must be a formula or a list"),
    ],
)
def test_refusals(parameters, message):
    table = trees()
    table |= {"rare": np.where(np.arange(300) < 2, "yew", "oak"), "same": table["species"]}
    with pytest.raises((ValueError, TypeError), match=message):
        sf.fit_nonlinear(CURVE, table, parameters=parameters)


@pytest.mark.parametrize("other", ["a", "a[crew]"])
def test_one_name_is_not_indexed_in_two_ways(other):
    with pytest.raises(sf.FormulaError, match=r"'a\[species\]' would be one parameter"):
        sf.fit_nonlinear(f"h ~ {other} + a[species]*d^b", trees())
    with pytest.raises(sf.FormulaError, match="would be one parameter"):
        sf.fit_system([f"plot ~ {other}*d", "h ~ a[species]*d^b"], trees())


@pytest.mark.parametrize("parameters", [None, "a ~ (1 | plot)", "a ~ factor(crew)"])
def test_labels_and_dates_in_an_equation_are_no_measurements(parameters):
    table = trees() | {"day": np.datetime64("2024-01-01") + np.arange(300)}
    formula = "h ~ (a + k*(species == 'oak') + m*yday(day))*(1 - exp(-b*d))"
    fit = sf.fit_nonlinear(formula, table, parameters=parameters)
    for name in "species", "day":
        with pytest.raises(sf.DataError, match=r"not a numeric input.* Those are: 'd'\."):
            fit.interval(table, errors={name: 1})
    if parameters and "crew" in parameters:
        at = {"species": "oak", "day": "2024-05-01", "d": 20}
        assert_allclose(fit.means("crew", at=at)["estimate"], fit.predict(at | {"crew": range(8)}))


def test_means_of_a_factor_that_the_equation_reads_too():
    formula = "h ~ (a + k*d*(species == 'oak'))*(1 - exp(-b*d))"
    fit = sf.fit_nonlinear(formula, trees(), parameters="a ~ species")
    expected = fit.predict({"species": ["ash", "elm", "oak"], "d": 20})
    assert_allclose(fit.means("species", at={"d": 20})["estimate"], expected)
