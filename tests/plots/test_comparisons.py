"""Means and differences against least squares by NumPy, and against `predict`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import silvafit as sf
from plots.drawn import bands, key
from silvafit import plots

RNG = np.random.default_rng(5)
G, SITE = np.repeat(list("abc"), 40), np.tile(list("uv"), 60)
X = RNG.uniform(0, 10, 120) + 3 * (G == "b")
DATA = {"g": G, "site": SITE, "x": X, "y": (1 + (G == "b")) * X + (G == "c") + RNG.normal(size=120)}
LINES = sf.fit("y ~ g*x", DATA)


def least_squares(x, **weights):
    """A combination of the levels' lines at x, with its se. There are 114 degrees of freedom."""
    design = np.column_stack([(level == G) * X**power for level in "abc" for power in (0, 1)])
    coef, (squares,), *_ = np.linalg.lstsq(design, DATA["y"], rcond=None)
    k = np.column_stack([weights.get(level, 0) * x**power for level in "abc" for power in (0, 1)])
    return k @ coef, np.sqrt(squares / 114 * (k @ np.linalg.inv(design.T @ design) * k).sum(axis=1))


def names(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def test_means_have_a_panel_for_each_block():
    axes = plots.means(LINES, "g", at={"x": [4, 8.5]}, level=0.9, sort=True).axes
    assert [ax.get_title() for ax in axes] == ["x = 4", "x = 8.5"]
    for ax, x in zip(axes, (4, 8.5), strict=True):
        assert names(ax) == ["b", "c", "a"] and len(ax.lines) == 1
        mean, se = np.hstack([least_squares(np.array([x]), **{g: 1}) for g in "bca"])
        assert_allclose(ax.lines[0].get_xdata(), mean)
        ends = np.array(ax.collections[0].get_segments())[:, :, 0]
        assert_allclose(ends, mean[:, None] + np.outer(se, stats.t.ppf([0.05, 0.95], 114)))


def test_means_by_a_factor_of_crossed_factors_and_with_an_empty_cell():
    fit = sf.fit("y ~ g*site + x", DATA)
    assert [x.get_title() for x in fit.plot("means", "g", by="site").axes] == [
        "site = u",
        "site = v",
    ]
    assert names(plots.means(fit, "g:site").axes[0])[:3] == ["a:u", "a:v", "b:u"]
    kept = (G != "c") | (SITE == "u")
    with pytest.warns(sf.DataWarning):
        (ax,) = plots.means(sf.fit("y ~ g*site", {x: v[kept] for x, v in DATA.items()}), "g").axes
    assert names(ax) == list("abc")
    assert np.isnan(ax.lines[0].get_xdata()).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("options", "titles", "critical"),
    [
        ({"levels": ["b", "a"]}, ["b − a"], stats.t.ppf(0.975, 114)),
        ({"levels": "b", "against": "c"}, ["b − c"], stats.t.ppf(0.975, 114)),
        (
            {"against": "a", "adjust": "none", "level": 0.8},
            ["b − a", "c − a"],
            stats.t.ppf(0.9, 114),
        ),
        ({}, ["a − b", "a − c", "b − c"], stats.studentized_range.ppf(0.95, 3, 114) / 2**0.5),
    ],
)
def test_a_difference_has_its_band_where_both_levels_have_rows(options, titles, critical):
    axes = plots.difference(LINES, "g", **options).axes
    assert [ax.get_title() for ax in axes] == titles
    for ax, (first, second) in zip(axes, (x.split(" − ") for x in titles), strict=True):
        x, y = ax.lines[0].get_data()
        mean, se = least_squares(x, **{first: 1, second: -1})
        assert_allclose(y, mean, atol=1e-9)
        assert_allclose(
            (bands(ax)[0][1:] - mean) / se, np.outer([-1, 1], critical + 0 * x), rtol=1e-5
        )
        assert x[0] <= max(X[g == G].min() for g in (first, second)) < x[1]
        assert x[-2] < min(X[g == G].max() for g in (first, second)) <= x[-1]


