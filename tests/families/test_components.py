"""Positive components, against the definition worked out from separate fits."""

import warnings

import numpy as np
import pytest

import silvafit as sf

PARTS = "stem", "branch", "foliage"
RIGHT = "log(d) + (1 | site)"
NEW = {"d": np.array([6.0, 20.0, 55.0]), "site": [1, 2, 99]}


def trees_of(seed, n=400):
    rng = np.random.default_rng(seed)
    d, site = np.exp(rng.uniform(np.log(5), np.log(60), n)), np.arange(n) % 20
    vigour = rng.gamma(25, 1 / 25, n) * np.exp(rng.normal(0, 0.15, 20))[site]
    return {
        "d": d,
        "site": site,
        "stem": 0.05 * d**2.5 * vigour * rng.gamma(50, 1 / 50, n),
        "branch": 0.01 * d**2.6 * vigour * rng.gamma(2 * rng.poisson(d / 3), 1.5 / d),
        "foliage": 0.04 * d**1.6 * vigour * rng.gamma(5, 1 / 5, n),
    }


@pytest.fixture(scope="module")
def trees():
    return trees_of(0)


@pytest.fixture(scope="module")
def fit(trees):
    return sf.fit(f"{' + '.join(PARTS)} ~ {RIGHT}", trees, family="gamma")


@pytest.fixture(scope="module")
def alone(trees):
    with warnings.catch_warnings(action="ignore", category=sf.ConvergenceWarning):
        parts = [sf.fit(f"{x} ~ {RIGHT}", trees, family="tweedie") for x in PARTS]
    return [sf.fit(f"I({' + '.join(PARTS)}) ~ {RIGHT}", trees, family="gamma"), *parts]


@pytest.mark.parametrize("scale", ["model", "original"])
def test_a_component_is_the_total_times_its_share(fit, alone, scale):
    total, own = (
        alone[0].predict(NEW, scale=scale),
        np.array([x.predict(NEW, scale=scale) for x in alone[1:]]),
    )
    assert fit.components == PARTS
    assert fit.predict(NEW, scale=scale) == pytest.approx(total, rel=1e-12)
    for name, share in zip(PARTS, own / own.sum(axis=0), strict=True):
        assert fit[name].predict(NEW, scale=scale) == pytest.approx(total * share, rel=1e-12)
        assert fit.share(name).predict(NEW, scale=scale) == pytest.approx(share, rel=1e-12)


@pytest.mark.parametrize("weights", [(0, 1, 0), (0, 0.5, 2), (1, -3, 0)])
def test_the_error_is_the_delta_methods_with_the_scores_correlations(fit, alone, trees, weights):
    scores = np.array([x.residuals / x.residual_sd(trees) for x in alone])
    scores /= np.linalg.norm(scores, axis=1)[:, None]
    eta, se = (
        np.array([x.interval(NEW, scale="link")[c] for x in alone]) for c in ("estimate", "se")
    )

    def value(eta):
        return np.exp(eta[0]) * (weights @ np.exp(eta[1:])) / np.exp(eta[1:]).sum(axis=0)

    slopes = np.array([value(eta + 1e-30j * x[:, None]).imag / 1e-30 for x in np.eye(4)]) * se
    model = fit.combine(dict(zip(PARTS, weights, strict=True)))
    found = model.interval(NEW)
    effects = np.array([x.ranef("site")["estimate"] for x in alone])
    effects /= np.linalg.norm(effects, axis=1)[:, None]
    unknown = np.outer([x.variances["site"] for x in alone], [0, 0, 1]) / se**2
    pairs = (slopes * np.sqrt(1 - unknown), scores), (slopes * np.sqrt(unknown), effects)
    expected = sum(np.einsum("ji,jk,ki->i", x, y @ y.T, x) for x, y in pairs)
    assert found["se"] ** 2 == pytest.approx(expected)
    on_scale = (lambda x: x) if min(weights) < 0 else np.log
    assert on_scale(found["lower"]) + on_scale(found["upper"]) == pytest.approx(
        2 * on_scale(value(eta))
    )
    for kind in "confidence", "prediction":
        drawn = model.simulate(NEW, kind=kind, draws=20_000, seed=1).std(axis=0)
        assert drawn == pytest.approx(
            model.interval(NEW, kind=kind, scale="original")["se"], rel=0.06
        )


