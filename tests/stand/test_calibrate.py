"""Calibration against the dense BLUP."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import silvafit as sf


def trees_in(plots, rng):
    plot = np.asarray(plots)
    x, w = rng.uniform(-1, 1, len(plot)), rng.uniform(0.5, 2, len(plot))
    a, b, c = rng.normal(size=(3, 200))
    y = 5 + x + a[plot] + (0.4 * a + 0.6 * b)[plot] * x + c[plot // 4] + rng.normal(0, 0.5 / w**0.5)
    return pd.DataFrame({"plot": plot, "site": plot // 4, "x": x, "w": w, "y": y})


RNG = np.random.default_rng(1)
FITTED = trees_in(np.repeat(np.arange(38), 8), RNG)
# Plot 38 is new at a known site; 100 and 101 share a new site with 102, which has no trees.
FEW = trees_in([38, 38, 100, 100, 100, 101, 120], RNG).assign(x=lambda t: 0.9 * t["x"])
NEW = trees_in([3, 38, 38, 39, 100, 100, 101, 102, 102, 120, 150], RNG).assign(
    x=lambda t: t["x"] / 2
)
FIT = sf.fit("y ~ x + (1 | site) + (1 + x | plot)", FITTED, weights="w")


def dense(few=FEW, asked=NEW):
    """The predictions and their errors' covariance, with the prior covariance of all rows."""
    rows = pd.concat([FITTED, few, asked])
    x = np.column_stack([np.ones(len(rows)), rows["x"]])
    sd = np.sqrt([FIT.variances["plot"], FIT.variances["plot[x]"]])
    rho = FIT.correlations["plot", "plot[x]"]
    prior = {
        "plot": x @ (np.outer(sd, sd) * [[1, rho], [rho, 1]]) @ x.T,
        "site": FIT.variances["site"],
    }
    known = new = 0
    for name, covariance in prior.items():
        levels = rows[name].to_numpy()
        own, fitted = covariance * (levels == levels[:, None]), np.isin(levels, FITTED[name])
        known, new = known + own * fitted, new + own * ~fitted
    noise = np.diag(FIT.sigma**2 / rows["w"].to_numpy())
    a, b, c = np.split(np.arange(len(rows)), np.cumsum([len(FITTED), len(few)]))
    inverse = np.linalg.inv((known + noise)[np.ix_(a, a)])
    beta = np.linalg.solve(x[a].T @ inverse @ x[a], x[a].T @ inverse)
    first = np.zeros((len(rows), len(rows)))
    first[:, a] = x @ beta + known[:, a] @ inverse @ (np.eye(len(a)) - x[a] @ beta)
    gain = new[np.ix_(c, b)] @ np.linalg.inv((new + noise)[np.ix_(b, b)])
    identity = np.eye(len(rows))
    predictor = first[c] + gain @ (identity - first)[b]
    miss = predictor - identity[c]
    covariance = miss @ (known + new) @ miss.T + predictor @ noise @ predictor.T
    return predictor @ rows["y"].to_numpy(), covariance


def test_calibration_is_the_dense_blup_with_its_error():
    before, calibrated, (mean, covariance) = FIT.predict(NEW), FIT.calibrate(FEW), dense()
    assert_allclose(calibrated.predict(NEW), mean, rtol=1e-9)
    assert_allclose(calibrated.interval(NEW)["se"] ** 2, np.diag(covariance), rtol=1e-8)
    total = sf.stand_total(calibrated, NEW.assign(one=1), plot="one", plot_area=1)
    assert_allclose(total.se**2, covariance.sum() + (FIT.sigma**2 / NEW["w"]).sum(), rtol=1e-8)
    draws = calibrated.simulate(NEW, kind="confidence", draws=40_000, seed=1)
    sd = np.sqrt(np.diag(covariance))
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.02
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(sd, sd)).max() < 0.03
    assert (FIT.predict(NEW) == before).all() and calibrated.coef == FIT.coef
    assert calibrated.interval(NEW, random=False) == FIT.interval(NEW, random=False)


def test_new_levels_that_cross_are_solved_together():
    """New plots lie partly at fitted sites and partly at new ones, which fitted plots reach too."""
    rng = np.random.default_rng(2)
    few = trees_in(rng.integers(20, 70, 90), rng).assign(x=lambda t: t["x"] / 2)
    few["site"] = np.where(few["plot"] < 38, 30, rng.choice([*range(9), 30, 31, 32], 90))
    asked = few[::4].assign(x=0.3)
    calibrated, (mean, covariance) = FIT.calibrate(few[:40]).calibrate(few[40:]), dense(few, asked)
    assert_allclose(calibrated.predict(asked), mean, rtol=1e-9)
    assert_allclose(calibrated.interval(asked)["se"] ** 2, np.diag(covariance), rtol=1e-8)


