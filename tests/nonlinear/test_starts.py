"""Start values and poles, against NIST's certified values and SciPy's fits from the truth."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import silvafit as sf

CURVES = {
    "a*(1 - exp(-b*d))^c": (28, 0.06, 1.2),
    "d^2/(a + b*d)^2": (1.5, 0.17),
    "d^2/(a + b*d + c*d^2)": (3, 0.5, 0.028),
    "a*exp(-b*d^(-c))": (45, 6, 0.65),
    "a*(1 - exp(-b*d^c))": (27, 0.035, 1.15),
    "a*d/(b + d)": (42, 26),
    "a/(1 + b*exp(-c*d))": (25, 7, 0.14),
    "a*exp(-b*exp(-c*d))": (26, 2.6, 0.1),
}


def test_nists_problems_reach_their_certified_values_from_both_starts(real_data):
    problems = json.loads(real_data("nist_nonlinear.json").read_text())
    assert len(problems) == 27
    for name, problem in problems.items():
        for start in problem["starts"]:
            fit = sf.fit_nonlinear(problem["formula"], problem["data"], start=start)
            assert dict(fit.coef) == pytest.approx(problem["certified"], rel=1e-6), name


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(("unit", "start"), [(1, None), (0.01, None), (10, None), (1, 1.0)])
def test_a_growth_curve_needs_no_start_in_any_unit(curve, unit, start):
    def f(d, *theta):
        return 1.3 + eval(
            curve.replace("^", "**"),
            dict(zip("abc", theta, strict=False)) | {"d": d, "exp": np.exp},
        )

    rng, truth = np.random.default_rng(0), CURVES[curve]
    d = rng.uniform(3, 55, 40)
    h = f(d, *truth) + rng.normal(0, 1, 40)
    best = optimize.curve_fit(f, d, h, truth, xtol=1e-13, ftol=1e-13)[0]
    given = start and dict.fromkeys("abc"[: len(truth)], start)
    fit = sf.fit_nonlinear(f"h ~ 1.3 + {curve}", {"d": d * unit, "h": h}, start=given)
    assert_allclose(fit.fitted, f(d, *best), rtol=1e-5)
    assert min(fit.coef.values()) > 0


def test_a_start_that_leads_to_a_pole_is_given_up():
    """R's nls gives these values."""
    d = [3.1, 3.9, 5.1, 17.0, 31.3, 34.5, 36.1, 40.9, 45.3, 45.4, 50.5, 51.6]
    h = [1.4, 4.3, 4.4, 14.7, 21.7, 22.8, 24.0, 25.7, 25.3, 26.8, 25.5, 26.6]
    fit = sf.fit_nonlinear(
        "h ~ 1.3 + d^2/(a + b*d + c*d^2)", {"d": d, "h": h}, start=dict.fromkeys("abc", 1)
    )
    assert_allclose(list(fit.coef.values()), [6.1102212, 0.3801766, 0.029654698], rtol=1e-3)


@pytest.mark.parametrize(
    "formula", ["y ~ a/(x - b)^2", "y ~ a*(x - b)^-2", "y ~ a/(x^2 - 11*x + b)"]
)
@pytest.mark.parametrize("parameters", [None, "a ~ g"])
def test_a_pole_that_the_rows_call_for_warns(formula, parameters):
    x = np.arange(1.0, 11)
    y = 3 / ((x - 5.5) ** 2 - 0.04 * ("11" in formula)) + 0.01 * np.sin(x)
    with pytest.warns(sf.ConvergenceWarning, match="pole within the data"):
        sf.fit_nonlinear(
            formula,
            {"x": x, "y": y, "g": list("pq") * 5},
            parameters=parameters,
            start={"a": 3, "b": 30.2 if "11" in formula else 5.4},
        )


def test_the_hint_names_every_value_that_is_lacking():
    x = np.arange(1.0, 9)
    table, formula = (
        {"x": x, "y": np.sqrt(16 - (x - 4.2) ** 2)},
        "y ~ sqrt(a^2 - (x - 1e9*b)^2 - (a - 4)^2*1e9)",
    )
    with pytest.raises(sf.FormulaError, match=r"start=\{'a': \.\.\., 'b': \.\.\.\}"):
        sf.fit_nonlinear(formula, table)
    assert sf.fit_nonlinear(formula, table, start={"a": 4, "b": 4.2e-9}).converged
