"""The solver for fits whose cross-products have too few digits."""

import numpy as np
import pytest

import silvafit as sf
from oracle.cases import CASES, TREES
from oracle.neighbours import ratios_of
from oracle.solution import Solution
from silvafit._engine import _solve


@pytest.fixture
def by_reflections(monkeypatch):
    def fit(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(_solve, "_HOPELESS_INFLATION", 0)
            found = sf.fit(*arguments, **options)
        assert found._estimate.solution.state()["root"].size
        return found

    return fit


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_term_against_dense_algebra(name, method, by_reflections):
    case = CASES[name]
    fit = by_reflections(f"y ~ {case.right_side}", TREES, weights=case.weights, method=method)
    offset = case.offset_in(TREES)
    dense = Solution(case.design, TREES["y"] - offset, ratios_of(fit), method)
    assert fit.converged
    assert fit.sigma == pytest.approx(dense.sigma, rel=1e-8)
    assert fit.edf == pytest.approx(dense.edf, rel=1e-8)
    np.testing.assert_allclose(fit.fitted, dense.fitted + offset, atol=1e-8)
    np.testing.assert_allclose(fit.interval(TREES)["se"], dense.interval(TREES)["se"], rtol=1e-8)


def test_components_groups_and_a_series_equal_the_usual_solvers(by_reflections):
    table = {**TREES, "t": np.round(TREES["doy"] / 20)}
    with pytest.warns(sf.ConvergenceWarning, match="at its limit"):
        usual, ours = (
            fit("y + other ~ x + ar1(t) + (1 | plot)", table, variance=sf.VarGroups("clone"))
            for fit in (sf.fit, by_reflections)
        )
    assert ours.loglik == pytest.approx(usual.loglik, abs=1e-8)
    assert ours["other"].sigma == pytest.approx(usual["other"].sigma, rel=1e-5)
    np.testing.assert_allclose(ours["other"].fitted, usual["other"].fitted, atol=1e-4)


def balanced(noise, groups=8, size=5):
    rng = np.random.default_rng(3)
    y = 10 + rng.normal(size=(groups, 1)) + noise * rng.normal(size=(groups, size))
    return y, {"y": y.ravel(), "g": np.repeat(np.arange(groups), size)}


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("noise", [1e-6, 1e-8, 1e-10])
def test_next_to_no_noise_gives_the_analysis_of_variance(noise, chunked):
    y, table = balanced(noise)
    halves = [{name: own[first::2] for name, own in table.items()} for first in (0, 1)]
    fit = sf.fit("y ~ 1 + (1 | g)", (lambda: halves) if chunked else table)
    within, between = (y - y[:, :1]).var(axis=1, ddof=1).mean(), y.mean(axis=1).var(ddof=1)
    assert fit.sigma**2 == pytest.approx(within, rel=1e-4, abs=0)
    assert fit.variances["g"] == pytest.approx(between - within / 5, rel=1e-4)
    assert fit.coef["Intercept"] == pytest.approx(y.mean(), abs=1e-4)
    assert fit.coef_se["Intercept"] == pytest.approx(np.sqrt(between / 8), rel=1e-4)
    assert fit.interval({"g": 0})["se"][0] == pytest.approx(np.sqrt(within / 5), rel=1e-4, abs=0)


def test_its_ratios_can_be_held():
    table = balanced(1e-9)[1]
    fit = sf.fit("y ~ 1 + (1 | g)", table)
    assert sf.fit("y ~ 1 + (1 | g)", table, hold=fit).loglik == pytest.approx(fit.loglik, abs=1e-4)


def test_a_model_too_large_for_it_warns():
    with pytest.warns(sf.ConvergenceWarning):
        sf.fit("y ~ 1 + (1 | g)", balanced(1e-9, groups=600)[1])
