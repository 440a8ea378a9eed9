"""Additive systems, against Parresol's published fits and the stacked dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import silvafit as sf

NAMES = {"dbh_cm": "D", "height_m": "H", "lcl_m": "L"}
PINE = ["wood_kg ~ b1*(D^2*H)^b2", "bark_kg ~ b3*D^b4", "crown_kg ~ b5*D^b6*H^b7"]
PINE_WEIGHTS = {
    "wood_kg": "(D^2*H)^-2.114",
    "bark_kg": "D^-3.715",
    "crown_kg": "D^-7.322*exp(0.006185*H^2)",
}
WITH_TOTAL = {"total": "tree_kg", "weights": PINE_WEIGHTS | {"tree_kg": "(D*H)^-3.45"}}
PAIR, PAIR_WEIGHTS = ["stem ~ a*d^b", "crown ~ c*d^e"], {"stem": "d^-4", "crown": "d^-3"}


@pytest.fixture
def pine(real_data):
    return pd.read_csv(real_data("parresol2001_slash_pine.csv")).rename(columns=NAMES)


def trees(seed=0, n=50):
    """Simulated, with the variances of PAIR_WEIGHTS and a correlation of 0.6."""
    rng = np.random.default_rng(seed)
    d, z = rng.uniform(8, 50, n), rng.normal(size=(2, n))
    stem = 0.1 * d**2.4 + 0.03 * d**2 * z[0]
    crown = 0.05 * d**2.2 + 0.08 * d**1.5 * (0.6 * z[0] + 0.8 * z[1])
    return {"d": d, "stem": stem, "crown": crown, "tree": stem + crown}


def values(mapping):
    return np.array(list(mapping.values()))


def least_squares(residuals, start):
    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
    return optimize.least_squares(residuals, start, jac="cs", x_scale="jac", **tight)


def scaled_residuals(table, a, b, c, e):
    d = table["d"]
    return np.array([(table["stem"] - a * d**b) / d**2, (table["crown"] - c * d**e) / d**1.5])


def separate_fits(table):
    return least_squares(lambda p: scaled_residuals(table, *p).ravel(), [0.1, 2.4, 0.05, 2.2])


@pytest.mark.parametrize(
    ("weights", "published"),
    [
        (None, [0.016542, 1.0571, 0.055098, 2.1519, 0.012317, 3.0380, -0.33691]),
        (PINE_WEIGHTS, [0.016363, 1.0585, 0.046277, 2.2093, 0.027378, 3.6804, -1.2624]),
    ],
)
def test_slash_pine_separate(pine, weights, published):
    fit = sf.fit_system(PINE, pine, weights=weights, joint=False)
    np.testing.assert_allclose(values(fit.coef), published, rtol=1e-3)


def test_slash_pine_nsur(pine):
    fit = sf.fit_system(PINE, pine, **WITH_TOTAL)
    published = [0.016245, 1.0590, 0.046040, 2.2112, 0.014015, 3.5098, -0.87190]
    np.testing.assert_allclose(values(fit.coef), published, rtol=1e-3)
    errors = [0.00172, 0.0124, 0.00530, 0.0397, 0.00436, 0.147, 0.193]
    np.testing.assert_allclose(values(fit.coef_se), errors, rtol=5e-3)
    assert round(fit.system_variance, 3) == 0.933
    mean, new = (fit.interval({"D": 20, "H": 17}, kind=x) for x in ("confidence", "prediction"))
    assert round(mean["estimate"][0], 1) == 264.2
    assert round(mean["se"][0] ** 2, 2) == 9.77
    assert round(2 * new["se"][0], 1) == 41.8


def test_willow_oak_sur(real_data):
    fit = sf.fit_system(
        [
            "wood_kg ~ a0 + a1*D^2*H",
            "bark_kg ~ b0 + b1*D^2*H",
            "crown_kg ~ c0 + c1*D^2*H*L/1000 + c2*H",
        ],
        pd.read_csv(real_data("parresol1999_willow_oak.csv")).rename(columns=NAMES),
        total="tree_kg",
        first_stage="own",
        weights={
            "wood_kg": "(D^2*H)^-1.95",
            "bark_kg": "(D^2*H)^-1.745",
            "crown_kg": "(D^2*H*L/1000)^-1.646*exp(0.00406*H^2)",
            "tree_kg": "(D^2*H)^-1.844",
        },
    )
    published = [29.634908, 0.027190, 17.612412, 0.003435, 106.065804, 0.056544, -4.153695]
    errors = [19.354063, 0.000587, 4.406701, 0.000124, 17.471978, 0.004325, 0.730026]
    np.testing.assert_allclose(values(fit.coef), published, rtol=1e-7, atol=5e-7)
    np.testing.assert_allclose(values(fit.coef_se), errors, rtol=1e-7, atol=5e-7)


def test_a_shared_parameter_against_the_stacked_problem():
    table = trees()
    first = separate_fits(table).fun.reshape(2, -1)
    root = np.linalg.cholesky(first @ first.T / 48)
    expected = least_squares(
        lambda p: np.linalg.solve(root, scaled_residuals(table, *p, p[1])).ravel(), [0.1, 2.4, 0.03]
    )
    fit = sf.fit_system(["stem ~ a*d^b", "crown ~ c*d^b"], table, weights=PAIR_WEIGHTS)
    np.testing.assert_allclose(values(fit.coef), expected.x, rtol=1e-6)
    np.testing.assert_allclose(fit.coef_cov, np.linalg.inv(expected.jac.T @ expected.jac), 1e-5)
    assert fit["crown"].coef == {"b": fit.coef["b"], "c": fit.coef["c"]}


def test_parameters_that_only_the_whole_system_determines():
    table = trees()
    shares = ["stem ~ a*d^b/(1 + r)", "crown ~ a*d^b*r/(1 + r)"]
    fit = sf.fit_system(shares, table, weights=PAIR_WEIGHTS, start={"r": 0.5})
    expected = sf.fit_system(["stem ~ a*d^b", "crown ~ c*d^b"], table, weights=PAIR_WEIGHTS)
    for name in "stem", "crown":
        np.testing.assert_allclose(fit[name].fitted, expected[name].fitted, rtol=1e-6)


def test_iterating_reaches_the_maximum_of_the_likelihood():
    table = trees()
    fit = sf.fit_system(PAIR, table, weights=PAIR_WEIGHTS, iterate=True)

    def loglik(theta):
        scaled = scaled_residuals(table, *theta)
        density = stats.multivariate_normal(cov=scaled @ scaled.T / 50)
        return density.logpdf(scaled.T).sum() - 3.5 * np.log(table["d"]).sum()

    theta = values(fit.coef)
    assert (fit.loglik, fit.aic) == pytest.approx((loglik(theta), 14 - 2 * loglik(theta)))
    for step in 1e-3 * np.linalg.cholesky(fit.coef_cov).T:
        assert abs(loglik(theta + step) - loglik(theta - step)) < 1e-8


def test_separate_fits_keep_the_covariance_between_their_coefficients():
    table = trees()
    expected, fit = (
        separate_fits(table),
        sf.fit_system(PAIR, table, weights=PAIR_WEIGHTS, joint=False),
    )
    residuals, inverse = expected.fun.reshape(2, -1), linalg.pinv(expected.jac)
    errors = residuals @ residuals.T / 48
    np.testing.assert_allclose(
        fit.coef_cov, inverse @ np.kron(errors, np.eye(50)) @ inverse.T, 1e-5
    )
    sd = np.array([20**2, 20**1.5])
    assert fit.residual_sd({"d": 20}) == pytest.approx([np.sqrt(sd @ errors @ sd)])


def test_variance_models_come_from_the_separate_fits():
    table, power = trees(), sf.VarPower("d")
    responses = "stem", "crown", "tree"
    fit = sf.fit_system(PAIR, table, total="tree", variance=dict.fromkeys(responses, power))
    alone = [sf.fit_nonlinear(formula, table, variance=power) for formula in PAIR]
    squares, logs = np.square(alone[0].residuals + alone[1].residuals), np.log(table["d"])
    total = optimize.brentq(lambda c: squares * np.exp(-2 * c * logs) @ (logs - logs.mean()), 0, 5)
    exponents = [alone[0].variance.exponent, alone[1].variance.exponent, total]
    assert [fit[name].variance.exponent for name in responses] == pytest.approx(exponents)
    arrays = {x: table["d"] ** (-2 * c) for x, c in zip(responses, exponents, strict=True)}
    weighted = sf.fit_system(PAIR, table, total="tree", weights=arrays)
    np.testing.assert_allclose(values(weighted.coef), values(fit.coef), rtol=1e-6)


@pytest.mark.parametrize("digits", [1, 12])
def test_a_total_with_its_components_weights_adds_nothing(digits):
    table = trees()
    table["tree"] = table["tree"].round(digits)
    fit, without = sf.fit_system(PAIR, table, total="tree"), sf.fit_system(PAIR, table)
    assert fit.coef == without.coef
    assert (fit.response, without.response) == ("tree", "stem + crown")


def test_a_total_that_nearly_repeats_is_left_out_with_a_warning():
    table, weights = trees(n=12), dict.fromkeys(("stem", "crown"), "d^-4")
    with pytest.warns(sf.DataWarning, match="left out"):
        fit = sf.fit_system(PAIR, table, total="tree", weights=weights | {"tree": "d^-4.06"})
    assert fit.coef == sf.fit_system(PAIR, table, weights=weights).coef


def test_components_add_up_and_pickle():
    table = trees()
    fit = pickle.loads(pickle.dumps(sf.fit_system(PAIR, table, weights=PAIR_WEIGHTS)))
    np.testing.assert_allclose(fit["stem"].predict(table) + fit["crown"].predict(table), fit.fitted)
    np.testing.assert_allclose(fit.fitted + fit.residuals, table["tree"])
    assert "stem, crown" in repr(fit.summary())
    with pytest.raises(KeyError, match="stem"):
        fit["bark"]


def test_intervals_cover():
    tree, hits = {"d": 30}, np.zeros(2)
    for seed in range(1000):
        fit = sf.fit_system(PAIR, trees(seed, 100), weights=PAIR_WEIGHTS)
        mean = fit.interval(tree)
        hits[0] += mean["lower"][0] < 0.1 * 30**2.4 + 0.05 * 30**2.2 < mean["upper"][0]
        new = trees(seed + 1000)
        new = {name: x[np.abs(new["d"] - 29) < 15] for name, x in new.items()}
        bounds = fit.interval(new, kind="prediction")
        hits[1] += np.mean((bounds["lower"] < new["tree"]) & (new["tree"] < bounds["upper"]))
    assert ((hits > 930) & (hits < 970)).all()


def test_a_row_is_used_in_every_equation_or_none():
    table = trees()
    expected = sf.fit_system(PAIR, {name: x[2:] for name, x in table.items()})
    table["crown"][:2] = np.nan
    with pytest.warns(sf.DataWarning, match="1 of 49 rows"):
        fit = sf.fit_system(PAIR, table, weights={"crown": np.arange(50) > 0})
    assert fit.coef == expected.coef


def test_a_total_that_is_not_the_sum_warns():
    table = trees()
    with pytest.warns(sf.DataWarning, match="'tree' is not the sum"):
        sf.fit_system(PAIR, table | {"tree": 1.1 * table["tree"]}, total="tree", joint=False)


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        (PAIR[0], {}, "two or more formulas"),
        (["log(stem) ~ a + b*d", PAIR[1]], {}, "must add up"),
        ([PAIR[0], "stem ~ c*d"], {}, "given twice"),
        (PAIR, {"total": "stem"}, "given twice"),
        (PAIR, {"total": "whole"}, "no column 'whole'"),
        ([*PAIR, "tree ~ a*d^b + c*d^e"], {}, "pass total='tree'"),
        ([PAIR[0], "crown ~ c*stem"], {}, "cannot also predict"),
        ([PAIR[0], "crown ~ c*d^b"], {"joint": False}, "share 'b'"),
        ([PAIR[0], "crown ~ c*k*d^b"], {}, "'c' and 'k' cannot be told apart"),
        ([PAIR[0], "twice ~ c*d^e"], {}, "'stem' and 'twice' are zero or determine each other"),
        (PAIR, {"weights": {"tree": "1/d"}}, "only if total="),
        (PAIR, {"first_stage": "own"}, "total's column"),
        (PAIR, {"first_stage": "ols"}, "'sum' or 'own'"),
        (PAIR, {"joint": False, "iterate": True}, "nothing to iterate"),
        (PAIR, {"start": {"d": 1}}, "both a column"),
    ],
)
def test_refusals(formulas, options, message):
    table = trees()
    with pytest.raises(ValueError, match=message):
        sf.fit_system(formulas, table | {"twice": 2 * table["stem"]}, **options)


def felled(n=120):
    """With two species, and an effect of each of 12 places."""
    table, rng = trees(n=n), np.random.default_rng(1)
    place, oak = np.arange(n) % 12, rng.random(n) < 0.5
    effect = np.exp(rng.normal(0, 0.1, 12))[place] * np.where(oak, 1.3, 1)
    table |= {"stem": table["stem"] * effect, "place": place, "oak": oak, "ash": ~oak}
    return table | {"species": np.where(oak, "oak", "ash")}


@pytest.mark.parametrize("joint", [True, False])
def test_parameters_by_species_equal_their_indicators_written_out(joint):
    table, options = felled(), {"weights": PAIR_WEIGHTS, "joint": joint}
    system = sf.fit_system(
        ["stem ~ a[species]*d^b", PAIR[1]], table, parameters="c ~ species + log(d)", **options
    )
    written = ["stem ~ (p*ash + q*oak)*d^b", "crown ~ (r + s*oak + t*log(d))*d^e"]
    plain = sf.fit_system(written, table, start={"b": 2.4, "e": 2.2}, **options)
    names = ["a.species[ash]", "a.species[oak]", "b", "c", "c.species[oak]", "c.log(d)", "e"]
    assert list(system.coef) == names
    np.testing.assert_allclose(values(system.coef), values(plain.coef), rtol=1e-4)
    asked = {"kind": "prediction", "errors": {"d": 0.3}}
    for ours, theirs in (system, plain), (system["crown"], plain["crown"]):
        np.testing.assert_allclose(
            values(ours.interval(table, **asked)),
            values(theirs.interval(table, **asked)),
            rtol=1e-5,
        )
    totals = [sf.stand_total(x, table, plot="place", plot_area=1) for x in (system, plain)]
    assert totals[0].se == pytest.approx(totals[1].se)
    with pytest.raises(sf.DataError, match=r"'elm'.*'ash', 'oak'"):
        system.predict({"d": 20, "species": "elm"})


@pytest.mark.parametrize("joint", [True, False])
def test_clusters_give_the_jackknife(joint):
    table = felled()
    plain = sf.fit_system(PAIR, table, weights=PAIR_WEIGHTS, joint=joint)
    system = sf.fit_system(PAIR, table, weights=PAIR_WEIGHTS, joint=joint, cluster="place")
    (a, b, c, e), d = values(plain.coef), table["d"]
    slopes = np.zeros((len(d), 2, 4))
    slopes[:, 0, :2] = (d ** (b - 2) * [d**0, a * np.log(d)]).T
    slopes[:, 1, 2:] = (d ** (e - 1.5) * [d**0, c * np.log(d)]).T
    residuals = np.column_stack([plain["stem"].residuals / d**2, plain["crown"].residuals / d**1.5])
    precision = np.linalg.inv(plain.error_cov) if joint else np.eye(2)
    root = np.linalg.cholesky(precision).T

    def step_without(place):
        kept = table["place"] != place
        design, target = (root @ slopes[kept]).reshape(-1, 4), (residuals[kept] @ root.T).ravel()
        return np.linalg.lstsq(design, target, rcond=None)[0]

    steps = np.array([step_without(place) for place in range(12)])
    assert system.coef == plain.coef
    np.testing.assert_allclose(system.coef_cov, 11 / 12 * steps.T @ steps, rtol=1e-5)
    found = system.interval({"d": 30})
    assert (found["upper"] - found["estimate"]) / found["se"] == pytest.approx(
        stats.t.ppf(0.975, 11)
    )
    np.testing.assert_allclose(values(system.influence()), values(plain.influence()))


def test_a_combination_and_the_summary():
    table = trees()
    system = sf.fit_system(
        PAIR, table, weights={"crown": "d^-3"}, variance={"stem": sf.VarPower("d")}
    )
    mix, parts = system.combine({"stem": 0.5, "crown": -2}), [system["stem"], system["crown"]]
    np.testing.assert_allclose(mix.residuals, 0.5 * parts[0].residuals - 2 * parts[1].residuals)
    for kind in "confidence", "prediction":
        stem, crown, both, found = (
            x.interval(table, kind=kind)["se"] ** 2 for x in (*parts, system, mix)
        )
        np.testing.assert_allclose(found, 0.25 * stem + 4 * crown - (both - stem - crown))
    assert system.combine({"crown": 1}).interval(table) == parts[1].interval(table)
    report = system.summary().components
    assert report["sigma"].tolist() == [x.sigma for x in parts]
    assert report["variance"][1] == "weights d^-3" and "(d)^" in report["variance"][0]
    squares = np.array([np.mean(x.residuals**2) for x in parts])
    np.testing.assert_allclose(report["rmse"], np.sqrt(squares))
    np.testing.assert_allclose(
        report["r2"], 1 - squares / [table["stem"].var(), table["crown"].var()]
    )


def test_separate_fits_need_only_each_equations_rows():
    table = trees(n=4)
    system = sf.fit_system(PAIR, table, joint=False)
    alone = sf.fit_nonlinear(PAIR[0], table)
    np.testing.assert_allclose(
        values(system["stem"].interval(table)), values(alone.interval(table))
    )
    assert np.isfinite(values(system.interval(table))).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": "a ~ (1 | place)"}, "fixed terms only"),
        ({"parameters": "k ~ species"}, "'k', which is not a parameter"),
        ({"parameters": "a + b ~ rare"}, "'yew' has 1.*random effect"),
        ({"parameters": "a ~ 0 + species", "cluster": "species"}, r"'a.species\[ash\]'.*one level"),
        ({"cluster": "plaice"}, "no column 'plaice'"),
    ],
)
def test_parameters_and_clusters_that_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sf.fit_system(PAIR, felled() | {"rare": ["yew"] + ["oak"] * 119}, **options)
