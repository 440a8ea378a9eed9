import numpy as np
import pytest
from numpy.testing import assert_allclose

import silvafit as sf
from plots.drawn import bands, key, points
from silvafit import plots

stats = pytest.importorskip("scipy.stats")


def test_an_equation_is_the_textbook_regression(allometry, trees):
    (ax,) = plots.equation(allometry, log=True, level=0.9).axes
    x, y = ax.lines[0].get_data()
    design = np.column_stack([np.ones(60), np.log(trees["d"])])
    coef, (squares,), *_ = np.linalg.lstsq(design, np.log(trees["mass"]), rcond=None)
    grid, s2, t = np.column_stack([np.ones(len(x)), np.log(x)]), squares / 58, stats.t.ppf(0.95, 58)
    mean, leverage = grid @ coef, (grid @ np.linalg.inv(design.T @ design) * grid).sum(axis=1)
    signs = np.array([[-1], [1]])
    prediction, confidence = bands(ax)
    assert_allclose(y, np.exp(mean + s2 / 2))
    assert_allclose(confidence[1:], np.exp(mean + s2 / 2 + signs * t * np.sqrt(s2 * leverage)))
    assert_allclose(prediction[1:], np.exp(mean + signs * t * np.sqrt(s2 * (1 + leverage))))
    assert_allclose(points(ax)[0], [trees["d"], trees["mass"]])
    assert (x[0], x[-1]) == (trees["d"].min(), trees["d"].max())
    assert key(ax) == ["90% prediction", "90% confidence"]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("d", "mass", "log")


def test_the_model_scale_shows_the_left_side(allometry, trees):
    (ax,) = plots.equation(allometry, data=trees, scale="model").axes
    assert_allclose(points(ax)[0][1], np.log(trees["mass"]))
    assert ax.get_ylabel() == "log(mass)"


def test_another_input_follows_its_trend_unless_it_is_held(trees):
    model = sf.Equation("mass ~ a*d^2*h", {"a": 0.05})
    (ax,) = plots.equation(model, "d", trees).axes
    x, y = ax.lines[0].get_data()
    assert_allclose(y, 0.05 * x**2 * 2 * x**0.6)
    assert (ax.get_title(), bands(ax)) == ("h follows d", [])
    (ax,) = plots.equation(model, "d", trees, at={"h": 12}).axes
    assert_allclose(ax.lines[0].get_ydata(), 0.05 * x**2 * 12)
    assert ax.get_title() == "h = 12"


def test_a_published_equation_spans_its_valid_range():
    model = sf.Equation("mass ~ a*d^2*h", {"a": 0.05}, valid={"d": (5, 90)})
    (ax,) = plots.equation(model, at={"h": 20}).axes
    x, y = ax.lines[0].get_data()
    assert (x[0], x[-1], points(ax)) == (5, 90, [])
    assert_allclose(y, x**2)
    with pytest.raises(ValueError, match="a value of 'h' in at="):
        plots.equation(model)


def test_a_chain_fills_its_own_input(trees):
    height = sf.Equation("h ~ c*sqrt(d)", {"c": 3.0})
    chain = sf.chain(height, sf.Equation("mass ~ a*d^2*h", {"a": 0.05}))
    x, y = plots.equation(chain, "d", {"d": trees["d"]}).axes[0].lines[0].get_data()
    assert_allclose(y, 0.15 * x**2.5)


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.filterwarnings("ignore:.* was never negative")
def test_the_prediction_band_follows_the_weights(trees, as_array):
    fit = sf.fit("mass ~ I(d^2)", trees, weights=trees["d"] ** -4.0 if as_array else "1/h^(4/0.6)")
    x, lower, upper = bands(plots.equation(fit, bands="prediction").axes[0])[0]
    same = sf.fit("mass ~ I(d^2)", trees, weights="1/d^4").interval({"d": x}, kind="prediction")
    assert_allclose([lower, upper], [same["lower"], same["upper"]], rtol=1e-6)


