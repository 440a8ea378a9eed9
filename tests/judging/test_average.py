import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import silvafit as sf

MODELS = {
    "low": sf.Equation("mass ~ a*d^b", {"a": 0.1, "b": 2.2}),
    "high": sf.Equation("log(mass) ~ a + b*log(d)", {"a": -2.0, "b": 2.2}, sigma=0.2),
    "line": sf.Equation("mass ~ a + b*d", {"a": -50, "b": 9}),
}
NEW = {"d": np.array([11.0, 25, 39])}


def simulate(rows, seed):
    rng = np.random.default_rng(seed)
    trees = {"d": rng.uniform(10, 40, rows)}
    member = rng.choice(3, rows, p=[0.5, 0.3, 0.2])
    return trees | {"mass": means(trees)[member, np.arange(rows)] + rng.normal(0, 4 + 3 * member)}


def means(trees):
    d = trees["d"]
    return np.array([0.1 * d**2.2, np.exp(-2 + 0.02) * d**2.2, 9 * d - 50])


def plain_em(errors):
    w, sigma = np.full(len(errors), 1 / len(errors)), np.sqrt(np.mean(errors**2, axis=1))
    for _ in range(2000):
        densities = w[:, None] * np.exp(-((errors / sigma[:, None]) ** 2) / 2)
        densities /= np.sqrt(2 * np.pi) * sigma[:, None]
        z = densities / densities.sum(axis=0)
        w, sigma = z.mean(axis=1), np.sqrt((z * errors**2).sum(axis=1) / z.sum(axis=1))
    return w, sigma, np.log(densities.sum(axis=0)).sum()


def parameters(mixed):
    return np.array(list(mixed.weights.values())), np.array(list(mixed.sigmas.values()))


TREES = simulate(300, 0)


@pytest.mark.parametrize("exponent", [None, 1.0])
@pytest.mark.parametrize("seed", range(3))
def test_it_equals_a_plain_em(seed, exponent):
    trees = simulate(200, seed)
    variance, sd = exponent and sf.VarPower("d", exponent=exponent), trees["d"] ** (exponent or 0)
    mixed = sf.average(MODELS, trees, variance=variance)
    w, sigma, loglik = plain_em((means(trees) - trees["mass"]) / sd)
    assert_allclose(parameters(mixed), (w, sigma), rtol=1e-8)
    assert mixed.loglik == pytest.approx(loglik - np.log(sd).sum(), rel=1e-10)
    assert_allclose(mixed.predict(NEW), w @ means(NEW), rtol=1e-8)
    variances, within = mixed.variances(NEW), w @ sigma**2 * NEW["d"] ** (2 * (exponent or 0))
    assert_allclose(variances["between"], w @ (means(NEW) - w @ means(NEW)) ** 2, rtol=1e-7)
    assert_allclose(variances["within"], within, rtol=1e-7)
    assert_allclose(mixed.interval(NEW, kind="prediction")["se"] ** 2, variances["total"])


@pytest.mark.parametrize("level", [0.1, 0.5, 0.95, 0.999999])
def test_the_bounds_are_the_mixtures_quantiles(level):
    mixed, trees = sf.average(MODELS, TREES), {"d": np.linspace(1, 200, 500)}
    (w, sigma), bounds = parameters(mixed), mixed.interval(trees, kind="prediction", level=level)
    tails = (
        stats.norm.cdf(bounds["lower"], means(trees), sigma[:, None]),
        stats.norm.sf(bounds["upper"], means(trees), sigma[:, None]),
    )
    assert_allclose(w @ tails, (1 - level) / 2, rtol=1e-8)


def test_its_intervals_cover():
    found = sf.validate(sf.average(MODELS, simulate(1000, 1)), simulate(10_000, 2))
    assert 0.94 < found["coverage"] < 0.96


def test_bare_equations_give_confidence_bounds_between_themselves():
    with pytest.warns(sf.DataWarning, match="coefficients of 'low'"):
        bounds = sf.average(MODELS, TREES).interval(NEW)
    assert_allclose([bounds["lower"], bounds["upper"]], np.sort(means(NEW), axis=0)[[0, -1]])


