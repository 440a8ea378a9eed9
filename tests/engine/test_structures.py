"""Models large enough to reach each path of the sparse factor, against dense algebra."""

import numpy as np
import pytest

import silvafit as sf
from oracle.design import Design
from oracle.shapes import s, te
from oracle.smooths import by_factor, smooth
from oracle.solution import Solution
from oracle.terms import fixed, intercept, nested, random


def simulated(n=1500):
    rng = np.random.default_rng(4)
    d, h, x = rng.uniform(5, 60, n), rng.uniform(3, 30, n), rng.normal(size=n)
    plot, species = rng.integers(0, 700, n), rng.integers(0, 25, n)
    column = rng.integers(0, 30, n)
    codes = {
        "plot": plot,
        "stand": plot // 5,
        "crew": rng.integers(0, 330, n),
        "ring": (plot + rng.integers(0, 3, n)) % 700,
        "species": species,
        "kind": column % 3,
    }
    y = np.sin(d / 7) * np.cos(h / 5) + rng.normal(0, 0.3, n) + rng.normal(0, 0.3, 700)[plot] * x
    for own in codes.values():
        y += rng.normal(0, 0.4, own.max() + 1)[own]
    labels = {name: np.char.add("g", own.astype(str)) for name, own in codes.items()}
    return {"y": y, "d": d, "h": h, "x": x, **labels}


T = simulated()
ONE = intercept()
STRUCTURES = {
    "leaves under a wide border": (
        "te(d, h, k=13) + (1 | plot)",
        lambda: smooth(te(T, "d", "h", k=13)) + random(T, "plot"),
    ),
    "padded leaves": (
        "species + s(d) + (1 | plot)",
        lambda: fixed(T, "species") + smooth(s(T, "d")) + random(T, "plot"),
    ),
    "crossed": (
        "(1 | plot) + (1 | crew) + (1 | species)",
        lambda: random(T, "plot") + random(T, "crew") + random(T, "species"),
    ),
    "a ring": ("(1 | plot) + (1 | ring)", lambda: random(T, "plot") + random(T, "ring")),
    "nested": ("x + (1 | stand/plot)", lambda: fixed(T, "x") + nested(T, "stand", "plot")),
    "blocks": (
        "kind + te(d, h, k=12, by=kind) + (1 | species)",
        lambda: (
            fixed(T, "kind") + by_factor(T, te(T, "d", "h", k=12), "kind") + random(T, "species")
        ),
    ),
    "a band": (
        "te(d, h, k=(22, 19)) + (1 | species)",
        lambda: smooth(te(T, "d", "h", k=(22, 19))) + random(T, "species"),
    ),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_against_dense_algebra(name):
    right_side, blocks = STRUCTURES[name]
    fit = sf.fit(f"y ~ {right_side}", T)
    ratios = {key: variance / fit.sigma**2 for key, variance in fit.variances.items()}
    dense = Solution(Design(T, ONE + blocks()), T["y"], ratios)
    assert fit.converged
    assert fit.sigma == pytest.approx(dense.sigma, rel=1e-9)
    assert fit.edf == pytest.approx(dense.edf, rel=1e-9)
    np.testing.assert_allclose(fit.fitted, dense.fitted, atol=1e-8)
    np.testing.assert_allclose(list(fit.coef.values()), dense.coefficients()[0], atol=1e-8)
    np.testing.assert_allclose(fit.interval(T)["se"], dense.interval(T)["se"], rtol=1e-8)


def test_a_band_whose_variance_is_zero_is_exactly_linear_there():
    rng = np.random.default_rng(2)
    table = {**T, "y": np.sin(T["d"] / 7) + 0.1 * T["h"] + rng.normal(0, 0.3, len(T["d"]))}
    fit = sf.fit("y ~ te(d, h, k=20)", table)
    assert fit.boundary == ["te(d, h)[h]"]
    line = fit.predict({"d": 30.0, "h": np.array([5.0, 15.0, 25.0])})
    assert np.diff(line, 2)[0] == pytest.approx(0, abs=1e-12)
