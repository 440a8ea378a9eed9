import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import silvafit as sf
from plots.drawn import bands, key, points
from silvafit import plots
from stand.forest import remeasured

GRADES = ["FAS", "Sel", "1C", "2C", "3C"]


def test_predicted_against_observed_by_model_and_component(common, by_clone, trial):
    models, rows = {"a": common, "b": by_clone}, trial["clone"] == "AF2"
    axes = plots.predicted(models, by="clone", levels="AF2", components=True).axes
    assert_allclose(points(axes[5])[0], [trial["branch"][rows], by_clone["branch"].fitted[rows]])
    assert (axes[5].get_title(), axes[5].get_xlabel()) == ("b, clone = AF2", "observed branch")
    assert_array_equal(*axes[5].lines[0].get_data())


def test_predictions_are_on_the_original_scale(allometry, trees):
    validated = sf.cross_validate(allometry, trees)
    own, left_out = plots.predicted({"fit": allometry, "folds": validated}).axes
    mean = np.exp(allometry.fitted + allometry.sigma**2 / 2)
    assert_allclose(points(own)[0], [trees["mass"], mean])
    assert_allclose(points(left_out)[0], [trees["mass"], validated.predictions])


def test_diagnostics_are_those_of_the_hat_matrix(allometry, trees):
    stats = pytest.importorskip("scipy.stats")
    design, y = np.column_stack([np.ones(60), np.log(trees["d"])]), np.log(trees["mass"])
    hat = design @ np.linalg.pinv(design)
    e, h = y - hat @ y, np.diag(hat)
    r = e / np.sqrt((1 - h) * (e @ e - e**2 / (1 - h)) / 57)
    normal = stats.norm.ppf((np.arange(60) + 0.5) / 60)
    wanted = [hat @ y, r], [normal, np.sort(r)], [hat @ y, np.sqrt(np.abs(r))], [h, r]
    for ax, want in zip(plots.diagnostics(allometry).axes, wanted, strict=True):
        assert_allclose(points(ax)[0], want)
    assert_allclose(points(plots.quantiles(allometry).axes[0])[0], wanted[1])
    (ax,) = plots.residuals(allometry, "h", trees).axes
    assert_allclose(points(ax)[0], [trees["h"], r])
    assert_allclose(ax.lines[0].get_ydata(), r[np.argsort(trees["h"])].reshape(4, 15).mean(axis=1))


def test_residuals_keep_their_rows_when_some_were_dropped(trees):
    fit = sf.fit("log(mass) ~ log(d)", trees, weights=np.arange(60) >= 10)
    assert_allclose(points(plots.residuals(fit, "h", trees).axes[0])[0][0], trees["h"][10:])


def test_the_error_budget(common, trial):
    total = sf.stand_total(common, trial, plot="block", plot_area=0.1, errors={"d": 1.0})
    axes = plots.error_budget(total, components=True).axes
    for ax, own in zip(axes, [total, total["stem"], total["branch"]], strict=True):
        shares = [100 * x / own.se**2 for x in own.variances.values()]
        assert_allclose([bar.get_width() for bar in ax.patches], shares)
        assert [x.get_text() for x in ax.get_yticklabels()] == list(own.variances)


def test_a_part_of_the_budget_with_several_sources_has_a_bar_for_each(common, trial):
    total = sf.stand_total(common.times(0.5, sd=0.1), trial, plot="block", plot_area=0.1)
    (ax,) = total.plot().axes
    assert_allclose([bar.get_width() for bar in ax.patches], [*100 * total.budget["share"], 0])
    assert ax.get_yticklabels()[2].get_text() == "model: factor 0.5"


def test_a_change_and_its_parts():
    *dates, listed = remeasured(8, np.random.default_rng(1))
    change = sf.stand_change("d^2", *dates, plot="plot", tree="tree", plot_area=0.1, plots=listed)
    (ax,), parts = change.plot().axes, (change.growth, change.ingrowth, change.loss, change)
    drawn = [
        [bar.get_height(), *line[:, 1]]
        for bar, line in zip(ax.patches, ax.collections[0].get_segments(), strict=True)
    ]
    assert_allclose(
        drawn, np.array([[x.estimate, x.lower, x.upper] for x in parts]) * [[1], [1], [-1], [1]]
    )


