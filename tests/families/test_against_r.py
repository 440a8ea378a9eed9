"""Stored fits of glmmTMB and mgcv, and the published values for Finnish regeneration."""

import numpy as np
import pandas as pd
import pytest

import silvafit as sf
from oracle.laplace import FAMILIES, plots
from reference.stored import OF_FAMILIES

each_family = pytest.mark.parametrize(("family", "link"), FAMILIES)


def fit_of(formula, family, link, method):
    data = plots(family, link)
    assert data["y"].sum() == pytest.approx(OF_FAMILIES[f"{family}_{link}"]["response_sum"])
    weights = "trials" if family == "binomial" else None
    return sf.fit(formula, data, family=family, link=link, weights=weights, method=method)


@each_family
@pytest.mark.parametrize("case", range(6))
def test_mixed_models_are_glmmtmbs(family, link, case):
    stored = OF_FAMILIES[f"{family}_{link}"]["mixed"][case]
    fit = fit_of(stored["formula"], family, link, stored["method"])
    assert fit.converged
    assert fit.loglik == pytest.approx(stored["loglik"], abs=0.01)
    distance = (np.array(list(fit.coef.values())) - stored["coef"]) / list(fit.coef_se.values())
    assert np.abs(distance).max() < 0.02
    assert np.sqrt(list(fit.variances.values())) == pytest.approx(
        np.atleast_1d(stored["sd"]), abs=2e-3
    )


@each_family
def test_smooths_are_mgcvs(family, link):
    stored = OF_FAMILIES[f"{family}_{link}"]["smooth"]
    fit = fit_of("y ~ x + s(z, k=10) + (1 | plot)", family, link, "REML")
    assert fit.fitted == pytest.approx(stored["fitted"], rel=1e-3)
    assert fit.deviance_explained == pytest.approx(stored["deviance_explained"], abs=1e-3)
    if hasattr(fit, "dispersion"):
        assert fit.dispersion == pytest.approx(stored["scale"], rel=1e-3)


@pytest.mark.parametrize(
    ("family", "loglik", "sd"),
    [("poisson", -2212.100, 1.01317), ("negative_binomial", -1772.064, 0.89021)],
)
def test_finnish_spruce_regeneration(real_data, family, loglik, sd):
    data = pd.read_csv(real_data("finland_spruce_regeneration.csv"))
    formula = "spruces ~ hdecid + factor(prepar) + stones + wet + (1 | stand)"
    fit = sf.fit(formula, data, family=family, method="ML")
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert np.sqrt(fit.variances["stand"]) == pytest.approx(sd, abs=2e-5)
    assert (fit.overdispersion()["p"] < 1e-6) == (family == "poisson")
    if family == "negative_binomial":
        assert fit.theta == pytest.approx(0.33695, abs=1e-5)
