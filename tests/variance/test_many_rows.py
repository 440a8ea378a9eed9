"""Over 20,000 rows the trials take shorter ways, which must lead to the same fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import silvafit as sf


@pytest.mark.parametrize("variance", [sf.VarPower("d"), sf.VarSmooth("d")], ids=repr)
@pytest.mark.parametrize("right", ["log(d) + (1 + log(d) | plot)", "s(d, by=kind) + (1 | plot)"])
def test_the_shorter_ways_change_nothing(variance, right, monkeypatch):
    rng, rows = np.random.default_rng(1), 21_000
    plot, d = rng.integers(0, 3000, rows), rng.uniform(5, 80, rows)
    level, slope = rng.normal(0, 0.2, (2, 3000))[:, plot]
    y = np.sin(d / 20) + level + slope * np.log(d / 30) + rng.normal(0, 0.05 * np.sqrt(d))
    table = {"plot": plot, "d": d, "y": y, "kind": np.array(["a", "b"])[plot % 2]}
    quick = sf.fit(f"y ~ {right}", table, variance=variance)
    monkeypatch.setattr("silvafit._mixed._trials._MANY_ROWS", rows)
    slow = sf.fit(f"y ~ {right}", table, variance=variance)
    assert_allclose(quick.residual_sd(table), slow.residual_sd(table), rtol=1e-6)
    assert quick.loglik == pytest.approx(slow.loglik, abs=1e-4)
