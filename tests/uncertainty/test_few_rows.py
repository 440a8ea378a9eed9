"""A simulation draws only the coefficients that its rows need, and the same values for them."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import silvafit as sf

FORMULAS = [
    "stem ~ clone + s(d, k=6, by=clone, reference='I214') + (1 + h | site:block)",
    "stem ~ s(d, k=6, by=clone, contrast='sum') + (1 | site/block)",
    "stem ~ te(d, h, k=5, by=clone, random=True) + ar1(year, by=site)",
    "stem ~ clone*site + te(d, h, k=20)",
    "stem ~ time + I(time^2) + I(time^3) + (1 | clone)",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_row_has_the_same_draws_alone_and_they_have_its_variance(formula):
    trees = sf.datasets.simulated_trial(rows=540).to_pandas()
    trees = trees.assign(year=np.arange(540) % 7, time=2000 + trees["d"] / 10)
    fit = sf.fit(formula, trees)
    options = {"kind": "confidence", "seed": 4}
    together = fit.simulate(trees, draws=150, **options)
    for row in 0, 277, 539:
        exact = fit.interval(trees[row : row + 1])
        alone = fit.simulate(trees[row : row + 1], draws=10_000, **options)[:, 0]
        assert_allclose(alone[:150], together[:, row], rtol=0, atol=1e-6 * exact["se"][0])
        scores = (alone - exact["estimate"]) / exact["se"]
        assert abs(scores.mean()) < 0.04 and abs(scores.std() - 1) < 0.03


def test_one_row_of_many_series_takes_little_memory():
    rng = np.random.default_rng(0)
    series, t = np.divmod(np.arange(30_000), 6)
    y = rng.normal(size=(5000, 6)).cumsum(axis=1).ravel() + rng.normal(size=30_000)
    fit = sf.fit("y ~ ar1(t, by=series)", {"series": series, "t": 2 * t, "y": y})
    rows = {"series": 4321, "t": [4, 5, 13]}
    exact = fit.interval(rows)
    tracemalloc.start()
    draws = fit.simulate(rows, kind="confidence", draws=20_000, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # One block of draws of all the coefficients would be 30 MB.
    assert peak < 3e6
    assert_allclose(draws.std(axis=0), exact["se"], rtol=0.02)
    assert_allclose(draws.mean(axis=0), exact["estimate"], atol=0.03 * exact["se"].min())