def test_a_difference_takes_its_grid_and_blocks():
    fit = sf.fit("y ~ g*x*site", DATA)
    axes = fit.plot("difference", "g", levels=["a", "c"], by="site", at={"x": [8, 4, 6]}).axes
    for ax, site in zip(axes, "uv", strict=True):
        assert ax.get_title() == f"a − c, site = {site}"
        a, c = (fit.predict({"g": g, "site": site, "x": [4, 6, 8]}) for g in "ac")
        assert_allclose(ax.lines[0].get_data(), [[4, 6, 8], a - c])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.means(LINES, "x"), "no fixed factor 'x'.*'g'"),
        (lambda: plots.difference(LINES, "g", "d"), "no numeric input 'd'.*'x'"),
        (lambda: plots.difference(LINES, "g", levels=["a", "z"]), "no level 'z'.*'a', 'b', 'c'"),
        (lambda: plots.difference(LINES, "g", levels="a"), "nothing to compare"),
        (lambda: plots.difference(sf.fit("y ~ g", DATA), "g"), "no numeric input"),
    ],
)
def test_refusals_open_no_figure(call, message, pyplot):
    with pytest.raises(ValueError, match=message):
        call()
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize("covariate", ["x", "log(x + 1)"])
def test_a_reference_shows_the_deviations_with_their_heights(covariate):
    fit = sf.fit(f'y ~ s({covariate}, k=6, by=g, reference="b")', DATA)
    (ax,) = fit.plot().axes
    assert key(ax) == ["a", "c"] and len(bands(ax)) == 2 and ax.get_title() == "g − b"
    for line, level in zip(ax.lines, "ac", strict=False):
        x, y = line.get_data()
        assert_allclose(y, fit.predict({"g": level, "x": x}) - fit.predict({"g": "b", "x": x}))
    assert [x.get_title() for x in fit.plot(split=True).axes] == ["g = b", "a − b", "c − b"]
    assert key(fit.plot(deviations=False).axes[0]) == key(plots.effect(fit).axes[0]) == list("abc")


def test_deviations_need_no_value_for_a_date():
    data = DATA | {"date": np.datetime64("2020-01-01") + np.arange(120) % 50}
    fit = sf.fit('y ~ s(x, k=6, by=g, reference="b") + yday(date)', data)
    x, y = fit.plot().axes[0].lines[0].get_data()
    a, b = (fit.predict({"g": g, "x": x, "date": "2020-01-09"}) for g in "ab")
    assert_allclose(y, a - b)


def test_many_deviations_get_a_panel_each_unless_axes_are_given(trial, pyplot):
    fit = sf.fit('stem ~ clone + s(d, k=6, by=clone, reference="I214") + s(h, k=5)', trial)
    assert [len(bands(ax)) for ax in fit.plot().axes] == [1] * 10
    assert len(key(fit.plot(ax=pyplot.subplots(1, 2)[1]).axes[0])) == 8


def test_a_surfaces_deviations_are_contours(monkeypatch):
    from silvafit.plots import _effects

    data = DATA | {"z": np.random.default_rng(1).uniform(size=120)}
    fit, seen = sf.fit('y ~ te(x, z, k=4, by=g, reference="a")', data), []
    monkeypatch.setattr(_effects, "contours", lambda ax, relief, limits: seen.append(relief))
    fit.plot()
    assert [x.title for x in seen] == ["g = a", "b − a", "c − a"]
    drawn = ~np.isnan(seen[1].z)
    x, z = (grid[drawn] for grid in np.meshgrid(seen[1].x, seen[1].y))
    b, a = (fit.predict({"g": g, "x": x, "z": z}) for g in "ba")
    assert_allclose(seen[1].z[drawn], b - a, atol=1e-9)