def test_a_band_that_reaches_zero_runs_off_a_log_axis(trees):
    fit = sf.fit_nonlinear("mass ~ a*d^b", trees)
    (ax,) = plots.equation(fit, bands="prediction", log=True).axes
    x, lower, _ = bands(ax)[0]
    true = fit.interval({"d": x}, kind="prediction")["lower"]
    assert true.min() < 0
    assert_allclose(lower, np.maximum(true, ax.get_ylim()[0]))


def test_points_that_a_log_axis_hides_are_counted():
    with pytest.warns(sf.DataWarning, match="at or below zero: 2 here"):
        plots.measurements({"d": [1, 2, 3], "m": [0, -1, 3]}, "m", "d", log=True)


def test_curves_of_two_models_for_two_levels(by_clone, trial):
    models = {"own": by_clone, "one": sf.fit("stem + branch ~ clone + s(d, k=8)", trial)}
    (ax,) = plots.curves(models, "d", by="clone", levels=["verde", "MC"]).axes
    assert key(ax) == ["verde, own", "MC, own", "verde, one", "MC, one"]
    for line, band, name in zip(ax.lines, bands(ax), key(ax), strict=True):
        (clone, model), (x, y) = name.split(", "), line.get_data()
        want = models[model].interval({"d": x, "clone": clone}, random=False)
        assert_allclose([y, *band[1:]], [want["estimate"], want["lower"], want["upper"]])
        assert x[-1] == trial["d"][trial["clone"] == clone].max()
    assert [line.get_linestyle() for line in ax.lines] == ["-", "-", "--", "--"]


def test_a_fit_lends_its_rows_to_an_equation(allometry):
    models = {"local": allometry, "book": sf.Equation("mass ~ a*d^2", {"a": 0.5})}
    local, book = plots.curves(models).axes[0].lines
    assert_allclose(book.get_ydata(), 0.5 * local.get_xdata() ** 2)


def test_a_named_group_gets_its_blup_and_the_others_none(trial):
    shifted = {**trial, "y": trial["total"] + (trial["site"] == "S2") + (trial["block"] == "B1")}
    fit = sf.fit("y ~ clone + I(d^2) + (1 | site) + (1 | factor(block))", shifted)
    axes = plots.curves(fit, by="site", at={"clone": "MC"}, split=True).axes
    blups = fit.ranef("site")
    assert np.abs(blups["estimate"]).max() > 1e-3
    for ax, site, blup in zip(axes, blups["level"], blups["estimate"], strict=True):
        x, y = ax.lines[0].get_data()
        assert_allclose(y, fit.predict({"d": x, "clone": "MC"}, random=False) + blup)
        assert (ax.get_title(), points(ax)[0].shape) == (f"site = {site}", (2, 20))


@pytest.mark.filterwarnings("ignore:.* was never negative")
def test_a_switch_chooses_rows_as_a_label_does(trees):
    fit = sf.fit("mass ~ I(d^2)*wet", {**trees, "wet": np.arange(60) % 2})
    (ax,) = plots.equation(fit, at={"wet": 1}).axes
    x, y = ax.lines[0].get_data()
    assert_allclose(y, fit.predict({"d": x, "wet": 1}))
    assert_allclose(points(ax)[0][0], trees["d"][1::2])


def test_the_components_add_up_to_the_total(by_clone, trial):
    (ax,) = plots.components(by_clone, at={"clone": "Unal"}).axes
    (x, total), (_, stem), (_, branch) = (line.get_data() for line in ax.lines)
    assert key(ax) == ["stem + branch", "stem", "branch"]
    assert_allclose(stem + branch, total)
    assert_allclose(branch, by_clone["branch"].predict({"d": x, "clone": "Unal"}, random=False))
    assert_allclose(points(ax)[1][1], trial["stem"][trial["clone"] == "Unal"])


def test_measurements_have_a_panel_for_each_pair(trial):
    axes = plots.measurements(trial, ["stem + branch", "stem"], ["d", "h"], by="site").axes
    rows = trial["site"] == "S2"
    assert [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes[1:3]] == [
        ("d", "stem"),
        ("h", "stem + branch"),
    ]
    assert_allclose(points(axes[2])[1], [trial["h"][rows], trial["total"][rows]], atol=1e-12)
    assert key(axes[0]) == ["S1", "S2", "S3"]
