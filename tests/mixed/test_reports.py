"""Partial effects, the summary and its tests, and how results are handed out."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import silvafit as sf
from oracle.cases import CASES, TREES
from oracle.solution import Solution

N = len(TREES["y"])


@pytest.mark.parametrize(
    "right_side",
    [
        "clone*x + s(d) + te(h, doy, k=4) + (1 + x | site)",
        "clone + psanova(d, h, k=8, ki=5, by=clone) + (1 | site/block)",
        "clone + s(d, by=clone, contrast='sum') + s(h, by=x)",
        "clone + s(d, by=clone, reference='MC') + s(h) + ti(d, h, k=4, by=clone)",
        "s(d, by=clone, random=True)",
    ],
)
def test_the_effects_and_the_intercept_add_up_to_the_fit(right_side):
    fit = sf.fit(f"y ~ {right_side}", TREES)
    effects = [fit.effect(term, TREES)["estimate"] for term in list(fit.term_edf)[1:]]
    np.testing.assert_allclose(fit.coef["Intercept"] + sum(effects), fit.fitted, atol=1e-9)


def test_each_level_s_curve_sums_to_zero_and_has_the_dense_standard_error():
    case = CASES["s by"]
    fit = sf.fit(f"y ~ {case.right_side}", TREES)
    ratios = {name: variance / fit.sigma**2 for name, variance in fit.variances.items()}
    dense = Solution(case.design, TREES["y"], ratios)
    own = np.array([block.term == "s(d, by=clone)" for block in dense.owners])
    rows = np.hstack([case.design.X, case.design.Z]) * own
    for clone in np.unique(TREES["clone"]):
        rows[TREES["clone"] == clone] -= rows[TREES["clone"] == clone].mean(axis=0)
    effect = fit.effect("s(d,by=clone)", TREES, level=0.9)
    np.testing.assert_allclose(effect["estimate"], rows @ dense.theta, atol=1e-9)
    np.testing.assert_allclose(
        effect["se"], np.linalg.norm(rows @ dense.cov_root, axis=1), rtol=1e-8
    )
    half = stats.t.ppf(0.95, N - dense.edf) * effect["se"]
    np.testing.assert_allclose(effect["upper"], effect["estimate"] + half)


def test_deviations_sum_to_zero_at_every_point_of_the_grid():
    fit = sf.fit("y ~ clone + s(log(d), by=clone, contrast='sum')", TREES)
    grid = fit.effect("s(log(d), by=clone)")
    assert list(grid) == ["clone", "log(d)", "estimate", "se", "lower", "upper"]
    curves = grid["estimate"].reshape(len(set(TREES["clone"])), 100)
    assert np.abs(curves).max() > 0.01
    np.testing.assert_allclose(curves.sum(axis=0), 0, atol=1e-10)
    again = fit.effect(
        "s(log(d), by=clone)", {"clone": grid["clone"][1:99], "d": np.exp(grid["log(d)"][1:99])}
    )
    np.testing.assert_allclose(again["se"], grid["se"][1:99])


def test_a_factor_s_effect_is_its_coefficients():
    fit = sf.fit("y ~ clone + s(d, by=clone)", TREES)
    effect = fit.effect("clone")
    names = [f"clone[{level}]" for level in effect["clone"][1:]]
    np.testing.assert_allclose(effect["estimate"], [0, *(fit.coef[name] for name in names)])
    np.testing.assert_allclose(effect["se"], [0, *(fit.coef_se[name] for name in names)])


def test_the_test_of_a_fixed_term_is_the_f_test_of_dropping_it():
    full, reduced = sf.fit("y ~ d + clone", TREES), sf.fit("y ~ d", TREES)
    df = full.edf - reduced.edf
    f = (
        (reduced.residuals @ reduced.residuals - full.residuals @ full.residuals)
        / df
        / full.sigma**2
    )
    summary = full.summary()
    assert summary.terms["F"][1] == pytest.approx(f)
    assert summary.terms["p"][1] == pytest.approx(stats.f.sf(f, df, N - full.edf))
    assert summary.coefficients["p"][1] == pytest.approx(summary.terms["p"][0])


def test_the_test_of_a_smooth_holds_its_level_and_has_power():
    rng = np.random.default_rng(5)
    p = []
    for _ in range(300):
        x, z = rng.random((2, 120))
        table = {"x": x, "z": z, "y": 0.8 * np.cos(2 * np.pi * x) + rng.normal(size=120)}
        p.append(sf.fit("y ~ s(x, k=10) + s(z, k=10)", table).summary().terms["p"])
    power, size = np.mean(np.array(p) < 0.05, axis=0)
    assert power > 0.95
    assert 0.02 < size < 0.09


def test_the_summary_shows_every_name():
    fit = sf.fit("y + other ~ clone + psanova(d, h) + (1 + x | site)", TREES)["other"]
    text = str(fit.summary())
    for name in *fit.coef, *fit.variances, "Response: other", f"sigma {fit.sigma:.5g}":
        assert name in text


def test_names_forgive_spacing_and_list_the_choices():
    fit = sf.fit("y ~ s(d) + (1 + I(x^2) | site)", TREES)
    assert fit.variances["site[ I(x ** 2) ]"] == fit.variances["site[I(x^2)]"]
    assert fit.correlations["site[I(x^2)]", "site"] == fit.correlations["site", "site[I(x^2)]"]
    for ask in fit.ranef, fit.effect, fit.variances.__getitem__:
        with pytest.raises(KeyError, match="Did you mean site"):
            ask("sites")
    with pytest.raises(KeyError, match="The names are: 'y'"):
        fit["stem"]


def test_a_fit_does_not_change_with_its_table_or_its_results():
    table = {name: values.copy() for name, values in TREES.items()}
    fit, twin = (sf.fit("y ~ s(d) + offset(x)", t, weights="w") for t in (table, TREES))
    for name in "y", "d", "x", "w":
        table[name][:] = 1
    assert (fit.r2_adjusted, fit.aic, fit.coef) == (twin.r2_adjusted, twin.aic, twin.coef)
    np.testing.assert_array_equal(fit.residuals, twin.residuals)
    with pytest.raises(ValueError, match="read-only"):
        fit.fitted[0] = 0
    with pytest.raises(TypeError, match="read-only"):
        fit.coef["Intercept"] = 0


def test_the_demonstration_compares_four_models():
    command = [sys.executable, "-W", "error", "-m", "silvafit"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    aic = [float(line.split()[-7]) for line in lines if line[:1].isdigit()]
    assert len(aic) == 4
    assert aic == sorted(aic, reverse=True)
    assert float(lines[-2].split()[-2]) < 1e-8
    assert sf.build_info()["kernel"] in lines[-1]
