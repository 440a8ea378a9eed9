"""Means, bounds, draws, totals and calibration, against quadrature and SciPy's distributions."""

import functools
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import silvafit as sf
from oracle.laplace import FAMILIES, MEANS, Laplace, plots

each_family = pytest.mark.parametrize(("family", "link"), FAMILIES)
NEW = {"x": [-0.9, 0.1, 0.9], "plot": [3, 99, 99], "trials": [5.0, 1.0, 40.0]}
Z = np.linspace(-8, 8, 1601)
DENSITY = stats.norm.pdf(Z) * (Z[1] - Z[0])


@functools.cache
def fit_of(family, link):
    weights = None if family in ("poisson", "negative_binomial") else "trials"
    return sf.fit(
        "y ~ x + (1 | plot)", plots(family, link), family=family, link=link, weights=weights
    )


def dispersions(fit, trials):
    counts = fit.family in ("poisson", "negative_binomial")
    return getattr(fit, "dispersion", 1.0) / (np.ones(len(trials)) if counts else np.array(trials))


def cdf(fit, y, mu, phi):
    if fit.family == "tweedie":
        p, j = fit.power, np.arange(1, 1200)[:, None]
        rate, scale = mu ** (2 - p) / (phi * (2 - p)), phi * (p - 1) * mu ** (p - 1)
        sizes = stats.gamma.cdf(y, j * (2 - p) / (p - 1), scale=scale)
        return np.exp(-rate) + (stats.poisson.pmf(j, rate) * sizes).sum(axis=0)
    return {
        "gaussian": lambda: stats.norm.cdf(y, mu, np.sqrt(phi)),
        "gamma": lambda: stats.gamma.cdf(y, 1 / phi, scale=mu * phi),
        "poisson": lambda: stats.poisson.cdf(y, mu),
        "negative_binomial": lambda: stats.nbinom.cdf(y, fit.theta, fit.theta / (fit.theta + mu)),
        "binomial": lambda: stats.binom.cdf(np.round(y / phi), np.round(1 / phi), mu),
    }[fit.family]()


def unit_variance(fit, mu):
    if fit.family in ("binomial", "negative_binomial"):
        return mu + mu**2 * (1 / fit.theta if hasattr(fit, "theta") else -1)
    return mu ** getattr(fit, "power", {"gaussian": 0, "gamma": 2, "poisson": 1}.get(fit.family))


@each_family
def test_the_three_scales(family, link):
    fit, inverse = fit_of(family, link), MEANS[link]
    eta = fit.coef["Intercept"] + fit.coef["x"] * np.array(NEW["x"])
    eta[0] += fit.ranef("plot")["estimate"][3]
    sd = np.sqrt(fit.variances["plot"]) * np.array([0, 1, 1])
    assert fit.predict(NEW, scale="link") == pytest.approx(eta)
    assert fit.predict(NEW) == pytest.approx(inverse(eta))
    averaged = inverse(eta[:, None] + sd[:, None] * Z) @ DENSITY
    assert fit.predict(NEW, scale="original") == pytest.approx(averaged, rel=1e-8)
    linear, found = fit.interval(NEW, scale="link"), fit.interval(NEW)
    for bound in "lower", "upper":
        assert found[bound] == pytest.approx(inverse(linear[bound]))
    spread = np.sqrt(dispersions(fit, NEW["trials"]) * unit_variance(fit, inverse(eta)))
    assert fit.residual_sd(NEW) == pytest.approx(spread)


@each_family
def test_prediction_bounds_are_quantiles_with_the_error_of_the_mean_in_them(family, link):
    fit = fit_of(family, link)
    linear, found = fit.interval(NEW, scale="link"), fit.interval(NEW, kind="prediction")
    for i, phi in enumerate(dispersions(fit, NEW["trials"])):
        sd = (linear["upper"][i] - linear["estimate"][i]) / stats.norm.ppf(0.975)
        step = 8 if family == "tweedie" else 1
        mu = MEANS[link](linear["estimate"][i] + sd * Z[::step])
        for y, level in (found["lower"][i], 0.025), (found["upper"][i], 0.975):
            reached = cdf(fit, y, mu, phi) @ DENSITY[::step] * step
            if hasattr(fit, "dispersion") and y != 0:
                assert reached == pytest.approx(level, abs=2e-5)
            else:
                assert (
                    reached
                    >= level
                    > (y > 0) * cdf(fit, max(y - phi, 0), mu, phi) @ DENSITY[::step] * step
                )


