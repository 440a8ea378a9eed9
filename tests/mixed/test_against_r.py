"""sf.fit against the stored fits of lm, lme4 and mgcv."""

import numpy as np
import pytest

import silvafit as sf
from reference.stored import FITS, table_of


def fitted_by(*peers):
    names = [name for name, stored in FITS.items() if stored["peer"].split()[0] in peers]
    return pytest.mark.parametrize("name", names)


@pytest.fixture(scope="module")
def refit(r_data):
    fits = {}

    def fit(name):
        if name not in fits:
            stored = FITS[name]
            options = {"weights": stored.get("weights"), "method": stored["method"]}
            fits[name] = sf.fit(stored["formula"], table_of(stored, r_data), **options)
        return fits[name]

    return fit


@pytest.mark.parametrize("name", FITS)
def test_fitted_values_and_sigma(name, refit):
    fit, stored = refit(name), FITS[name]
    assert fit.converged
    np.testing.assert_allclose(fit.fitted, stored["fitted"], rtol=0, atol=0.01 * stored["sigma"])
    assert fit.sigma == pytest.approx(stored["sigma"], rel=1e-3)


@fitted_by("lm", "lme4")
def test_likelihood(name, refit):
    assert refit(name).loglik == pytest.approx(FITS[name]["loglik"], abs=0.001)


@fitted_by("mgcv")
def test_effective_dimension(name, refit):
    assert refit(name).edf == pytest.approx(FITS[name]["edf"], abs=0.1)


@fitted_by("lm")
@pytest.mark.parametrize("quantity", ["coef", "coef_se", "sigma", "edf", "aic", "r2_adjusted"])
def test_nothing_penalised_is_lm(name, quantity, refit):
    assert getattr(refit(name), quantity) == pytest.approx(FITS[name][quantity], rel=1e-8)


@fitted_by("lme4")
def test_fixed_effects(name, refit):
    fit, stored = refit(name), FITS[name]
    assert dict(fit.coef_se) == pytest.approx(stored["coef_se"], rel=0.005)
    for key, value in stored["coef"].items():
        assert fit.coef[key] == pytest.approx(value, abs=0.01 * stored["coef_se"][key])


@fitted_by("lme4")
def test_variances_and_correlations(name, refit):
    fit, stored = refit(name), FITS[name]
    ratios = {key: variance / fit.sigma**2 for key, variance in fit.variances.items()}
    pairs = {(row["first"], row["second"]): row["value"] for row in stored.get("correlations", [])}
    assert ratios == pytest.approx(stored["ratios"], rel=0.01, abs=1e-6)
    assert dict(fit.correlations) == pytest.approx(pairs, abs=0.005)


def test_a_variance_of_zero_is_reached_and_reported(refit):
    fit = refit("zero_variance")
    assert fit.variances["crew"] == 0
    assert list(fit.boundary) == ["crew"]


def test_smooth_parts_of_zero_are_reached_and_reported(refit):
    parts = {f"psanova(d, h, by=clone)[{part}]" for part in ("f(h)", "g(d):h")}
    assert set(refit("psanova_by").boundary) == parts


def test_a_singular_correlation_is_reached(refit):
    assert refit("singular").correlations["plot", "plot[x]"] == pytest.approx(-1, abs=1e-6)


def test_well_known_values(refit):
    assert refit("sleepstudy").loglik == pytest.approx(-871.81414, abs=0.001)
    assert refit("pastes").loglik == pytest.approx(-123.49537, abs=0.001)
    assert refit("mcycle").edf == pytest.approx(12.034, abs=0.01)
    assert refit("mcycle").sigma ** 2 == pytest.approx(512.59, abs=0.1)
