"""What must not change a fit. Each seed draws its own table and its own change."""

from functools import cache

import numpy as np
import pytest

import silvafit as sf
from oracle.trees import simulated_trees, take

# Each is free of shifts in d and h, and of the units of every column.
MODELS = {
    "regression": ["clone", "d", "h", "d:h"],
    "crossed": ["x", "d", "(1 | site/block)", "(1 | plot)", "(1 | year)"],
    "slopes": ["clone", "x", "d", "(1 + x | plot)", "(1 + d | site)"],
    "additive": ["clone", "s(d)", "s(h, k=10)", "s(d, k=8, by=x)", "(1 + x || plot)"],
    "te": ["x", "te(d, h, k=6)", "(1 | plot)"],
    "ti": ["s(d, k=10)", "s(h, k=10)", "ti(d, h, k=5)", "(0 + x | plot)"],
    "psanova": ["clone", "psanova(d, h, k=10, ki=6, by=clone)", "(1 | site/block)"],
    "deviations": ["s(d, k=8, by=plot, random=True)", 's(h, k=8, by=clone, contrast="sum")'],
}
ROWS = 500

pytestmark = [pytest.mark.parametrize("seed", [1, 2, 3]), pytest.mark.parametrize("model", MODELS)]


def fit(terms, table):
    return sf.fit("y ~ " + " + ".join(terms), table, weights="w")


@cache
def original(model, seed):
    return fit(MODELS[model], simulated_trees(ROWS, seed))


@pytest.fixture
def table(seed):
    return simulated_trees(ROWS, seed)


@pytest.fixture
def rng(seed):
    return np.random.default_rng([seed, 1])


def assert_same(changed, before, restore=lambda fitted: fitted):
    """Rounding may move the last Newton step, so the bound is what convergence leaves open."""
    assert changed.converged
    assert np.abs(restore(changed.fitted) - before.fitted).max() < 1e-4 * before.sigma
    assert changed.edf == pytest.approx(before.edf, abs=1e-3)


def test_units_of_the_covariates(model, seed, table, rng):
    rescaled = {name: table[name] * 10 ** rng.uniform(-5, 5) for name in ("d", "h", "x")}
    assert_same(fit(MODELS[model], table | rescaled), original(model, seed))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_of_the_response(model, seed, table, unit):
    changed, before = fit(MODELS[model], table | {"y": table["y"] * unit}), original(model, seed)
    assert_same(changed, before, lambda fitted: fitted / unit)
    assert changed.sigma / unit == pytest.approx(before.sigma, rel=1e-5)


def test_shift_of_the_response(model, seed, table):
    """A mean of 1e8 would leave y'y no digit of the residuals."""
    changed, before = fit(MODELS[model], table | {"y": table["y"] + 1e8}), original(model, seed)
    assert_same(changed, before, lambda fitted: fitted - 1e8)
    assert changed.sigma == pytest.approx(before.sigma, rel=1e-5)


def test_shift_of_the_covariates(model, seed, table, rng):
    shifted = {"d": table["d"] + rng.uniform(1e3, 1e4), "h": table["h"] - rng.uniform(1e3, 1e4)}
    assert_same(fit(MODELS[model], table | shifted), original(model, seed))


def test_row_order(model, seed, table, rng):
    order = rng.permutation(ROWS)
    changed = fit(MODELS[model], take(table, order))
    assert_same(changed, original(model, seed), lambda fitted: fitted[np.argsort(order)])


def test_term_order(model, seed, table):
    terms = MODELS[model]
    assert_same(
        fit(terms[::-1] if seed % 2 else terms[1:] + terms[:1], table), original(model, seed)
    )


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_scale_of_the_weights(model, seed, table, scale):
    changed, before = fit(MODELS[model], table | {"w": table["w"] * scale}), original(model, seed)
    assert_same(changed, before)
    assert changed.sigma / np.sqrt(scale) == pytest.approx(before.sigma, rel=1e-5)
    assert changed.aic == pytest.approx(before.aic, abs=0.01)


def test_weight_zero_drops_the_row(model, seed, table, rng):
    """The largest tree and a whole plot go too, so the knots and the levels must not see them."""
    kept = (rng.random(ROWS) > 0.1) & (table["d"] < table["d"].max()) & (table["plot"] != "P1")
    zeroed = fit(MODELS[model], table | {"w": table["w"] * kept})
    dropped = fit(MODELS[model], take(table, kept))
    assert zeroed.n == kept.sum()
    np.testing.assert_array_equal(zeroed.rows, np.flatnonzero(kept))
    assert_same(zeroed, dropped)
    assert zeroed.loglik == pytest.approx(dropped.loglik, abs=1e-6)


def test_a_missing_value_drops_the_row(model, seed, table, rng):
    gap = rng.choice(3, ROWS, p=[0.9, 0.05, 0.05])
    gaps = {
        "y": np.where(gap == 1, np.nan, table["y"]),
        "d": np.where(gap == 2, np.nan, table["d"]),
    }
    with pytest.warns(sf.DataWarning):
        changed = fit(MODELS[model], table | gaps)
    np.testing.assert_array_equal(changed.rows, np.flatnonzero(gap == 0))
    assert_same(changed, fit(MODELS[model], take(table, gap == 0)))
