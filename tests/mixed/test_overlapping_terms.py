"""Fixed and random terms of one variable, and fits that the rows cannot determine."""

import warnings

import numpy as np
import pytest

import silvafit as sf


def simulate(seed, n=240):
    rng = np.random.default_rng(seed)
    year, x = rng.integers(0, 12, n), rng.uniform(1, 10, n)
    y = 0.2 * year + rng.normal(size=12)[year] + rng.normal(0, 0.2, 12)[year] * x
    return {"year": year, "x": x, "y": y + rng.normal(size=n) * 0.2 * x**0.7}


TREES = simulate(1)


@pytest.mark.parametrize("right_side", ["year + (1 | year)", "(1 | year) + year"])
def test_a_trend_and_a_random_effect_of_one_column_are_reported_apart(right_side):
    fit = sf.fit(f"y ~ {right_side}", TREES)
    assert fit.term_edf["year"] == fit.summary().terms["edf"][0] == 1
    assert fit.term_edf["(1 | year)"] == pytest.approx(fit.edf - 2)
    years, blups = np.arange(12), fit.ranef("year")
    trend, random = (fit.effect(term, {"year": years}) for term in ("year", "(1 | year)"))
    np.testing.assert_allclose(trend["estimate"], fit.coef["year"] * years)
    np.testing.assert_allclose(random["estimate"], blups["estimate"])
    np.testing.assert_allclose(random["se"], blups["se"])


@pytest.mark.parametrize("variance", [None, sf.VarPower("x")])
@pytest.mark.parametrize(
    ("absorbed", "rest"),
    [
        ("(1 | year)", "1"),
        ("(1 + x || year)", "(0 + x | year)"),
        ("(1 + x | year)", "(0 + x | year)"),
    ],
)
def test_a_random_effect_that_the_fixed_ones_span_changes_nothing(absorbed, rest, variance):
    for seed in range(4):
        trees = simulate(seed)
        with warnings.catch_warnings():
            # Rounding decides where the search along a flat likelihood ends, and so what it says.
            warnings.filterwarnings("ignore", "the fixed effects already hold all of 'year'")
            warnings.filterwarnings("ignore", "the variances did not converge")
            fit = sf.fit(f"y ~ factor(year) + {absorbed}", trees, variance=variance)
        plain = sf.fit(f"y ~ factor(year) + {rest}", trees, variance=fit.variance)
        assert fit.boundary == ["year"]
        assert fit.loglik == pytest.approx(plain.loglik, abs=1e-3)
        assert fit.coef_se == pytest.approx(dict(plain.coef_se), rel=5e-3)


@pytest.mark.parametrize("data", [TREES, lambda: [TREES]], ids=["memory", "chunks"])
def test_an_absorbed_variance_warns(data):
    with pytest.warns(sf.DataWarning, match="already hold all of 'year'"):
        fit = sf.fit("y ~ factor(year) + (1 + x | year)", data)
    assert fit.converged
    assert np.isnan(fit.correlations["year", "year[x]"])


def test_a_curve_through_every_row_warns():
    x = np.arange(5.0)
    with pytest.warns(sf.DataWarning, match="passes through its 5 rows"):
        sf.fit("y ~ s(x)", {"x": x, "y": x**2})


def test_a_smooth_that_a_factor_spans_is_set_to_zero():
    rng = np.random.default_rng(0)
    table = {"t": np.arange(120) % 12, "y": rng.normal(size=120)}
    with pytest.warns(sf.DataWarning) as said:
        fit = sf.fit("y ~ factor(t) + s(t, k=6)", table)
    assert "already hold all of 's(t)'" in str(said[-1].message)
    assert fit.coef_se == pytest.approx(sf.fit("y ~ factor(t)", table).coef_se)
