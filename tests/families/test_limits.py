"""Bad input, limits of the parameters, models of the dispersion, and a modeller's checks."""

import warnings

import numpy as np
import pytest
from scipy import stats

import silvafit as sf
from oracle.laplace import FAMILIES, MEANS, Laplace, derivatives, draw, plots


@pytest.mark.parametrize(
    ("family", "value", "message"),
    [
        ("gamma", 0.0, "is 0 in row 7.*family='tweedie'"),
        ("tweedie", -1.0, "is -1 in row 7.*zero or more"),
        ("poisson", -1.0, "row 7.*not negative"),
        ("negative_binomial", 1.5, "row 7.*whole counts"),
        ("binomial", 2.0, "is 2 in row 7.*0 or 1"),
        ("binomial", 0.5, "row 7.*trials in weights="),
    ],
)
@pytest.mark.parametrize("chunks", [False, True])
def test_a_response_outside_the_family_is_named(family, value, message, chunks):
    data = {"x": np.arange(10.0), "y": np.where(np.arange(10) == 7, value, 1.0)}
    with pytest.raises(sf.DataError, match=message):
        sf.fit("y ~ x", (lambda: [data]) if chunks else data, family=family)


def test_an_option_that_the_family_lacks_is_named():
    data = plots("poisson", "log")
    fit = sf.fit("y ~ x", data, family="poisson")
    for options, message in [
        ({"family": "Gamma"}, "family must be one of .*'gamma'"),
        ({"family": "poisson", "link": "logit"}, "link of the poisson family is 'log'"),
        ({"family": "poisson", "variance": sf.VarGroups("crew")}, "no dispersion for variance="),
        ({"hold": fit}, "hold= has the poisson family"),
    ]:
        with pytest.raises(ValueError, match=message):
            sf.fit("y ~ x", data, **options)
    with pytest.raises(AttributeError, match="poisson family has no sigma"):
        _ = fit.sigma
    with pytest.raises(ValueError, match="no value on the link's scale"):
        fit.interval(data, kind="prediction", scale="link")
    with pytest.raises(sf.DataError, match="has the mean 0"):
        sf.fit("y ~ x", data | {"y": 0 * data["y"]}, family="poisson")
    with pytest.raises((TypeError, ValueError), match="Gaussian"):
        sf.Calibrator(fit, date="date")


@pytest.mark.parametrize(("family", "link"), FAMILIES[2:])
@pytest.mark.parametrize("method", ["ML", "REML"])
@pytest.mark.parametrize("empty", [0, 4])
def test_a_level_with_no_events_is_finite_and_named(family, link, method, empty):
    data = plots(family, link)
    data["y"] = data["y"] * (data["crew"] != empty)
    options = {"family": family, "link": link, "weights": "trials", "method": method}
    with pytest.warns(
        sf.ConvergenceWarning, match=r"'factor\(crew\)\[4\]'.* no finite estimate"
    ) as caught:
        fit = sf.fit("y ~ x + factor(crew) + (1 | plot)", data, **options)
    assert "'x'" not in str(caught[0].message)
    assert fit.converged
    # A Tweedie zero's likelihood depends on the mean to the power 2 − p.
    sizes = np.abs([*fit.coef.values(), *fit.coef_se.values()]) * (2 - getattr(fit, "power", 1))
    assert sizes.max() < 10
    assert "weak prior" in repr(fit.summary())
    others = sf.fit(
        "y ~ x + factor(crew) + (1 | plot)",
        {k: x[data["crew"] != empty] for k, x in data.items()},
        **options,
    )
    assert fit.coef["x"] == pytest.approx(others.coef["x"], abs=0.05 * others.coef_se["x"])


def test_complete_separation_is_finite_and_named():
    d = np.arange(10.0, 40.0)
    with pytest.warns(sf.ConvergenceWarning, match="'Intercept', 'd' have no finite estimate"):
        fit = sf.fit("dead ~ d", {"d": d, "dead": d < 20}, family="binomial")
    assert np.array_equal(fit.fitted > 0.5, d < 20)
    assert np.isfinite(list(fit.coef_se.values())).all()


