"""Measurement errors, simulated against analytic intervals, and how often intervals cover."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import silvafit as sf

FITS = {
    "linear": lambda t: sf.fit("line ~ d + h", t),
    "log-linear": lambda t: sf.fit("log(mass) ~ log(d) + log(h)", t),
    "square root": lambda t: sf.fit("sqrt(square) ~ d + h", t),
    "non-linear": lambda t: sf.fit_nonlinear("power ~ a*d^b*h^c", t, weights="1/d^4"),
    "smooth": lambda t: sf.fit("wave ~ s(d, k=12) + h", t),
}
NEW = {"d": np.array([14.0, 25.0, 44.0]), "h": np.array([13.0, 19.0, 27.0])}


def truth(d, h):
    power = 0.05 * d**2 * h**0.9
    return {
        "line": 3 + 2 * d + h,
        "mass": power * np.exp(0.3**2 / 2),
        "square": (0.3 * d + 0.2 * h) ** 2 + 0.7**2,
        "power": power,
        "wave": 10 * np.sin(d / 9) + h,
    }


def observed(d, h, rng):
    means, z = truth(d, h), rng.normal(size=len(d))
    return {
        "d": d,
        "h": h,
        "line": means["line"] + 4 * z,
        "mass": means["power"] * np.exp(0.3 * z),
        "square": (0.3 * d + 0.2 * h + 0.7 * z) ** 2,
        "power": means["power"] + 0.08 * d**2 * z,
        "wave": means["wave"] + 2 * z,
    }


def sizes(n, rng):
    d = rng.uniform(10, 50, n)
    return d, 2.5 * d**0.62 * rng.uniform(0.8, 1.2, n)


def harvest(n, rng):
    return observed(*sizes(n, rng), rng)


def test_height_error():
    assert_allclose(sf.height_error([2, 15, 15.1, 40, np.nan]), [0.06, 0.45, 1, 1, np.nan])


def test_measurement_errors_enter_by_the_delta_method():
    fit = FITS["log-linear"](harvest(50, np.random.default_rng(1)))
    new, errors = NEW | {"tape": [0.1, 0.2, 0.5]}, {"d": "tape", "h": sf.height_error}
    added = (fit.coef["log(d)"] * np.array(new["tape"]) / NEW["d"]) ** 2
    added += (fit.coef["log(h)"] * np.array([0.39, 1, 1]) / NEW["h"]) ** 2
    for kind in "confidence", "prediction":
        with_errors = fit.interval(new, kind=kind, errors=errors)["se"] ** 2
        assert_allclose(with_errors, fit.interval(new, kind=kind)["se"] ** 2 + added, rtol=1e-8)


def test_a_step_and_the_end_of_a_domain_do_not_break_the_slope():
    equation = sf.Equation("y ~ a*x + 50*I(x > 30) + x^2.5*I(x < 1)", {"a": 2}, cov=[[0]])
    assert_allclose(equation.interval({"x": [0, 30, 40]}, errors={"x": 1})["se"], 2, rtol=1e-6)


@pytest.mark.parametrize("name", [*FITS, "system"])
@pytest.mark.parametrize("kind", ["confidence", "prediction"])
@pytest.mark.parametrize("errors", [None, {"d": 0.4, "h": sf.height_error}])
def test_simulated_intervals_agree_with_analytic_ones(name, kind, errors):
    trees = harvest(200, np.random.default_rng(2))
    if name == "system":
        trees["line"] = observed(trees["d"], trees["h"], np.random.default_rng(3))["line"]
        model = sf.fit_system(["power ~ a*d^b*h^c", "line ~ e + f*d + g*h"], trees)
    else:
        model = FITS[name](trees)
    for scale in "model", "original":
        options = {"kind": kind, "scale": scale, "errors": errors}
        exact = model.interval(NEW, **options)
        drawn = model.interval(NEW, method="monte_carlo", draws=40_000, seed=1, **options)
        assert_allclose(drawn["estimate"], exact["estimate"], rtol=1e-14)
        assert_allclose(drawn["se"], exact["se"], rtol=0.03)
        width = exact["upper"] - exact["lower"]
        for bound in "lower", "upper":
            assert np.abs((drawn[bound] - exact[bound]) / width).max() < 0.03


@pytest.mark.parametrize(
    "curve, start",
    [
        ("a*(1 - exp(-(D/b)^c))", {"a": 45, "b": 40, "c": 0.8}),
        ("a*(1 - exp(-b*D))^c", {"a": 45, "b": 0.02, "c": 0.7}),
        ("c + a*D^b", {"a": 4, "b": 0.5, "c": 1}),
        ("1.3 + a*D^b*exp(-c*D)", {"a": 4, "b": 0.5, "c": 0.001}),
    ],
)
def test_draws_stay_on_the_ridge_of_correlated_coefficients(real_data, curve, start):
    trees = pd.read_csv(real_data("nouragues_hd.csv")).dropna(subset="H")
    fit, new = sf.fit_nonlinear(f"H ~ {curve}", trees, start=start), {"D": [12, 25, 50]}
    drawn = fit.interval(new, method="monte_carlo", seed=1)
    assert_allclose(drawn["se"], fit.interval(new)["se"], rtol=0.03)


def test_independent_coefficients_go_through_the_expression_itself():
    equation = sf.Equation("y ~ d^b", {"b": 2.4}, se={"b": 0.1})
    drawn = equation.interval({"d": 50}, method="monte_carlo", draws=40_000, seed=1)
    assert_allclose([drawn["lower"][0], drawn["upper"][0]], [50**2.204, 50**2.596], rtol=0.02)


def test_a_simulated_interval_allows_for_few_degrees_of_freedom():
    fit, tree = FITS["linear"](harvest(10, np.random.default_rng(2))), {"d": 30, "h": 20}
    exact, drawn = fit.interval(tree), fit.interval(tree, method="monte_carlo", draws=10**5, seed=1)
    assert_allclose(drawn["upper"] - drawn["lower"], exact["upper"] - exact["lower"], rtol=0.015)
    with pytest.warns(sf.DataWarning, match="do not reach the bounds"):
        fit.interval(tree, method="monte_carlo", draws=20)


@pytest.mark.parametrize("name", ["linear", "log-linear", "non-linear", "smooth"])
@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
def test_intervals_cover_93_to_97_percent(name):
    rng, studies, covered = np.random.default_rng(5), 400, np.zeros((2, 2))
    for study in range(studies):
        fit, new = FITS[name](harvest(120, rng)), harvest(10, rng)
        targets = truth(new["d"], new["h"])[fit.response], new[fit.response]
        for i, kind in enumerate(["confidence", "prediction"]):
            for j, method in enumerate(["analytic", "monte_carlo"]):
                own = fit.interval(
                    new, kind=kind, scale="original", method=method, draws=1024, seed=study
                )
                covered[i, j] += np.mean(
                    (own["lower"] <= targets[i]) & (targets[i] <= own["upper"])
                )
    assert_allclose(covered / studies, 0.95, atol=0.02, rtol=0)
