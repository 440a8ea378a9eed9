"""Many narrow levels under a dense border, which the search eliminates in one sweep."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import silvafit as sf
from oracle.design import Design
from oracle.neighbours import neighbours, ratios_of
from oracle.shapes import s
from oracle.smooths import smooth
from oracle.solution import Solution
from oracle.terms import fixed, intercept, random


def simulated(plots=140, n=560):
    rng = np.random.default_rng(11)
    plot = np.r_[np.arange(plots), rng.integers(0, plots, n - plots)]
    x, z, d, crew = rng.normal(size=n), rng.normal(size=n), rng.uniform(5, 60, n), np.arange(n) % 4
    effects = rng.normal(size=(plots, 3)) @ [[0.6, 0.2, 0], [0, 0.4, 0.1], [0, 0, 0.4]]
    common = np.sin(d / 9) + x + 0.3 * crew + rng.normal(0, 0.4, n)
    return {
        "y": common + np.sum(effects[plot] * np.c_[np.ones(n), x, z], axis=1),
        "x": x,
        "z": z,
        "d": d,
        "w": rng.uniform(0.3, 3, n),
        "plot": np.char.add("p", plot.astype(str)),
        "crew": np.char.add("c", crew.astype(str)),
    }


T = simulated()
ONE, X, PLOT = intercept(), fixed(T, "x"), random(T, "plot")
MODELS = {
    "equal counts are pooled": (
        "x + s(d, k=7) + (1 | plot)",
        ONE + X + smooth(s(T, "d", k=7)) + PLOT,
        None,
    ),
    "weights are not": ("x + (1 | plot)", ONE + X + PLOT, "w"),
    "a random border": (
        "crew:x + (1 | crew) + (1 | plot)",
        ONE + fixed(T, "crew:x", True) + random(T, "crew") + PLOT,
        None,
    ),
    "a slope": ("x + (1 + x | plot)", ONE + X + random(T, "plot", "1", "x"), None),
    "uncorrelated": ("x + (1 + x || plot)", ONE + X + PLOT + random(T, "plot", "x"), "w"),
    "two slopes": ("x + (1 + x + z | plot)", ONE + X + random(T, "plot", "1", "x", "z"), "w"),
    "an idle slope": ("x + (1 + log(d) | plot)", ONE + X + random(T, "plot", "1", "log(d)"), None),
}


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("name", MODELS)
def test_against_dense_algebra(name, method):
    right_side, blocks, weights = MODELS[name]
    fit = sf.fit(f"y ~ {right_side}", T, weights=weights, method=method)
    design, ratios = Design(T, blocks, T[weights] if weights else np.ones(560)), ratios_of(fit)
    dense, reached = Solution(design, T["y"], ratios, method), design.loglik(T["y"], ratios, method)
    assert fit.converged
    assert fit.sigma == pytest.approx(dense.sigma, rel=1e-9)
    assert fit.term_edf["plot"] == pytest.approx(dense.term_edf()["plot"], rel=1e-9)
    assert fit.edf == pytest.approx(dense.edf, rel=1e-9)
    np.testing.assert_allclose(fit.fitted, dense.fitted, atol=1e-8)
    np.testing.assert_allclose(fit.interval(T)["se"], dense.interval(T)["se"], rtol=1e-8)
    if method == "ML" or not design.has_smooths:
        assert fit.loglik == pytest.approx(reached, abs=1e-8)
    for step, moved in neighbours(design, ratios):
        assert design.loglik(T["y"], moved, method) < reached + 1e-6, step


def test_levels_with_no_border_at_all():
    fit = sf.fit("y ~ 0 + (1 | plot)", T)
    v = fit.sigma**2 * np.eye(560) + fit.variances["plot"] * (T["plot"][:, None] == T["plot"])
    assert fit.loglik == pytest.approx(multivariate_normal(cov=v).logpdf(T["y"]), abs=1e-8)


def test_levels_without_an_effect_reach_zero():
    y = np.random.default_rng(0).normal(size=560)
    codes = np.unique(T["plot"], return_inverse=True)[1]
    y -= (np.bincount(codes, y) / np.bincount(codes))[codes]
    fit = sf.fit("y ~ 1 + (1 | plot)", {**T, "y": y})
    assert fit.boundary == ["plot"]
    assert fit.sigma == pytest.approx(y.std(ddof=1), rel=1e-12)