@each_family
def test_draws_have_the_analytic_moments_and_distribution(family, link):
    fit = fit_of(family, link)
    draws, linear = fit.simulate(NEW, draws=40_000, seed=1), fit.interval(NEW, scale="link")
    assert draws.std(axis=0) == pytest.approx(fit.interval(NEW, kind="prediction")["se"], rel=0.04)
    for i, phi in enumerate(dispersions(fit, NEW["trials"])):
        mu = MEANS[link](linear["estimate"][i] + linear["se"][i] * Z[::16])
        for y in np.quantile(draws[:, i], [0.1, 0.5, 0.9], method="lower"):
            expected = cdf(fit, y, mu, phi) @ DENSITY[::16] * 16
            assert (draws[:, i] <= y).mean() == pytest.approx(expected, abs=0.01)


@each_family
def test_a_total_over_new_plots_is_the_same_by_both_methods(family, link):
    fit, rng = fit_of(family, link), np.random.default_rng(0)
    trees = {
        "x": rng.uniform(-0.9, 0.9, 60),
        "plot": 100 + np.arange(60) // 6,
        "trials": np.ones(60),
    }
    analytic = sf.stand_total(fit, trees, plot="plot", plot_area=1.0, errors={"x": 0.05})
    drawn = sf.stand_total(
        fit,
        trees,
        plot="plot",
        plot_area=1.0,
        errors={"x": 0.05},
        method="monte_carlo",
        draws=8000,
        seed=1,
    )
    assert analytic.estimate == pytest.approx(fit.predict(trees, scale="original").sum() / 10)
    for part in "model", "residual", "measurement":
        assert drawn.variances[part] == pytest.approx(analytic.variances[part], rel=0.2)


@each_family
def test_a_measurement_error_passes_through_the_exact_slope(family, link):
    fit = sf.fit(
        "y ~ x + (1 + x | plot)", plots(family, link), family=family, link=link, weights="trials"
    )
    new = {"x": np.array([0.3]), "plot": [99], "trials": [1.0]}
    slope = (
        np.diff(
            [fit.predict(new | {"x": new["x"] + h}, scale="original")[0] for h in (-1e-5, 1e-5)]
        )
        / 2e-5
    )
    total = sf.stand_total(fit, new, plot="plot", plot_area=1.0, errors={"x": 0.01})
    assert total.variances["measurement"] == pytest.approx((0.01 * slope[0]) ** 2, rel=1e-5)


@each_family
def test_calibration_gives_the_dense_mode_and_narrows_the_interval(family, link):
    fit, other = fit_of(family, link), plots(family, link, seed=5, n=5, groups=1)
    other["plot"] = np.full(5, 99)
    local = fit.calibrate(other)
    x, sd = np.column_stack([np.ones(5), other["x"]]), np.sqrt(fit.variances["plot"])
    dense = Laplace(family, link, other["y"], x, 1 / dispersions(fit, other["trials"]))
    dense(
        np.full((5, 1), sd),
        np.array(list(fit.coef.values())),
        1.0,
        getattr(fit, "power", getattr(fit, "theta", 0)),
    )
    shift = local.predict(NEW, scale="link") - fit.predict(NEW, scale="link")
    assert shift == pytest.approx(sd * dense.theta[0] * np.array([0, 1, 1]), abs=1e-7)
    assert local.ranef("plot")["estimate"][-1] == pytest.approx(shift[1])
    assert local.interval(NEW, scale="link")["se"][1] < fit.interval(NEW, scale="link")["se"][1]


@each_family
@pytest.mark.parametrize("rows", [True, False])
def test_a_saved_fit_gives_the_same_bits(family, link, rows, tmp_path):
    other = plots(family, link, seed=5, n=5, groups=1) | {"plot": np.full(5, 99)}
    for fit in fit_of(family, link), fit_of(family, link).calibrate(other):
        fit.save(tmp_path / "fit.sfm", rows=rows)
        for loaded in sf.load(tmp_path / "fit.sfm"), pickle.loads(pickle.dumps(fit)):
            assert repr(loaded.summary()) == repr(fit.summary())
            found, expected = (x.interval(NEW, kind="prediction") for x in (loaded, fit))
            assert all(np.array_equal(found[x], expected[x]) for x in expected)