def test_many_new_plots_take_room_in_proportion_and_each_is_as_if_alone(tmp_path):
    rng, plot = np.random.default_rng(3), np.repeat(np.arange(10_000), 3)
    site, x = plot % 5000 // 5, np.tile([-1.0, 0.2, 1.0], 10_000)
    a, b = rng.normal(size=(2, 10_000))
    y = x + a[plot] + b[site] + rng.normal(size=len(x))
    trees = pd.DataFrame({"plot": plot, "site": site, "x": x, "y": y})
    fit, new = sf.fit("y ~ x + (1 | site) + (1 | plot)", trees[:15_000]), trees[15_000:]
    tracemalloc.start()
    calibrated = fit.calibrate(new)
    effects = calibrated.ranef("plot")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The new plots by their 1,000 fitted sites would be 40 MB.
    assert peak < 10e6
    calibrated.save(path := tmp_path / "model.sfm", rows=False)
    assert path.stat().st_size < 4e6
    whole = sf.load(path).interval(new)
    for place in 0, 2345, 4999:
        own = slice(3 * place, 3 * place + 3)
        alone = fit.calibrate(new[own])
        assert_allclose([x[own] for x in whole.values()], list(alone.interval(new[own]).values()))
        assert_allclose(effects["se"][5000 + place], alone.ranef("plot")["se"][-1])


def test_calibrating_twice_adds_trees():
    once, twice = FIT.calibrate(FEW), FIT.calibrate(FEW[:3]).calibrate(FEW[3:])
    assert_allclose(list(twice.interval(NEW).values()), list(once.interval(NEW).values()))


def test_ranef_lists_the_new_levels_as_a_textbook_has_them():
    fit, few = sf.fit("y ~ x + (1 | plot)", FITTED), FEW[FEW["plot"] == 100]
    effects, v = fit.calibrate(few).ranef("plot"), fit.variances["plot"]
    shrinkage, x = v / (v + fit.sigma**2 / 3), np.array([1, few["x"].mean()])
    assert effects["level"][-1] == "100" and effects.n == 39
    assert_allclose(
        effects["estimate"][-1], shrinkage * (few["y"].mean() - x @ list(fit.coef.values()))
    )
    assert_allclose(
        effects["se"][-1] ** 2, v * (1 - shrinkage) + shrinkage**2 * x @ fit.coef_cov @ x
    )


def test_components_and_random_curves_are_calibrated():
    trees = sf.datasets.simulated_trial(rows=900).to_pandas()
    left_out = trees["clone"] == trees["clone"][0]
    fit = sf.fit("stem + branch ~ s(d, k=8, by=clone, random=True)", trees[~left_out])
    inside = trees[left_out][fit.in_range(trees[left_out])]
    calibrated, rest = fit.calibrate(inside[:10]), inside[10:]
    parts = calibrated["stem"].predict(rest) + calibrated["branch"].predict(rest)
    assert_allclose(parts, calibrated.predict(rest))
    exact = calibrated["stem"].interval(rest)
    assert (exact["se"] < fit["stem"].interval(rest)["se"]).all()
    drawn = calibrated["stem"].interval(rest, method="monte_carlo", seed=1)
    assert_allclose(drawn["se"], exact["se"], rtol=0.03)


def test_trees_that_cannot_calibrate_are_named():
    with pytest.raises(sf.DataError, match="no new level"):
        FIT.calibrate(FITTED[:3])
    with pytest.warns(sf.DataWarning, match=r"1 of 8 trees .* only levels that were fitted"):
        FIT.calibrate(pd.concat([FEW, FITTED[:1]]))
    with pytest.warns(sf.DataWarning, match="1 of 7 rows have missing values"):
        FIT.calibrate(FEW.assign(y=FEW["y"].where(FEW.index > 0)))


@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
def test_three_trees_improve_a_left_out_plots_heights(real_data):
    trees = pd.read_csv(real_data("spati_scots_pine_plots.csv")).dropna(subset="h")
    rng, errors = np.random.default_rng(0), []
    for plot, own in trees.groupby("plot"):
        fit = sf.fit("log(h) ~ log(d) + (1 + log(d) | plot)", trees[trees["plot"] != plot])
        shuffled = own.iloc[rng.permutation(len(own))]
        few, rest = shuffled[:3], shuffled[3:]
        models = fit, fit.calibrate(few)
        errors.append([x.predict(rest, scale="original") - rest["h"] for x in models])
    plain, calibrated = np.sqrt(np.mean(np.square(np.hstack(errors)), axis=1))
    assert calibrated < 0.7 * plain
