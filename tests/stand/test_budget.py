"""The sources of a total's variance, and errors that trees share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import silvafit as sf
from stand.forest import inventory_of, trees_of

pytestmark = pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")

RNG = np.random.default_rng(1)
TREES = inventory_of([9, 14, 5, 22, 11, 8, 17], RNG)
TREES["wd"] = RNG.uniform(0.4, 0.8, 86)
LINE = sf.Equation("m ~ a*wd*d^2", {"a": 0.5}, sigma=0, se={"a": 0})
SUM = {"plot": "plot", "plot_area": 1, "stand_area": 7}
HOW = [({}, 1e-9), ({"method": "monte_carlo", "seed": 1}, 0.05)]


@pytest.mark.parametrize("how, rtol", HOW)
@pytest.mark.parametrize("by", [None, "species", "species:plot"])
def test_a_shared_error_adds_up_within_its_groups(by, how, rtol):
    errors = {"wd": sf.SharedError(lambda wd: 0.1 * wd, by=by), "d": 0.4}
    total, moves = (
        sf.stand_total(LINE, TREES, errors=errors, **SUM, **how),
        0.1 * LINE.predict(TREES),
    )
    same = np.ones((86, 86), bool)
    for name in by.split(":") if by else ():
        same &= TREES[name] == TREES[name][:, None]
    tape = np.sum(np.square(0.4 * TREES["wd"] * TREES["d"]))
    assert_allclose(list(total.variances.values())[1:], [moves @ same @ moves, 0, tape], rtol=rtol)
    parts = dict(zip(total.budget["source"], total.budget["part"], strict=True))
    assert (parts["wd"], parts["d"]) == ("model", "measurement")


def test_draws_share_an_error_and_a_row_does_not_feel_it():
    trees = {"d": [10, 20, 30, np.nan], "wd": [0.5] * 4, "species": ["a", "a", "b", None]}
    errors = {"wd": sf.SharedError(0.05, by="species")}
    draws = LINE.simulate(trees, errors=errors, draws=4000, seed=1)[:, :3]
    assert_allclose(np.corrcoef(draws.T), [[1, 1, 0], [1, 1, 0], [0, 0, 1]], atol=0.05)
    assert_allclose(draws.std(axis=0), [2.5, 10, 22.5], rtol=0.05)
    assert LINE.interval(trees, errors=errors) == LINE.interval(trees, errors={"wd": 0.05})
    with pytest.raises(sf.DataError, match="shared by 'species', which is missing in 1 of 4 rows"):
        LINE.simulate(trees | {"d": [10] * 4}, errors=errors)


@pytest.mark.parametrize("how, rtol", HOW)
def test_the_budget_names_each_source(how, rtol):
    harvest = trees_of(120, np.random.default_rng(2)) | {"site": np.arange(120) % 10}
    harvest["line"] += 30 * harvest["site"]
    fit = sf.fit("line ~ d + h + (1 | site)", harvest)
    heights = sf.fit("h ~ d", harvest)
    trees = {x: y for x, y in TREES.items() if x != "h"} | {"site": np.full(86, 99)}
    model = sf.chain(heights, fit).times(0.5, sd=0.01)
    total = sf.stand_total(model, trees, errors={"d": 0.4}, **SUM, **how)
    _, by_d, by_h = 0.5 * np.array(list(fit.coef.values()))
    sums = np.array([86, TREES["d"].sum(), heights.predict(trees).sum()])
    expected = {
        ("plots", "sampling"): 7 * np.var(total.plots["estimate"], ddof=1),
        ("line coefficients", "model"): sums @ fit.coef_cov @ sums / 4,
        ("h coefficients", "model"): by_h**2 * sums[:2] @ heights.coef_cov @ sums[:2],
        ("factor 0.5", "model"): (0.02 * total.estimate) ** 2,
        ("line residuals", "residual"): 86 * fit.sigma**2 / 4,
        ("line effects of site", "residual"): 86**2 * fit.variances["site"] / 4,
        ("h residuals", "residual"): 86 * (by_h * heights.sigma) ** 2,
        ("d", "measurement"): 86 * (0.4 * (by_d + by_h * heights.coef["d"])) ** 2,
    }
    assert list(zip(total.budget["source"], total.budget["part"], strict=True)) == list(expected)
    assert_allclose(total.budget["variance"], list(expected.values()), rtol=rtol)
    assert_allclose(total.budget["share"] * total.se**2, total.budget["variance"])
    assert_allclose(total.budget["share"].sum(), 1, rtol=1e-12)
    assert "  line effects of site" in str(total)


def test_a_simulated_error_that_the_formulas_miss_is_in_the_budget():
    total = sf.stand_total("d >= 20", TREES, errors={"d": 2}, **SUM, **HOW[1][0])
    assert total.budget["variance"][1] == total.variances["measurement"] > 0