def test_a_shape_at_its_limit_is_named():
    data = plots("gamma", "log")
    with pytest.warns(sf.ConvergenceWarning, match="theta is at its limit.*'poisson'"):
        fit = sf.fit("y ~ 1", {"y": np.tile([2.0, 3.0, 4.0], 20)}, family="negative_binomial")
    assert fit.loglik == pytest.approx(
        sf.fit("y ~ 1", {"y": np.tile([2, 3, 4], 20)}, family="poisson").loglik, abs=1e-3
    )
    with pytest.warns(sf.ConvergenceWarning, match="power is at its limit, 1.99.*'gamma'"):
        sf.fit("y ~ x", data | {"y": data["y"] ** 3}, family="tweedie")


@pytest.mark.parametrize("family", ["gamma", "tweedie", "gaussian"])
def test_the_responses_unit_moves_only_the_intercept(family):
    data = plots(family, "log")
    kg, tonnes = (
        sf.fit("y ~ s(z, k=6) + (1 | plot)", data | {"y": data["y"] * k}, family=family, link="log")
        for k in (1, 1e-6)
    )
    for bound in "lower", "upper":
        found, expected = (x.interval(data, kind="prediction")[bound] for x in (tonnes, kg))
        assert found * 1e6 == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("family", ["gamma", "tweedie"])
@pytest.mark.parametrize(
    "variance", [sf.VarPower("d"), sf.VarSmooth("log(d)"), sf.VarGroups("large")]
)
def test_a_dispersion_model_makes_intervals_hold_for_small_and_large(family, variance):
    rng = np.random.default_rng(3)
    d = rng.choice([4.0, 5.0, 6.0, 32.0, 40.0, 50.0], 1200)
    data = {"d": d, "large": d > 10, "y": draw(rng, family, d / 4, 1.5 / d, 1.6)}
    fit = sf.fit("y ~ log(d)", data, family=family, variance=variance, method="ML")
    found = fit.interval(data, kind="prediction", level=0.8)
    inside = (found["lower"] <= data["y"]) & (data["y"] <= found["upper"])
    assert [inside[d < 10].mean(), inside[d > 10].mean()] == pytest.approx([0.8, 0.8], abs=0.04)
    mu, power = fit.fitted, getattr(fit, "power", 2.0)
    dense = Laplace(
        family, "log", data["y"], np.log(mu)[:, None], mu**power / fit.residual_sd(data) ** 2
    )
    assert fit.loglik == pytest.approx(dense(np.zeros((1200, 1)), np.ones(1), 1.0, power), abs=1e-5)


@pytest.mark.parametrize(("family", "link"), FAMILIES)
def test_hold_keeps_the_variances_and_quantile_residuals_are_normal(family, link):
    data, formula = plots(family, link, n=600), "y ~ x + sin(3*z) + (1 + x | plot) + (1 | crew)"
    options = {
        "family": family,
        "link": link,
        "weights": "trials" if family == "binomial" else None,
    }
    fit = sf.fit(formula, data, **options)
    assert stats.kstest(fit.quantile_residuals(), "norm").pvalue > 0.05
    held = sf.fit(formula, data, hold=fit, **options)
    assert held.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert held.interval(data)["upper"] == pytest.approx(fit.interval(data)["upper"], rel=5e-3)


@pytest.mark.parametrize(
    ("family", "mean"), [("poisson", 0.2), ("poisson", 8.0), ("binomial", 0.2)]
)
def test_the_test_of_overdispersion_has_its_size(family, mean):
    rng, x = np.random.default_rng(1), np.linspace(-1, 1, 150)
    tables = [
        {"x": x, "y": draw(rng, family, mean * np.exp(x / 2), trials=4), "m": 4 + 0 * x}
        for _ in range(300)
    ]
    weights = "m" if family == "binomial" else None
    p = [sf.fit("y ~ x", t, family=family, weights=weights).overdispersion()["p"] for t in tables]
    assert 0.02 <= np.mean(np.less(p, 0.05)) <= 0.09


