"""Profile intervals against a dense likelihood that SciPy maximises, and against closed forms."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.linalg import cho_factor, cho_solve

import silvafit as sf
from oracle.trees import split_plot_trial, take

TRIAL = split_plot_trial(share=0.4)
N = len(TRIAL["y"])
TRIAL |= {"week": np.arange(N) % 13, "far": TRIAL["x"] + 30}
TRIAL["weekly"] = TRIAL["y"] + 4 * np.sin(1.7 * TRIAL["week"])
TRIAL["bark"] = TRIAL["y"] / 4 + np.random.default_rng(0).normal(0, 0.1, N)
X = np.column_stack([np.ones(N), TRIAL["x"]])
SITE, PLOT = (TRIAL[x][:, None] == TRIAL[x] for x in ("site", "plot"))


def deviance(y, covariance, method):
    factor = cho_factor(covariance)
    information = X.T @ cho_solve(factor, X)
    errors = y - X @ np.linalg.solve(information, X.T @ cho_solve(factor, y))
    restricted = np.linalg.slogdet(information)[1] if method == "REML" else 0
    return 2 * np.log(factor[0].diagonal()).sum() + errors @ cho_solve(factor, errors) + restricted


def slopes(a, b, sigma, angle):
    x = TRIAL["x"]
    mixed = a * b * np.sin(angle) * np.add.outer(x, x)
    return SITE * (a**2 + mixed + b**2 * np.outer(x, x)) + sigma**2 * np.eye(N)


def nested(site, plot, sigma):
    return site**2 * SITE + plot**2 * (SITE & PLOT) + np.diag(sigma**2 / TRIAL["w"])


def series(sd, sigma, angle):
    lags = np.abs(np.subtract.outer(TRIAL["week"], TRIAL["week"]))
    return sd**2 * np.sin(angle) ** lags + sigma**2 * np.eye(N)


def grouped(site, sigma, other):
    return site**2 * SITE + np.diag(np.where(TRIAL["fertiliser"] == "none", sigma, 1 + other) ** 2)


# Each V takes the standard deviations in the table's order, and then so many more parameters.
CASES = {
    "nested": ("y ~ x + (1 | site/plot)", {"weights": "w"}, nested, 0),
    "slopes": ("y ~ x + (x | site)", {}, slopes, 1),
    "ar1": ("weekly ~ x + ar1(week)", {}, series, 1),
    "groups": ("y ~ x + (1 | site)", {"variance": sf.VarGroups("fertiliser")}, grouped, 1),
}


def least(function, start):
    return optimize.minimize(function, start, method="BFGS", options={"gtol": 1e-3}).fun


@pytest.mark.parametrize(
    ("name", "method", "level"), [*((x, "REML", 0.95) for x in CASES), ("slopes", "ML", 0.8)]
)
def test_the_deviance_rises_by_the_quantile_at_each_bound(name, method, level):
    formula, options, covariance, others = CASES[name]
    table = sf.fit(formula, TRIAL, method=method, **options).variance_intervals(level)
    y = TRIAL[formula.split()[0]]
    start = np.append(np.sqrt(table["estimate"]), [0.3] * others)
    best = least(lambda x: deviance(y, covariance(*x), method), start)

    def rise(place, variance):
        def held(x):
            return deviance(y, covariance(*np.insert(x, place, np.sqrt(variance))), method)

        return least(held, np.delete(start, place)) - best

    quantile = stats.chi2.ppf(level, 1)
    for place, bounds in enumerate(zip(table["lower"], table["upper"], strict=True)):
        assert bounds[0] <= table["estimate"][place] < bounds[1]
        for bound in bounds:
            if bound == 0:
                assert rise(place, 0) < quantile
            else:
                assert rise(place, bound) == pytest.approx(quantile, abs=2e-3)


@pytest.mark.parametrize("rows", [3, 40, 20_000])
def test_a_regressions_residual_has_the_closed_form(rows):
    y = np.random.default_rng(0).normal(size=rows)
    table = sf.fit("y ~ 1", {"y": y}).variance_intervals()
    assert list(table["term"]) == ["residual"]
    for bound in (table["lower"][0], table["upper"][0]):
        ratio = y.var(ddof=1) / bound
        assert (rows - 1) * (ratio - 1 - np.log(ratio)) == pytest.approx(3.84146, rel=1e-4)
    assert table["lower"][0] < y.var(ddof=1) < table["upper"][0]


def bounds_of(fit):
    table = fit.variance_intervals()
    return np.column_stack([table["lower"], table["upper"]])


def test_a_variance_of_zero_has_an_upper_bound():
    y = np.random.default_rng(0).normal(size=(6, 10))
    y -= 0.7 * y.mean(axis=1, keepdims=True)
    fit = sf.fit("y ~ (1 | site)", {"y": y.ravel(), "site": np.repeat(list("abcdef"), 10)})
    (lower, upper), _ = bounds_of(fit)
    between, within = 10 * 5 * y.mean(axis=1).var(ddof=1), 9 * y.var(axis=1, ddof=1).sum()

    def profile(site):
        def balanced(log_residual):
            of_mean = np.exp(log_residual) + 10 * site
            of_rows = 54 * log_residual + within / np.exp(log_residual)
            return 5 * np.log(of_mean) + between / of_mean + of_rows

        return optimize.minimize_scalar(balanced).fun

    assert fit.boundary == ["site"] and lower == 0
    assert profile(upper) - profile(0) == pytest.approx(3.84146, rel=1e-4)


def test_a_variance_that_the_fixed_effects_hold_is_unbounded():
    with pytest.warns(sf.DataWarning, match="already hold"):
        fit = sf.fit("y ~ site + (1 | site)", TRIAL)
    assert bounds_of(fit)[0].tolist() == [0, np.inf]


def test_a_series_that_may_be_a_random_walk_is_unbounded_under_reml():
    """The intercept takes up its level, whose variance only ML still pays for."""
    reml, ml = (bounds_of(sf.fit("y ~ x + ar1(week)", TRIAL, method=x)) for x in ("REML", "ML"))
    assert reml[0, 1] == np.inf and ml[0, 1] < TRIAL["y"].var()


def test_a_profile_that_is_lost_in_rounding_warns():
    site = np.repeat(np.arange(8), 5)
    y = np.sin(site) + 1e-8 * np.cos(np.arange(40) ** 2)
    fit = sf.fit("y ~ (1 | site)", {"y": y, "site": site})
    with pytest.warns(sf.ConvergenceWarning, match="profile likelihood of 'site'"):
        assert np.isnan(bounds_of(fit)[0]).any()


def test_a_slopes_interval_does_not_depend_on_its_origin():
    near, far = (bounds_of(sf.fit(f"y ~ {x} + ({x} | site)", TRIAL)) for x in ("x", "far"))
    np.testing.assert_allclose(far[1:], near[1:], rtol=1e-3)


def test_units_and_offsets():
    plain = bounds_of(sf.fit("y ~ x + (1 | site)", TRIAL))
    moved = TRIAL | {"y": 1e3 + 1e-5 * TRIAL["y"] + TRIAL["w"]}
    found = bounds_of(sf.fit("y ~ x + offset(w) + (1 | site)", moved))
    np.testing.assert_allclose(found, 1e-10 * plain, rtol=1e-3)


@pytest.mark.parametrize("weights", [{"bark": 1}, {"y": 0.5, "bark": 2}, {"y": 1, "bark": 1}])
def test_a_combination_has_the_intervals_of_its_own_fit(weights):
    right = "s(x, k=6) + (1 | site/plot)"
    fit = sf.fit(f"y + bark ~ {right}", TRIAL).combine(weights)
    alone = sf.fit(f"z ~ {right}", TRIAL | {"z": sum(w * TRIAL[x] for x, w in weights.items())})
    table = fit.variance_intervals()
    assert list(table["term"]) == ["site", "site:plot", "residual"]
    expected = [fit.variances["site"], fit.variances["site:plot"], fit.sigma**2]
    np.testing.assert_allclose(table["estimate"], expected)
    np.testing.assert_allclose(bounds_of(fit), bounds_of(alone), rtol=1e-3)


def test_a_component_that_the_totals_ratios_do_not_suit_warns():
    noise = np.random.default_rng(0).normal(0, 0.1, N)
    fit = sf.fit("y + noise ~ x + (1 | site)", TRIAL | {"noise": noise})
    with pytest.warns(sf.DataWarning, match="'site' lies outside its interval"):
        fit["noise"].variance_intervals()


def test_a_power_of_the_variance_counts_as_known():
    fit = sf.fit("y ~ x + (1 | site)", TRIAL, variance=sf.VarPower("w"))
    weights = np.square(fit.sigma / fit.residual_sd(TRIAL))
    known = sf.fit("y ~ x + (1 | site)", TRIAL, weights=weights)
    np.testing.assert_allclose(bounds_of(fit), bounds_of(known), rtol=1e-3)


def test_a_saved_fit_needs_its_rows(tmp_path):
    fit = sf.fit("y ~ x + (x | site)", TRIAL, variance=sf.VarGroups("fertiliser"))
    fit.save(tmp_path / "with.sfm", rows=True)
    fit.save(tmp_path / "without.sfm", rows=False)
    np.testing.assert_allclose(bounds_of(sf.load(tmp_path / "with.sfm")), bounds_of(fit), rtol=1e-6)
    with pytest.raises(ValueError, match="rows"):
        sf.load(tmp_path / "without.sfm").variance_intervals()


@pytest.mark.parametrize("level", [0, 1, 95, "0.95", np.nan])
def test_a_bad_level_is_refused(level):
    with pytest.raises(ValueError, match="level must lie between 0 and 1"):
        sf.fit("y ~ x", take(TRIAL, slice(10))).variance_intervals(level)
