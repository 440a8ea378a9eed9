"""Satterthwaite's degrees of freedom against the dense REML likelihood, differenced numerically."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import silvafit as sf
from silvafit._native import core

RNG = np.random.default_rng(3)
N = 90
SITE, WEEK = np.arange(N) % 6, RNG.choice([0, 1, 2, 3, 5, 6, 7, 9, 10, 11, 12, 14], N)
X, KIND = RNG.uniform(1, 4, N), np.array(["a", "b", "c"])[RNG.integers(0, 3, N)]
EFFECTS = RNG.normal(size=6)[SITE] + 0.8 * RNG.normal(size=6)[SITE] * X
EFFECTS += (np.sin(np.arange(15) / 1.5) + 0.7 * np.random.default_rng(1).normal(size=15))[WEEK]
T = {"site": SITE, "week": WEEK, "x": X, "kind": KIND, "plot": np.arange(N) // 15}
T["y"] = 20 + X + EFFECTS + 0.4 * X * RNG.normal(size=N)
NEW = {
    "site": np.array([0, 9, 9, 3]),
    "week": np.array([3, 4, 16, 8]),
    "x": np.array([1.5, 2.0, 3.0, 3.5]),
    "kind": np.array(["a", "b", "c", "a"]),
    "plot": np.zeros(4),
}
ALL = {name: np.concatenate([T[name], NEW[name]]) for name in NEW}
SAME, LAG = ALL["site"][:, None] == ALL["site"], np.abs(ALL["week"][:, None] - ALL["week"])
FIXED = np.column_stack([np.ones(N + 4), ALL["x"]])
ONES = np.ones(N + 4)

# The formula, its options, its parameters, and from those the effects' covariance and R's diagonal.
MODELS = {
    "intercept": (
        "(1 | site)",
        {},
        lambda f: [f.variances["site"], f.sigma**2],
        lambda p: (p[0] * SAME, p[1] * ONES),
    ),
    "slopes": (
        "(x | site)",
        {},
        lambda f: [*f.variances.values(), *f.correlations.values(), f.sigma**2],
        lambda p: (
            SAME * (FIXED @ [[p[0], (c := p[2] * np.sqrt(p[0] * p[1]))], [c, p[1]]] @ FIXED.T),
            p[3] * ONES,
        ),
    ),
    "ar1": (
        "(1 | site) + ar1(week)",
        {},
        lambda f: [*f.variances.values(), *f.correlations.values(), f.sigma**2],
        lambda p: (p[0] * SAME + p[1] * p[2] ** LAG, p[3] * ONES),
    ),
    "groups": (
        "(1 | site)",
        {"variance": sf.VarGroups("kind")},
        lambda f: [f.variances["site"], *np.square(list(f.variance.sd.values()))],
        lambda p: (p[0] * SAME, p[1:][np.searchsorted(["a", "b", "c"], ALL["kind"])]),
    ),
    "power": (
        "(1 | site)",
        {"variance": sf.VarPower("x")},
        lambda f: [f.variances["site"], f.sigma**2, f.variance.exponent],
        lambda p: (p[0] * SAME, p[1] * ALL["x"] ** (2 * p[2])),
    ),
}


def fitted(name, **options):
    return sf.fit(f"y ~ x + {MODELS[name][0]}", T, **MODELS[name][1], **options)


def dense(name, p):
    """−2 log L, the coefficients' covariance, and that of the new rows' errors with their R."""
    g, r = MODELS[name][3](p)
    inverse, x = np.linalg.inv(g[:N, :N] + np.diag(r[:N])), FIXED[:N]
    cov = np.linalg.inv(x.T @ inverse @ x)
    residuals = T["y"] - x @ cov @ x.T @ inverse @ T["y"]
    logs = np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(cov)[1]
    gain = g[N:, :N] @ inverse
    left = FIXED[N:] - gain @ x
    errors = g[N:, N:] - gain @ g[:N, N:] + left @ cov @ left.T
    return residuals @ inverse @ residuals - logs, cov, errors, r[N:]


def delta(name, fit, function):
    """A function of the parameters, and its variance by the delta method."""
    p = np.array(MODELS[name][2](fit))
    steps = np.diag(1e-3 * p)
    f = lambda q: dense(name, q)[0]  # noqa: E731
    hessian = [
        [f(p + a + b) - f(p + a - b) - f(p - a + b) + f(p - a - b) for a in steps] for b in steps
    ]
    slopes = np.array([function(p + a) - function(p - a) for a in steps])
    return function(p), 2 * np.sum(slopes * np.linalg.solve(hessian, slopes), axis=0)


def expected_df(name, fit, variance):
    value, spread = delta(name, fit, lambda p: variance(*dense(name, p)[1:]))
    return 2 * value**2 / spread


def assert_has_df(table, df):
    critical = (table["upper"] - table["estimate"]) / table["se"]
    assert_allclose(critical, stats.t.ppf(0.975, df), rtol=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_coefficients_and_rows(name):
    fit = fitted(name)
    assert not fit.boundary
    df = expected_df(name, fit, lambda cov, errors, r: np.diag(cov))
    assert_allclose(fit.summary().coefficients["df"], df, rtol=2e-3)
    assert fit.anova()["den_df"] == pytest.approx(df[1:], rel=2e-3)
    assert_has_df(fit.effect("x", NEW), df[1])
    assert_has_df(fit.interval(NEW), expected_df(name, fit, lambda _, errors, r: np.diag(errors)))
    df = expected_df(name, fit, lambda _, errors, r: np.diag(errors) + r)
    assert_has_df(fit.interval(NEW, kind="prediction"), df)
    assert_has_df(fit.times(2.0).interval(NEW, kind="prediction"), df)


@pytest.mark.parametrize("method", ["analytic", "monte_carlo"])
@pytest.mark.parametrize("name", MODELS)
def test_the_plots_of_a_stand(name, method):
    fit = fitted(name)
    trees = {x: np.tile(values, 2) for x, values in NEW.items()} | {"plot": np.repeat([1, 2], 4)}
    total = sf.stand_total(fit, trees, plot="plot", plot_area=1.0, method=method, seed=1)
    assert_has_df(total.plots, expected_df(name, fit, lambda _, errors, r: errors.sum() + r.sum()))
    if method == "analytic":
        df = expected_df(name, fit, lambda _, errors, r: errors.sum() + r.sum() / 2)
        assert total.df == pytest.approx(df, rel=2e-3)


@pytest.mark.parametrize("name", MODELS)
def test_held_variances_keep_their_errors(name):
    fit = fitted(name)
    expected = fit.interval(NEW, kind="prediction")["upper"]
    assert_allclose(fitted(name, hold=fit).interval(NEW, kind="prediction")["upper"], expected)


def test_a_simulated_interval_tends_to_the_analytic_one():
    fit = fitted("intercept")
    exact, drawn = fit.interval(NEW), fit.interval(NEW, method="monte_carlo", draws=400_000, seed=1)
    assert_allclose(drawn["upper"] - drawn["lower"], exact["upper"] - exact["lower"], rtol=0.02)


def test_a_ratio_of_variances():
    fit = fitted("ar1")
    value, variance = delta("ar1", fit, lambda p: 4 * p[0] / (p[0] + p[1] + p[3]))
    ratio = fit.variance_ratio("4*site/(site + `ar1(week)` + residual)", level=0.9)
    assert (ratio.estimate, ratio.se) == pytest.approx((value, np.sqrt(variance)), rel=1e-3)
    assert ratio.upper - ratio.estimate == pytest.approx(stats.norm.ppf(0.95) * ratio.se)
    value, variance = delta("ar1", fit, lambda p: p[3])
    assert fit.variance_ratio("residual").se == pytest.approx(np.sqrt(variance), rel=1e-3)
    with pytest.raises(
        sf.DataError, match=r"no variance 'plot'.*'site', 'ar1\(week\)', 'residual'"
    ):
        fit.variance_ratio("plot/residual")


@pytest.mark.parametrize("right", ["x", "s(x) + kind", "x + (1 | third)"])
def test_without_an_estimated_random_effect_they_are_n_less_edf(right):
    # The three thirds are alike, so their variance is zero.
    table = {x: np.tile(T[x], 3) for x in ("x", "y", "kind")} | {"third": np.arange(3 * N) // N}
    fit = sf.fit(f"y ~ {right}", table)
    assert_allclose(fit.anova()["den_df"], fit.n - fit.edf, rtol=1e-12)
    assert_has_df(fit.interval(table), fit.n - fit.edf)
    assert ("rests on only 3 levels" in repr(fit.summary())) == ("third" in right)


@pytest.mark.parametrize("name", ["slopes", "groups"])
def test_chunks_copies_and_files_without_rows_have_them_too(name, tmp_path):
    chunks = [{x: values[rows] for x, values in T.items()} for rows in (slice(40), slice(40, N))]
    fit = fitted(name)
    chunked = sf.fit(fit.formula, lambda: chunks, **MODELS[name][1])
    fit.save(tmp_path / "fit.sfm", rows=False)
    for other in pickle.loads(pickle.dumps(chunked)), sf.load(tmp_path / "fit.sfm"):
        assert_allclose(other.interval(NEW)["upper"], fit.interval(NEW)["upper"], rtol=1e-6)
        assert_allclose(other.anova()["den_df"], fit.anova()["den_df"], rtol=1e-5)


def test_a_fit_by_reflections_has_them_too(monkeypatch):
    expected = fitted("groups").interval(NEW)["upper"]
    monkeypatch.setattr("silvafit._engine._solve._HOPELESS_INFLATION", 0)
    assert_allclose(fitted("groups").interval(NEW)["upper"], expected, rtol=1e-6)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_interpolated_critical_values(level):
    df = np.array([0.7, 1, 1.3, 2.9, 7.7, 31.5, 400.1, 1e5, 3e7, np.inf])
    assert_allclose(core.t_criticals(level, df), stats.t.isf((1 - level) / 2, df), rtol=1e-9)


@pytest.mark.parametrize("means", [2, 5, 60])
def test_the_studentized_range(means):
    q, df = np.array([0.5, 3.0, 9.0, 5.5, 4.0]), np.array([1.0, 2.7, 6.2, 45.0, 3000.0])
    tails = core.studentized_range_tails(q, means, df)
    assert_allclose(tails, stats.studentized_range.sf(q, means, df), rtol=1e-7)
    critical = core.studentized_range_criticals(0.95, means, df)
    assert_allclose(stats.studentized_range.sf(critical, means, df), 0.05, rtol=1e-7)
    far = core.studentized_range_tails(np.array([30.0]), 2, np.array([100.0]))
    assert far == pytest.approx(2 * stats.t.sf(30 / np.sqrt(2), 100), rel=1e-8, abs=0)


@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
@pytest.mark.parametrize(
    "right", ["te(x, week, k=20)", "s(x, by=kind, contrast='sum')", "I(x + 1e6) + I((x + 1e6)^2)"]
)
def test_a_low_rank_update_gives_what_the_neighbours_factors_do(right):
    fit = sf.fit(f"y ~ {right} + (1 | site)", T)
    variances = np.square([x.interval(NEW)["se"] for x in (fit, *fit._neighbours())])
    assert variances.shape == (3, 4)
    assert_has_df(fit.interval(NEW), fit._satterthwaite(variances.T))
