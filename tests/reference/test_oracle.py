"""The dense oracle is itself checked: at R's variances it gives R's fits."""

import numpy as np
import pytest

from oracle.cases import CASES, TREES, WEIGHTS
from oracle.design import Design
from oracle.shapes import psanova, s, te, ti
from oracle.smooths import by_factor, by_number, smooth
from oracle.solution import Solution
from oracle.terms import fixed, intercept, nested, random
from reference.stored import FITS, table_of


def line(t):
    return intercept() + fixed(t, "x")


def crossed(t):
    return line(t) + random(t, "plot") + random(t, "year") + random(t, "site")


def trial(t, *shapes):
    smooths = [block for shape in shapes for block in by_factor(t, shape, "clone")]
    return intercept() + fixed(t, "clone") + smooths + nested(t, "site", "block")


def unshared(t):
    return intercept() + fixed(t, "clone") + by_factor(t, s(t, "d", 10), "clone", shared=False)


BLOCKS = {
    "lm": lambda t: intercept() + fixed(t, "clone") + fixed(t, "x") + fixed(t, "clone:x"),
    "lm_weighted": lambda t: intercept() + fixed(t, "clone") + fixed(t, "log(d)") + fixed(t, "x"),
    "lm_without_intercept": lambda t: fixed(t, "clone", every_level=True) + fixed(t, "x"),
    "sleepstudy": lambda t: intercept() + fixed(t, "Days") + random(t, "Subject", "1", "Days"),
    "pastes": lambda t: intercept() + nested(t, "batch", "cask"),
    "crossed": crossed,
    "crossed_ml_weighted": crossed,
    "zero_variance": lambda t: line(t) + random(t, "plot") + random(t, "crew"),
    "correlated_slopes": lambda t: line(t) + random(t, "plot", "1", "x", "z"),
    "independent_slope": lambda t: line(t) + random(t, "plot") + random(t, "plot", "x"),
    "singular": lambda t: line(t) + random(t, "plot", "1", "x"),
    "mcycle": lambda t: intercept() + smooth(s(t, "times")),
    "cyclic": lambda t: intercept() + smooth(s(t, "doy", 8, cyclic=(0, 365))),
    "numeric_by": lambda t: intercept() + smooth(s(t, "d", 10)) + by_number(s(t, "d", 10), "x"),
    "unshared_by": unshared,
    "te": lambda t: intercept() + smooth(te(t, "d", "h", k=(8, 6))) + random(t, "plot"),
    "ti_by": lambda t: trial(t, s(t, "d", 10), s(t, "h", 10), ti(t, "d", "h", k=5)),
    "psanova_by": lambda t: trial(t, psanova(t, "d", "h", 10, 6)),
    "psanova_product_by": lambda t: trial(t, psanova(t, "d", "h", 10, 6, "product")),
}


@pytest.mark.parametrize("name", BLOCKS)
def test_the_oracle_gives_r_s_fit(name, r_data):
    stored = FITS[name]
    table = table_of(stored, r_data)
    weights = WEIGHTS[stored["weights"]](table) if "weights" in stored else None
    design, y = Design(table, BLOCKS[name](table), weights), table[stored["formula"].split()[0]]
    pairs = {(row["first"], row["second"]): row["value"] for row in stored.get("correlations", [])}
    ratios = stored.get("ratios", {}) | pairs
    dense = Solution(design, y, ratios, stored["method"])
    coef, cov = dense.coefficients()
    ours = {
        "sigma": dense.sigma,
        "edf": dense.edf,
        "aic": dense.aic(),
        "r2_adjusted": dense.r2_adjusted(),
        "loglik": design.loglik(y, ratios, stored["method"]),
        "coef": dict(zip(design.names, coef, strict=True)),
        "coef_se": dict(zip(design.names, np.sqrt(cov.diagonal()), strict=True)),
    }
    np.testing.assert_allclose(dense.fitted, stored["fitted"], rtol=1e-6, atol=1e-8)
    assert "sigma" in stored
    for quantity in ours.keys() & stored.keys():
        assert ours[quantity] == pytest.approx(stored[quantity], rel=1e-7), quantity


@pytest.mark.parametrize("name", ["te by, sum", "s by, sum, unshared", "te by, random"])
@pytest.mark.parametrize("first", [0.0, 0.3])
def test_the_oracle_s_two_forms_agree(name, first):
    """Henderson's equations against the formulas in V, also where a variance is zero."""
    design, y = CASES[name].design, TREES["y"]
    ratios = {key: first + 0.1 * position for position, key in enumerate(design.keys)}
    dense, x = Solution(design, y, ratios), design.X
    precision = np.linalg.inv(design.covariance(ratios))
    projection = precision - precision @ x @ np.linalg.solve(x.T @ precision @ x, x.T @ precision)
    assert dense.fitted == pytest.approx(y - projection @ y / design.weights, rel=1e-6)
    assert dense.edf == pytest.approx(design.n - np.sum(projection.diagonal() / design.weights))
    for (key,), edf in dense.part_edf().items():
        up, down = (design.covariance(ratios | {key: ratios[key] * f}) for f in (1.001, 0.999))
        assert edf == pytest.approx(np.sum(projection * (up - down)) / 0.002, abs=1e-4), key