@pytest.mark.parametrize("errors", [None, {"d": 0.3}])
@pytest.mark.parametrize("kind", ["confidence", "prediction"])
@pytest.mark.filterwarnings("ignore:.* was never negative")
def test_simulation_agrees(kind, errors):
    fits = {"line": sf.fit("mass ~ d", TREES), "power": sf.fit_nonlinear("mass ~ a*d^b", TREES)}
    mixed = sf.average(fits, TREES)
    exact = mixed.interval(NEW, kind=kind, errors=errors)
    drawn = mixed.interval(
        NEW, kind=kind, errors=errors, method="monte_carlo", draws=40_000, seed=1
    )
    assert_allclose(drawn["se"], exact["se"], rtol=0.02)
    for bound in "lower", "upper":
        assert (np.abs(drawn[bound] - exact[bound]) < 0.1 * exact["se"]).all()


def test_nothing_underflows():
    trees = simulate(3000, 3)
    trees["mass"][0] = 1e7
    mixed = sf.average(MODELS | {"grams": MODELS["low"].times(1e9)}, trees)
    assert mixed.converged and np.isfinite(parameters(mixed)).all()
    assert sum(mixed.weights.values()) == pytest.approx(1)
    assert mixed.weights["grams"] < 1e-3


def test_units_change_nothing():
    scaled = {name: model.times(1e-6) for name, model in MODELS.items()}
    w, sigma = parameters(sf.average(scaled, TREES | {"mass": 1e-6 * TREES["mass"]}))
    assert_allclose((w, 1e6 * sigma), parameters(sf.average(MODELS, TREES)), rtol=1e-8)


def test_a_member_that_is_exact_warns():
    with pytest.warns(sf.DataWarning, match="'line' predicts some rows exactly"):
        mixed = sf.average(MODELS, TREES | {"mass": 9 * TREES["d"] - 50})
    assert mixed.weights["line"] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.* was never negative")
def test_gaps_and_ranges():
    mixed = sf.average(MODELS | {"fit": sf.fit("mass ~ d", TREES)}, TREES)
    trees = {"d": [20, np.nan, 90]}
    assert mixed.in_range(trees).tolist() == [True, False, False]
    with pytest.warns(sf.ExtrapolationWarning, match="in 'fit', 'd' is outside"):
        bounds = mixed.interval(trees, kind="prediction")
    assert np.isnan(bounds["upper"]).tolist() == [False, True, False]


def test_bad_input():
    volume = sf.Equation("volume ~ a*d^2", {"a": 1})
    with pytest.raises(sf.DataError, match="different responses: 'low' predicts 'mass' and 'v'"):
        sf.average(MODELS | {"v": volume}, TREES)
    assert sf.average(MODELS | {"v": volume}, TREES, response="mass").response == "mass"
    with pytest.raises(ValueError, match="dict of 2 or more"):
        sf.average({"low": MODELS["low"]}, TREES)
    with pytest.raises(TypeError, match="'v' must be a model"):
        sf.average(MODELS | {"v": 3}, TREES)
    with pytest.raises(sf.DataError, match="at least 6 rows"):
        sf.average(MODELS, simulate(5, 0))
    with pytest.raises(ValueError, match="come with its values"):
        sf.average(MODELS, TREES, variance=sf.VarPower("d"))


def test_a_total_follows_one_member_for_all_its_trees():
    mixed, trees = sf.average(MODELS, TREES), TREES | {"plot": np.zeros(300)}
    (w, sigma), totals = parameters(mixed), means(TREES).sum(axis=1)
    with pytest.warns(sf.DataWarning, match="coefficients"):
        total = sf.stand_total(mixed, trees, plot="plot", plot_area=1)
    assert total.estimate == pytest.approx(w @ totals)
    assert total.variances["model"] == pytest.approx(w @ (totals - w @ totals) ** 2)
    assert total.variances["residual"] == pytest.approx(300 * w @ sigma**2)


def test_members_that_predict_nearly_alike_reach_a_fixed_point():
    rng = np.random.default_rng(0)
    d = rng.uniform(10, 40, 500)
    trees = {"d": d, "y": 2 * d + rng.normal(0, 1, 500)}
    fits = {right: sf.fit("y ~ " + right, trees) for right in ("d", "d + I(d^2)", "d + log(d)")}
    mixed, errors = sf.average(fits, trees), np.array([fit.residuals for fit in fits.values()])
    assert mixed.converged and mixed.iterations > 1000
    assert mixed.loglik > plain_em(errors)[2]
    w, sigma = parameters(mixed)
    densities = w[:, None] * stats.norm.pdf(errors, 0, sigma[:, None])
    z = densities / densities.sum(axis=0)
    assert_allclose(z.mean(axis=1), w, atol=1e-9)
    assert_allclose(np.mean(z * errors**2, axis=1), w * sigma**2, atol=1e-9)
