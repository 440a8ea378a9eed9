"""Predictions and intervals on the original scale, against published values and quadrature."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import silvafit as sf

NEW = {"d": np.array([6.0, 20.0, 45.0])}
INVERSES = {
    "log(y)": np.exp,
    "log10(y)": lambda z: 10.0**z,
    "sqrt(y)": lambda z: np.maximum(z, 0) ** 2,
    "I(y^0.3)": lambda z: np.maximum(z, 0) ** (1 / 0.3),
    "I(y^2)": lambda z: np.maximum(z, 0) ** 0.5,
}


def harvest(n=90):
    rng = np.random.default_rng(3)
    d, plot = np.linspace(5, 50, n), rng.integers(0, 9, n)
    y = 0.1 * d**1.3 * np.exp(rng.normal(0, 0.3, n) + rng.normal(0, 0.3, 9)[plot])
    return {"d": d, "y": y, "plot": plot}


def expected(function, mean, sd):
    density = stats.norm(mean, sd).pdf
    ends = mean - 12 * sd, mean + 12 * sd
    kink = [0] if ends[0] < 0 < ends[1] else None
    return integrate.quad(lambda z: function(z) * density(z), *ends, points=kink)[0]


@pytest.fixture(scope="module")
def ghana(real_data):
    trees = pd.read_csv(real_data("henry2010_ghana.csv"))
    trees["dmoy"] = trees.groupby("species")["dens"].transform("mean")
    return trees[trees["Btot"] > 0]


@pytest.mark.parametrize(
    "right_side, printed",
    [
        ("log(dbh)", ["-1.354183", "-1.533487", "-1.174879", "-2.305672", "-0.4026948"]),
        (
            "log(dbh) + log(heig)",
            ["-1.195004", "-1.380798", "-1.009211", "-2.046408", "-0.3436006"],
        ),
    ],
)
def test_ghana_intervals_have_the_manuals_digits(ghana, right_side, printed):
    fit, tree = sf.fit(f"log(Btot) ~ {right_side}", ghana), {"dbh": 20, "heig": 20}
    mean, new = fit.interval(tree), fit.interval(tree, kind="prediction")
    values = mean["estimate"], mean["lower"], mean["upper"], new["lower"], new["upper"]
    assert [f"{x[0]:.7g}" for x in values] == printed


def test_ghana_correction_factors_have_the_manuals_digits(ghana):
    fit = sf.fit("log(Btot) ~ log(dbh^2*heig) + log(dmoy)", ghana)
    assert [f"{x:.5f}" for x in fit.coef.values()] == ["-8.38900", "0.85715", "0.72864"]
    assert f"{fit.sigma:.4f}" == "0.3442"
    for correction, factor in ("normal", 1.0610348), ("smearing", 1.0598586):
        corrected = fit.predict(ghana, scale="original", correction=correction)
        assert_allclose(corrected / np.exp(fit.predict(ghana)), factor, rtol=0, atol=5e-8)


def test_the_pantropical_equation_has_its_digits(real_data):
    trees = pd.read_csv(real_data("chave_pantropical_harvest.csv")).query("in_4004 == 1")
    fit = sf.fit("log(agb_kg) ~ log(wood_density*dbh_cm^2*height_m)", trees)
    intercept, slope = fit.coef.values()
    assert f"{intercept:.5f} {slope:.6f} {fit.sigma:.5f}" == "-2.76214 0.975828 0.35754"


@pytest.mark.parametrize("left", INVERSES)
def test_the_normal_correction_is_the_expectation_with_the_rows_own_variance(left):
    fit = sf.fit(f"{left} ~ d + (1 | plot)", harvest(), weights="1/d")
    new, inverse = NEW | {"plot": [0, 99, 99]}, INVERSES[left]
    sd = np.sqrt(fit.sigma**2 * NEW["d"] + fit.variances["plot"] * np.array([0, 1, 1]))
    for kind in "confidence", "prediction":
        own, back = (fit.interval(new, kind=kind, scale=x) for x in ("model", "original"))
        for column in "estimate", "lower", "upper":
            means = [expected(inverse, *pair) for pair in zip(own[column], sd, strict=True)]
            plain = kind == "prediction" and column != "estimate"
            assert_allclose(back[column], inverse(own[column]) if plain else means, rtol=1e-7)
    assert_allclose(fit.predict(new, scale="original"), back["estimate"], rtol=1e-14)
    spread = [
        expected(lambda z: inverse(z) ** 2, *pair) - expected(inverse, *pair) ** 2
        for pair in zip(own["estimate"], own["se"], strict=True)
    ]
    assert_allclose(back["se"], np.sqrt(spread), rtol=1e-6)


@pytest.mark.parametrize("left", INVERSES)
@pytest.mark.parametrize("rows, tolerance", [(90, 1e-12), (5000, 1e-4)])
def test_smearing_averages_over_the_scaled_residuals(left, rows, tolerance):
    trees = harvest(rows)
    fit = sf.fit(f"{left} ~ d", trees, weights="1/d")
    errors = np.sqrt(NEW["d"])[:, None] * fit.residuals / np.sqrt(trees["d"])
    smeared = INVERSES[left](fit.predict(NEW)[:, None] + errors).mean(axis=1)
    assert_allclose(fit.predict(NEW, scale="original", correction="smearing"), smeared, tolerance)


@pytest.mark.parametrize("left", INVERSES)
def test_the_delta_correction_adds_half_the_curvature(left):
    fit, inverse, new = sf.fit(f"{left} ~ d", harvest()), INVERSES[left], {"d": 40.0}
    z = fit.predict(new)
    step = 1e-4 * z
    curvature = (inverse(z + step) - 2 * inverse(z) + inverse(z - step)) / step**2
    delta = fit.predict(new, scale="original", correction="delta")
    assert_allclose(delta, inverse(z) + curvature * fit.sigma**2 / 2, rtol=1e-7)
    assert_allclose(fit.predict(new, scale="original", correction="none"), inverse(z))


def test_a_negative_power_swaps_the_bounds_and_asks_for_another_correction():
    fit = sf.fit("I(y^-0.2) ~ log(d)", harvest())
    with pytest.raises(ValueError, match="correction='delta'"):
        fit.predict(NEW, scale="original")
    own, back = fit.interval(NEW), fit.interval(NEW, scale="original", correction="none")
    assert_allclose([back["lower"], back["upper"]], [own["upper"] ** -5, own["lower"] ** -5])


@pytest.mark.parametrize("left", ["log(y)", "sqrt(y)"])
def test_a_corrected_equation_is_not_corrected_twice(left):
    equation = sf.Equation(
        f"{left} ~ a + b*log(d)",
        {"a": 1, "b": 0.5},
        sigma=0.4,
        cov=np.zeros((2, 2)),
        corrected=True,
    )
    published = INVERSES[left](1 + 0.5 * np.log(NEW["d"]))
    assert_allclose(equation.predict(NEW, scale="original"), published)
    draws = equation.simulate(NEW, draws=100_000, seed=1)
    assert_allclose(draws.mean(axis=0), published, rtol=0.005)
    bounds = equation.interval(NEW, kind="prediction", scale="original")
    assert_allclose(np.quantile(draws, 0.975, axis=0), bounds["upper"], rtol=0.015)


def test_missing_inputs_give_nan_in_their_own_place():
    fit, new = sf.fit("log(y) ~ log(d)", harvest()), {"d": [10, np.nan, 30]}
    for method in "analytic", "monte_carlo":
        table = fit.interval(new, scale="original", method=method, errors={"d": 1}, seed=0)
        assert [np.isnan(x).tolist() for x in table.values()] == [[False, True, False]] * 4
    assert np.isnan(fit.simulate(new, draws=3)).tolist() == [[False, True, False]] * 3
    assert np.isnan(fit.simulate({"d": [np.nan]}, draws=2)).all()
    assert fit.simulate({"d": np.empty(0)}, draws=2).shape == (2, 0)


@pytest.mark.parametrize(
    "options, error, message",
    [
        ({"scale": "log"}, ValueError, "scale must be 'model', 'original' or 'link'"),
        ({"correction": "baskerville"}, ValueError, "correction must be"),
        ({"method": "bootstrap"}, ValueError, "method must be"),
        ({"errors": {"dbh": 1}}, sf.DataError, "'dbh', which is not a numeric input"),
        ({"errors": {"plot": 1}}, sf.DataError, "'plot', which is not a numeric input"),
        ({"errors": {"d": -1}}, sf.DataError, "it is -1 in row 0"),
        ({"errors": {"d": lambda x: x[:2]}}, sf.DataError, "one number for each value"),
        ({"errors": {"d": None}}, TypeError, "standard deviation"),
        ({"errors": 0.4}, TypeError, "dict by column"),
        ({"method": "monte_carlo", "draws": 1}, ValueError, "draws must be"),
        ({"method": "monte_carlo", "seed": -1}, ValueError, "seed must be"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        sf.fit("log(y) ~ d + (1 | plot)", harvest()).interval(NEW | {"plot": 1}, **options)


def test_a_left_side_without_an_inverse_says_so():
    fit = sf.fit("abs(y + 1) ~ d", harvest())
    assert np.isfinite(fit.interval(NEW, method="monte_carlo", seed=0)["se"]).all()
    with pytest.raises(ValueError, match=r"abs\(y \+ 1\) cannot be taken back"):
        fit.predict(NEW, scale="original")


@pytest.mark.parametrize("variance", [sf.VarPower("d"), sf.VarSmooth("d"), sf.VarGroups("plot")])
def test_corrections_and_draws_follow_a_variance_model(variance):
    trees = harvest(300)
    fit, new = sf.fit("log(y) ~ log(d)", trees, variance=variance), NEW | {"plot": [0, 1, 2]}
    mean, sd = fit.predict(new), fit.residual_sd(new)
    assert_allclose(fit.predict(new, scale="original"), np.exp(mean + sd**2 / 2))
    smeared = np.exp(mean[:, None] + sd[:, None] * fit.residuals / fit.residual_sd(trees))
    assert_allclose(fit.predict(new, scale="original", correction="smearing"), smeared.mean(axis=1))
    drawn = np.log(fit.simulate(new, draws=10_000, seed=1)).std(axis=0)
    assert_allclose(drawn, fit.interval(new, kind="prediction")["se"], rtol=0.03)