def test_bounds_stay_in_range_and_a_component_may_be_zero(fit):
    share, branch = (
        fit.share("foliage").interval(NEW),
        fit["branch"].interval(NEW, kind="prediction"),
    )
    logits = [np.log(share[x] / (1 - share[x])) for x in ("lower", "estimate", "upper")]
    assert logits[0] + logits[2] == pytest.approx(2 * logits[1])
    assert branch["lower"][0] == 0
    assert branch["lower"][2] > 0


def test_totals_add_up_and_agree_by_both_methods(fit):
    stand = {"d": np.linspace(8, 50, 40), "site": 100 + np.arange(40) // 8}
    analytic = sf.stand_total(fit, stand, plot="site", plot_area=1.0)
    drawn = sf.stand_total(
        fit, stand, plot="site", plot_area=1.0, method="monte_carlo", draws=6000, seed=1
    )
    assert sum(analytic[x].estimate for x in PARTS) == pytest.approx(analytic.estimate, rel=1e-12)
    for name in PARTS:
        for part in "model", "residual":
            assert drawn[name].variances[part] == pytest.approx(
                analytic[name].variances[part], rel=0.12
            )


def test_components_are_saved_calibrated_and_cross_validated(fit, trees, tmp_path):
    local = fit.calibrate(trees_of(1, 4) | {"site": np.full(4, 99)})
    assert local["branch"].predict(NEW)[2] != fit["branch"].predict(NEW)[2]
    for model in local, fit.share("stem"):
        model.save(tmp_path / "model.sfm")
        assert repr(sf.load(tmp_path / "model.sfm")) == repr(model)
    local.save(tmp_path / "model.sfm")
    found, expected = (x["branch"].interval(NEW) for x in (sf.load(tmp_path / "model.sfm"), local))
    assert np.array_equal(found["upper"], expected["upper"])
    assert 0.92 < sf.cross_validate(fit["branch"], trees, folds=2).criteria["coverage"] < 0.99


def test_a_gaussian_model_warns_of_negative_masses_and_a_positive_one_has_none(fit, trees):
    plain, small = (
        sf.fit(f"{' + '.join(PARTS)} ~ {RIGHT}", trees),
        {"d": [5.5, 6.0], "site": [1, 2]},
    )
    for work in (
        lambda model: model["stem"].predict(small),
        lambda model: model.times(0.47).interval(small),
        lambda model: sf.stand_total(model, small, plot="site", plot_area=0.05),
        lambda model: sf.stand_total(
            model, small, plot="site", plot_area=0.05, method="monte_carlo", draws=100
        ),
    ):
        with pytest.warns(sf.ExtrapolationWarning, match="was never negative.*family='gamma'"):
            work(plain)
        work(fit)
    assert plain.combine({"foliage": 1, "stem": -1}).predict(NEW)[2] < 0


@pytest.mark.parametrize("shared", [0.0, 1.0])
def test_a_new_sites_share_has_the_spread_that_the_sites_have(shared):
    """The trees' errors go together where the sites' effects do not, and the other way round."""
    rng, site = np.random.default_rng(2), np.arange(1200) // 20
    u, e = rng.normal(0, 0.3, (2, 60))[:, site], rng.normal(0, 0.2, (3, 1200))
    stem = np.exp(u[0] + e[0]) * rng.gamma(200, 1 / 200, 1200)
    branch = np.exp(u[0] + e[1] if shared else u[1] + e[0])
    minor = rng.gamma(9, 0.001, 1200)
    table = {"site": site, "stem": stem, "branch": branch, "minor": minor}
    fit = sf.fit("stem + branch + minor ~ 1 + (1 | site)", table, family="gamma")
    found = fit.share("branch").interval({"site": 99}, scale="link")
    spread = 0 if shared else np.std(u[0] - u[1])
    # The known effects' own errors, 0.2·√(2/20), pass for a part of it.
    assert found["se"].item() == pytest.approx(np.hypot(spread, 0.063 * shared), abs=0.04)
    # The minor component's variance is near zero, and its few degrees of freedom are its own.
    own = fit["stem"].interval({"site": 99}, scale="link")
    assert (own["upper"] - own["estimate"]) / own["se"] == pytest.approx(2, abs=0.06)


def test_chunks_give_the_same_components(fit, trees):
    def chunks():
        return ({name: x[half::2] for name, x in trees.items()} for half in (0, 1))

    chunked = sf.fit(fit.formula, chunks, family="gamma")
    found, expected = (x["branch"].interval(NEW, kind="prediction") for x in (chunked, fit))
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, rel=1e-4)
    with pytest.raises(sf.DataError, match="'stem' is negative in row 0, but components"):
        sf.fit(fit.formula, trees | {"stem": -trees["stem"]}, family="gamma")