@pytest.fixture(scope="module")
def deliveries():
    table = sf.datasets.simulated_deliveries(rows=3000)
    rows = table["week"] < 60
    data = {name: values[rows] for name, values in table.items()}
    return data | {
        "sample": np.arange(rows.sum()),
        "yard": np.array(["n", "s"])[np.arange(rows.sum()) % 2],
    }


def test_week_effects_of_a_fit(deliveries):
    fit = sf.fit("density ~ storage + ar1(week(date))", deliveries)
    (ax,) = plots.week_effects(fit).axes
    time, effect = ax.lines[0].get_data()
    known = ~np.isnan(effect)
    thursdays = np.datetime64("2012-01-05") + 7 * np.unique(deliveries["week"])
    assert_array_equal(time[known], thursdays)
    assert_allclose(effect[known], fit.ranef("ar1(week(date))")["estimate"])
    assert (~known).sum() == 1  # July has no samples.
    assert_allclose(points(ax)[0][1], deliveries["density"] - fit.predict(deliveries, random=False))


def test_week_effects_of_one_series(deliveries):
    fit = sf.fit("density ~ storage + ar1(week, by=yard)", deliveries)
    time, effect = plots.week_effects(fit, levels="s").axes[0].lines[0].get_data()
    table, known = fit.ranef("ar1(week, by=yard)"), ~np.isnan(effect)
    want = [table[name][table["series"] == "s"] for name in ("time", "estimate")]
    assert_allclose([time[known], effect[known]], want)


def test_week_effects_of_a_calibrator_use_earlier_samples_alone(deliveries):
    model = sf.Equation(
        "density ~ a + b*storage", {"a": 900, "b": -0.3}, sigma=50, cov=np.eye(2) / 1e6
    )
    mill = sf.Calibrator(model, by="yard", variance=144, rho=0.7)
    with pytest.raises(sf.DataError, match="no samples"):
        plots.week_effects(mill)
    mill.add(deliveries)
    _, ax = plots.week_effects(mill).axes
    rows = deliveries["yard"] == "s"
    residuals = (deliveries["density"] - (900 - 0.3 * deliveries["storage"]))[rows]
    time, effect = ax.lines[0].get_data()
    ago = (time[-1] - deliveries["date"][rows]).astype(int)
    want = sf.week_effect(ago, residuals, 2500, variance=144, rho=0.7)
    assert effect[-1] == pytest.approx(want.estimate)
    assert bands(ax)[0][2][-1] == pytest.approx(want.estimate + 1.959964 * want.se)
    assert_allclose(np.sort(points(ax)[0][1]), np.sort(residuals))


@pytest.fixture(scope="module")
def logs():
    return sf.datasets.simulated_logs(rows=120)


@pytest.fixture(scope="module")
def yields(logs):
    return sf.fit_grades("FAS + Sel + `1C` + `2C` + `3C` ~ dib + position", logs)


def test_grade_shares_stack_to_the_whole(yields):
    _, ax = plots.grade_shares(yields, by="position").axes
    for grade, (x, lower, upper) in zip(GRADES, bands(ax), strict=True):
        assert_allclose(upper - lower, 100 * yields.predict({"dib": x, "position": "upper"})[grade])
    assert_allclose(upper, 100)
    assert key(ax) == GRADES[::-1]


@pytest.mark.parametrize(
    "times", [[2021, 2020], ["2021-01-01", "2020-01-01"], np.array(["2021", "2020"], "M8[D]")]
)
def test_value_over_time(yields, logs, times):
    prices = np.array([[200, 180, 120, 70, 50], [150, 140, 100, 80, 40]])
    table = {"when": times, **dict(zip(GRADES, prices.T, strict=True))}
    figure = plots.value_over_time(yields, table, logs, time="when", by="position", volume="volume")
    rows = logs["position"] == "upper"
    shares = np.array(list(yields.predict(logs).values()))[:, rows]
    want = np.average(prices @ shares, axis=1, weights=logs["volume"][rows])
    x, y = figure.axes[0].lines[1].get_data()
    assert_allclose(y, want[::-1])
    assert_array_equal(x, np.array(times, x.dtype)[::-1])
