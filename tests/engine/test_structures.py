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
    "a band for each level": (
        "kind + te(d, h, k=20, by=kind)",
        lambda: fixed(T, "kind") + by_factor(T, te(T, "d", "h", k=20), "kind"),
    ),
    "a band beside plots": (
        "te(d, h, k=20) + x + (1 | plot)",
        lambda: fixed(T, "x") + smooth(te(T, "d", "h", k=20)) + random(T, "plot"),
    ),
}


@pytest.mark.parametrize(
    ("name", "method"),
    [*((x, "REML") for x in STRUCTURES), *((x, "ML") for x in STRUCTURES if "band" in x)],
)
def test_against_dense_algebra(name, method):
    right_side, blocks = STRUCTURES[name]
    fit = sf.fit(f"y ~ {right_side}", T, method=method)
    ratios = {key: variance / fit.sigma**2 for key, variance in fit.variances.items()}
    dense = Solution(Design(T, ONE + blocks()), T["y"], ratios, method)
    assert fit.converged
    assert bool(fit._estimate.design.bands) == ("band" in name)
    if method == "ML":  # REML's depends on the units of the smooths' free columns.
        assert fit.loglik == pytest.approx(dense.design.loglik(T["y"], ratios, method), abs=1e-7)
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


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_bands_by_level_report_what_rotated_surfaces_do(method, monkeypatch):
    def figures():
        fit = sf.fit("y ~ kind + x + te(d, h, k=7, by=kind) + (1 | species)", T, method=method)
        new = {name: values[:9] for name, values in T.items()}
        tables = fit.interval(new), fit.effect("te(d, h, by=kind)", new), fit.means("kind")
        found = [x[name] for x in tables for name in ("estimate", "lower")]
        found += [list(fit.coef.values()), list(fit.coef_se.values()), fit.anova()["F"][:2]]
        found += [[fit.edf]]
        draws = fit.simulate(new, kind="confidence", draws=4096, seed=1)
        np.testing.assert_allclose(draws.std(axis=0), tables[0]["se"], rtol=0.06)
        return bool(fit._estimate.design.bands), np.concatenate(found), fit.loglik

    rotated = figures()
    monkeypatch.setattr("silvafit._design._banded._FEWEST_COEFFICIENTS", 1)
    banded = figures()
    assert (rotated[0], banded[0]) == (False, True)
    np.testing.assert_allclose(banded[1], rotated[1], rtol=1e-4, atol=1e-5)
    assert banded[2] == pytest.approx(rotated[2], abs=1e-6)


def test_a_slope_that_a_surface_shares_is_split_alike_at_any_size_under_ml(monkeypatch):
    rotated = sf.fit("y ~ d + te(d, h, k=7)", T, method="ML")
    monkeypatch.setattr("silvafit._design._banded._FEWEST_COEFFICIENTS", 1)
    assert sf.fit("y ~ d + te(d, h, k=7)", T, method="ML").coef == rotated.coef