def test_validation_adds_the_deviance_the_brier_score_and_the_auc():
    data = plots("binomial", "logit")
    data["dead"] = data["y"] > 0.5
    fit = sf.fit("dead ~ I(x > 0) + I(z > 0)", data, family="binomial")
    found, p, y = sf.validate(fit, data), fit.fitted, data["dead"]
    assert found["deviance"] == pytest.approx(-2 * np.log(np.where(y, p, 1 - p)).mean())
    assert found["brier"] == pytest.approx(np.mean((y - p) ** 2))
    assert found["auc"] == pytest.approx(
        stats.mannwhitneyu(p[y], p[~y]).statistic / y.sum() / (~y).sum()
    )
    assert sf.cross_validate(fit, data, folds=3).criteria["auc"] < found["auc"]


def test_nested_fits_are_tested_and_densities_are_not_ranked_with_probabilities():
    data = plots("poisson", "log")
    fits = {
        x: sf.fit(f"y ~ {x} + (1 | plot)", data, family="poisson", method="ML") for x in ("1", "x")
    }
    table = sf.compare(fits)
    assert table["chi2"][1] == pytest.approx(2 * (fits["x"].loglik - fits["1"].loglik))
    with pytest.warns(sf.DataWarning, match="probabilities where the other has densities"):
        sf.compare(fits | {"normal": sf.fit("y ~ 1", data)})


@pytest.mark.parametrize(("family", "link"), FAMILIES)
def test_a_monotone_smooth_is_the_best_curve_that_never_falls(family, link):
    rng, x = np.random.default_rng(2), np.linspace(0, 1, 200)
    mu = MEANS[link](np.minimum(4 * x, 1.5) - 0.5 - 1.2 * np.maximum(x - 0.6, 0))
    data = {"x": x, "y": draw(rng, family, mu, trials=8), "m": 8 + 0 * x}
    options = {"family": family, "link": link, "weights": "m" if family == "binomial" else None}
    free = sf.fit("y ~ s(x, k=8)", data, **options)
    with warnings.catch_warnings(action="ignore", category=sf.DataWarning):
        fit = sf.fit("y ~ s(x, k=8, shape='increasing')", data, **options)
    with pytest.warns(sf.ExtrapolationWarning):
        rises = [np.diff(f.predict({"x": np.linspace(-0.5, 1.5, 2001)})).min() for f in (free, fit)]
    assert rises[0] < 0 <= rises[1]
    # Shifting the curve keeps its shape and its penalty, so the scores still sum to zero.
    shape = getattr(fit, "power", getattr(fit, "theta", 0))
    scores, _ = derivatives(family, link, data["y"], fit.predict(data, scale="link"), 1.0, shape)
    assert abs(scores.sum()) < 1e-4
    assert fit.loglik < free.loglik
    assert fit.deviance > free.deviance


@pytest.mark.parametrize("family", ["poisson", "tweedie", "binomial"])
def test_a_smooth_over_a_range_with_no_events_is_named(family):
    d = np.linspace(5, 60, 400)
    y = (d > 30) * (
        d < 45 if family == "binomial" else draw(np.random.default_rng(0), family, d / 8)
    )
    with pytest.warns(sf.ConvergenceWarning) as caught:
        fit = sf.fit("y ~ s(d)", {"d": d, "y": y}, family=family)
    assert any("'s(d)' can set apart rows with no events" in str(x.message) for x in caught)
    assert np.isfinite(fit.loglik)


def test_few_trials_to_a_level_and_an_average_of_families_are_doubted():
    data = plots("binomial", "logit", n=60, groups=30)
    with pytest.warns(sf.DataWarning, match="'plot' has three trials or fewer"):
        sf.fit("I(y > 0.4) ~ x + (1 | plot)", data, family="binomial")
    data = plots("gamma", "log")
    with pytest.warns(sf.DataWarning, match="not the family of 'x'"):
        sf.average({x: sf.fit(f"y ~ {x}", data, family="gamma") for x in "xz"}, data)