@each_family
def test_chunks_give_the_fit_in_memory(family, link):
    data, formula = plots(family, link), "y ~ x + s(z, k=6) + offset(0.1*x) + (1 | plot)"
    options = {"family": family, "link": link, "weights": "trials", "method": "ML"}
    whole = sf.fit(formula, data, **options)
    parts = sf.fit(
        formula, lambda: ({k: x[i::2] for k, x in data.items()} for i in (0, 1)), **options
    )
    for name in "loglik", "aic", "deviance_explained", "edf":
        assert getattr(parts, name) == pytest.approx(getattr(whole, name), rel=1e-5)
    assert parts.interval(data)["upper"] == pytest.approx(whole.interval(data)["upper"], rel=1e-4)


@each_family
def test_a_variances_bound_lies_on_the_dense_profile(family, link):
    data = plots(family, link, n=96)
    fit = sf.fit(
        "y ~ 1 + (1 | plot)", data, family=family, link=link, weights="trials", method="ML"
    )
    dense = Laplace(family, link, data["y"], np.ones((96, 1)), data["trials"])
    z = np.sqrt(fit.variance_intervals()["upper"][0]) * (data["plot"][:, None] == np.arange(12))
    shape = getattr(fit, "power", getattr(fit, "theta", 0.0))

    def loss(v):
        phi = fit.dispersion * np.exp(v[1]) if hasattr(fit, "dispersion") else 1.0
        return -dense(z, v[:1], phi, shape * np.exp(0.1 * v[2]))

    least = optimize.minimize(loss, [fit.coef["Intercept"], 0, 0], options={"gtol": 1e-3}).fun
    assert 2 * (fit.loglik + least) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=2e-3)


@pytest.mark.parametrize(("family", "link"), [("poisson", "log"), ("gamma", "log")])
def test_degrees_of_freedom_are_satterthwaites_on_the_dense_criterion(family, link):
    data = plots(family, link, n=120, groups=6)
    fit = sf.fit("y ~ x + (1 | plot)", data, family=family)
    dense = Laplace(family, link, data["y"], np.column_stack([np.ones(120), data["x"]]))
    z, beta = 1.0 * (data["plot"][:, None] == np.arange(6)), np.array(list(fit.coef.values()))

    def at(v):
        value = dense(np.exp(v[0] / 2) * z, beta, np.exp(v[1]) if len(v) > 1 else 1.0, 0, True)
        return np.array([value, np.log(np.linalg.inv(dense.hessian)[0, 0])])

    best = np.log([fit.variances["plot"], *([fit.dispersion] if family == "gamma" else [])])
    steps = 0.01 * np.eye(len(best))
    slope = np.array([at(best + h)[1] - at(best - h)[1] for h in steps]) / 0.02
    hessian = [
        [sum(i * j * at(best + i * h + j * k)[0] for i in (-1, 1) for j in (-1, 1)) for h in steps]
        for k in steps
    ]
    expected = 2 / (slope @ np.linalg.solve(np.array(hessian) / -4e-4, slope))
    assert fit.summary().coefficients["df"][0] == pytest.approx(expected, rel=0.02)


def test_counts_with_no_random_effect_have_normal_tests_on_the_links_scale():
    data = plots("poisson", "log")
    data["side"] = np.where(data["crew"] < 3, "north", "south")
    fit = sf.fit("y ~ side", data, family="poisson")
    sums, sizes = (np.bincount(data["crew"] >= 3, x) for x in (data["y"], None))
    assert fit.means("side")["estimate"] == pytest.approx(sums / sizes)
    found, z = fit.contrasts("side"), np.diff(np.log(sums / sizes))[0] / np.sqrt(np.sum(1 / sums))
    assert (found["estimate"] / found["se"]).item() == pytest.approx(-z)
    assert found["df"].item() == np.inf
    for p in found["p"], fit.anova()["p"]:
        assert p.item() == pytest.approx(2 * stats.norm.sf(abs(z)), rel=1e-5)
