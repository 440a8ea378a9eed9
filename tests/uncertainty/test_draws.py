"""The generator against its definition, and draws against the analytic moments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import silvafit as sf
from oracle.cases import CASES, TREES
from silvafit._native import core

DRAWS = 20_000


def philox(counter, key):
    """Philox4x32-10, from Salmon et al. (2011), on Python's integers."""
    (a, b, c, d), (k0, k1), mask = counter, key, 2**32 - 1
    for _ in range(10):
        p, q = 0xD2511F53 * a, 0xCD9E8D57 * c
        a, b, c, d = (q >> 32) ^ b ^ k0, q & mask, (p >> 32) ^ d ^ k1, p & mask
        k0, k1 = (k0 + 0x9E3779B9) & mask, (k1 + 0xBB67AE85) & mask
    return a, b, c, d


def test_normals_are_box_muller_of_philox():
    seed, stream, row, block = (77 << 32) + 12345, 6, 2, 3
    words = np.array([philox((32 * block + j, stream, row, 0), (12345, 77)) for j in range(32)])
    first, second = words.T.reshape(2, 64)
    radius, angle = np.sqrt(-2 * np.log((first // 2 + 0.5) / 2**31)), 2 * np.pi * second / 2**32
    normals = core.standard_normals(seed, 128 * block, 128, stream, 3)[row]
    assert_allclose(normals, np.r_[radius * np.cos(angle), radius * np.sin(angle)], atol=1e-5)


def test_normals_are_normal_and_independent():
    z = core.standard_normals(1, 0, 128, 0, 8000)
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.01
    for x in z, z * z:
        assert np.abs(np.corrcoef(x.T) - np.eye(128)).max() < 5 / np.sqrt(len(z))
        assert abs(np.corrcoef(x[1:].ravel(), x[:-1].ravel())[0, 1]) < 0.004


@pytest.mark.parametrize(
    "text",
    [
        "a*x + x/a - (-x)*b",
        "x^a + a^x + (x - 3)^(a + 1.5) + (0*x)^a",
        "(a*x)^2 + (a*x)^3 + (a*x)^0.5",
        "exp(a*x*200)",
        "exp(-a*x*250)",
        "log(a*x^200)",
        "log10(a*x) + sqrt(a*x)",
        "sin(a*x) + cos(a*x) + abs(a - x)",
        "pmin(a, x, 2) + pmax(a, x)",
        "I(x > a) + 2*I(x <= a) + 4*I(x >= a & b < 1) + 8*I(x == a | b != 2) + 16*I(x < a)",
    ],
)
def test_every_function_is_drawn_as_it_is_predicted(text):
    equation = sf.Equation(f"y ~ 0*b + {text}", {"a": 1.5, "b": 2.0}, cov=np.zeros((2, 2)))
    new = {"x": np.array([0.031, 0.7, 1.0, 1.5, 2.35])}
    draws = equation.simulate(new, kind="confidence", draws=2)
    assert_allclose(draws, [equation.predict(new)] * 2, rtol=1e-12)


def some_rows():
    """Fitted rows, of which some have levels that the fit did not see."""
    rows = {name: np.array(column[:60:6]) for name, column in TREES.items()}
    for name in "plot", "year", "crew":
        rows[name] = np.array([*map(str, rows[name][:5]), "new", "new", "new", "other", "other"])
    return rows


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
def test_every_kind_of_term_is_drawn_and_summed_with_its_analytic_error(name):
    case, rows = CASES[name], some_rows()
    fit = sf.fit(f"y ~ {case.right_side}", TREES, weights=case.weights)
    numeric = [x for x in ("d", "h", "x", "doy") if x in fit._measured_inputs(True)]
    for errors in None, dict.fromkeys(numeric, 0.003):
        exact = fit.interval(rows, errors=errors)
        draws = fit.simulate(rows, kind="confidence", draws=4096, errors=errors, seed=2)
        assert np.abs((draws.mean(axis=0) - exact["estimate"]) / exact["se"]).max() < 0.07
        assert_allclose(draws.std(axis=0), exact["se"], rtol=0.05)
    each = sf.stand_total(fit, rows | {"tree": np.arange(10)}, plot="tree", plot_area=1)
    assert_allclose(each.plots["se"], fit.interval(rows, kind="prediction")["se"], rtol=1e-8)
    total = sf.stand_total(fit, rows | {"all": 1}, plot="all", plot_area=1)
    assert_allclose(fit.simulate(rows, draws=4096, seed=3).sum(axis=1).std(), total.se, rtol=0.05)


@pytest.mark.parametrize("right_side", ["te(d, h, k=21) + (1 | plot)", "I(d + 1e7) + log(h)"])
def test_large_surfaces_and_nearly_collinear_columns(right_side):
    trees = sf.datasets.simulated_inventory(rows=1500)
    fit, rows = sf.fit(f"y ~ {right_side}", trees), {x: own[:8] for x, own in trees.items()}
    exact = fit.interval(rows, errors={"h": 0.05})
    draws = fit.simulate(rows, kind="confidence", draws=4096, errors={"h": 0.05}, seed=2)
    assert np.abs((draws.mean(axis=0) - exact["estimate"]) / exact["se"]).max() < 0.07
    assert_allclose(draws.std(axis=0), exact["se"], rtol=0.05)
    each = sf.stand_total(fit, rows | {"tree": np.arange(8)}, plot="tree", plot_area=1)
    assert_allclose(each.plots["se"], fit.interval(rows, kind="prediction")["se"], rtol=1e-6)


@pytest.mark.parametrize("random", [True, False])
def test_unfitted_times_have_their_conditional_covariance(random):
    rng = np.random.default_rng(4)
    fitted = np.repeat([0, 1, 2, 3, 4, 5, 11, 12, 13, 14, 15], 6)
    y = np.sin(fitted / 3) + rng.normal(0, 0.3, len(fitted))
    fit = sf.fit("y ~ ar1(t)", {"t": fitted, "y": y})
    new = np.array([-2, -1, 3, 6, 7, 7, 9, 17, 20])
    both = np.r_[new, fitted]
    prior = fit.variances["ar1(t)"] * fit.correlations["ar1(t)"] ** np.abs(both - both[:, None])
    k = len(new)
    inverse = np.linalg.inv(prior[k:, k:] + fit.sigma**2 * np.eye(len(y)))
    gain = prior[:k, k:] @ inverse * random
    left = 1 - gain.sum(axis=1)
    covariance = prior[:k, :k] - gain @ prior[k:, :k] + np.outer(left, left) / inverse.sum()
    draws = fit.simulate({"t": new}, kind="confidence", draws=DRAWS, seed=1, random=random)
    assert_allclose(np.cov(draws.T), covariance, atol=0.04 * covariance.max())
    total = sf.stand_total(fit, {"t": new, "p": 1}, plot="p", plot_area=1, random=random)
    assert_allclose(total.se**2, covariance.sum() + k * fit.sigma**2, rtol=1e-8)


def test_rows_of_an_unseen_plot_share_its_effect():
    fit = sf.fit("y ~ log(d) + (1 | plot)", sf.datasets.simulated_inventory(rows=1000))
    draws = fit.simulate({"d": 20, "plot": ["a", "a", "b"]}, draws=DRAWS, seed=1)
    assert_allclose(np.var(draws[:, 0] - draws[:, 1]) / 2, fit.sigma**2, rtol=0.04)
    apart = fit.sigma**2 + fit.variances["plot"]
    assert_allclose(np.var(draws[:, 0] - draws[:, 2]) / 2, apart, rtol=0.04)


def test_a_seed_fixes_the_draws_whatever_the_threads_and_their_number(monkeypatch):
    trees = sf.datasets.simulated_inventory(rows=2500)
    fit = sf.fit("y ~ s(d) + log(h) + (1 | plot)", trees)

    def draws(threads, count=300, seed=5):
        monkeypatch.setenv("SILVAFIT_THREADS", str(threads))
        return fit.simulate(trees, draws=count, errors={"d": 0.3}, seed=seed)

    assert_array_equal(draws(1), draws(3))
    assert_allclose(draws(1, 70), draws(2)[:70], rtol=1e-10)
    assert (draws(1, 5) != draws(1, 5, seed=6)).all()
    assert (draws(1, 5, seed=None) != draws(1, 5, seed=None)).all()


def test_a_drawn_diameter_is_reflected_at_zero():
    equation = sf.Equation("y ~ a*x", {"a": 1}, cov=[[0]])
    options = {"kind": "confidence", "errors": {"x": 1}, "draws": DRAWS, "seed": 1}
    assert (
        stats.kstest(equation.simulate({"x": 0.5}, **options)[:, 0], "foldnorm", (0.5,)).pvalue
        > 0.01
    )
    assert_allclose(
        equation.simulate({"x": [0.5, -3]}, **options).mean(axis=0), [0.5, -3], atol=0.03
    )
