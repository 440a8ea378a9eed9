"""Stand totals against Cunia's formula, written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import silvafit as sf
from stand.forest import MODELS, inventory_of, trees_of

pytestmark = pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")

RNG = np.random.default_rng(1)
HARVEST, TREES = trees_of(60, RNG), inventory_of([9, 14, 5, 22, 11, 8, 17], RNG)
PLOTS = {
    "plot": np.array([8, 0, 1, 2, 3, 4, 5, 6, 7]),
    "area": np.array([0.3, 0.1, 0.2, 0.05, 0.25, 0.1, 0.1, 0.15, 0.1]),
    "zone": np.array(list("bababbaab")),
}
PLOTS["hectares"] = np.where(PLOTS["zone"] == "a", 30.0, 70.0)
ROW = np.argsort(PLOTS["plot"])[TREES["plot"]]
FIT = sf.fit("line ~ d + I(d^2*h)", HARVEST)


def columns(t):
    return np.column_stack([np.ones(len(t["d"])), t["d"], t["d"] ** 2 * t["h"]])


def cunia(density, plots, strata, areas, unsampled=None):
    """a'Σₓa + x'Σₐx, with the residual and measurement variances."""
    pseudo = np.linalg.pinv(columns(HARVEST))
    a = pseudo @ HARVEST["line"]
    sigma2 = np.sum((HARVEST["line"] - columns(HARVEST) @ a) ** 2) / 57
    member = TREES["plot"] == np.asarray(plots)[:, None]
    per_plot = (member * density) @ columns(TREES)
    x, cov_x, w = np.zeros(3), np.zeros((3, 3)), np.zeros(len(density))
    for name, area in areas.items():
        own = np.asarray(strata) == name
        x += area * per_plot[own].mean(axis=0)
        cov_x += area**2 * np.cov(per_plot[own].T) / own.sum() * (unsampled or {}).get(name, 1)
        w += area / own.sum() * member[own].sum(axis=0) * density
    slope = a[1] + 2 * a[2] * TREES["d"] * TREES["h"]
    model = x @ (sigma2 * pseudo @ pseudo.T) @ x
    return [a @ x, a @ cov_x @ a, model, sigma2 * w @ w, np.sum((w * 0.4 * slope) ** 2)]


ONES, FACTORS = np.ones(len(ROW)), np.where(TREES["d"] < 25, 100.0, 20.0)
WIDE = TREES | {x: PLOTS[x][ROW] for x in ("area", "zone", "hectares")} | {"factor": FACTORS}
SEVEN, ZONES = (range(7), [0] * 7), {"a": 30, "b": 70}
LISTED = (1 / WIDE["area"], PLOTS["plot"])
DESIGNS = {
    "equal": ({"plot_area": 0.1}, (10 * ONES, *SEVEN, {0: 1})),
    "unequal": ({"plot_area": "area", "stand_area": 40}, (1 / WIDE["area"], *SEVEN, {0: 40})),
    "empty": ({"plot_area": "area", "plots": PLOTS}, (*LISTED, [0] * 9, {0: 1})),
    "empty, areas by tree": (
        {"plot_area": "area", "plots": {"plot": PLOTS["plot"]}},
        (*LISTED, [0] * 9, {0: 1}),
    ),
    "strata": (
        {"plot_area": "area", "plots": PLOTS, "strata": "zone", "stand_area": ZONES},
        (*LISTED, PLOTS["zone"], ZONES),
    ),
    "strata by tree": (
        {"plot_area": "area", "strata": "zone", "stand_area": "hectares"},
        (1 / WIDE["area"], range(7), PLOTS["zone"][1:8], ZONES),
    ),
    "proportional strata": (
        {"plot_area": "area", "plots": PLOTS, "strata": "zone"},
        (*LISTED, PLOTS["zone"], {"a": 4 / 9, "b": 5 / 9}),
    ),
    "finite": (
        {
            "plot_area": "area",
            "plots": PLOTS,
            "strata": "zone",
            "stand_area": "hectares",
            "finite_population": True,
        },
        (*LISTED, PLOTS["zone"], ZONES, {"a": 1 - 0.4 / 30, "b": 1 - 0.95 / 70}),
    ),
    "nested": ({"expansion": "factor"}, (FACTORS, *SEVEN, {0: 1})),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_cunias_formula(name):
    options, design = DESIGNS[name]
    total, written = (
        sf.stand_total(FIT, WIDE, plot="plot", errors={"d": 0.4}, **options),
        cunia(*design),
    )
    assert list(total.variances) == ["sampling", "model", "residual", "measurement"]
    assert_allclose([total.estimate, *total.variances.values()], written, rtol=1e-9)
    assert_allclose(total.se**2, sum(written[1:]), rtol=1e-9)


def test_the_interval_has_satterthwaites_degrees_of_freedom():
    total = sf.stand_total(FIT, TREES, plot="plot", plot_area=0.1, level=0.9)
    sampling, model, residual, _ = total.variances.values()
    df = total.se**4 / (sampling**2 / 6 + (model + residual) ** 2 / 57)
    assert_allclose([total.lower, total.upper], stats.t.interval(0.9, df, total.estimate, total.se))


def test_a_log_model_with_unseen_plots_has_its_exact_covariance():
    harvest = sf.datasets.simulated_inventory(rows=600)
    fit = sf.fit("log(mass) ~ log(d) + (1 | plot)", {**harvest, "mass": np.exp(harvest["y"])})
    trees = TREES | {"plot": TREES["plot"] + 100}
    total = sf.stand_total(fit, trees, plot="plot", plot_area=1, stand_area=7)
    v, s = fit.variances["plot"], fit.sigma**2
    x = np.column_stack([ONES, np.log(trees["d"])])
    f = np.exp(x @ list(fit.coef.values()) + (v + s) / 2)
    logs = v * (trees["plot"] == trees["plot"][:, None]) + s * np.eye(len(f))
    written = f.sum(), f @ x @ fit.coef_cov @ x.T @ f, f @ np.expm1(logs) @ f
    assert_allclose([total.estimate, *list(total.variances.values())[1:3]], written, rtol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_plots_and_groups_are_totals_of_their_own_trees(name):
    model, frame = MODELS[name](HARVEST), pd.DataFrame(TREES)
    frame.loc[::2, "h"] *= np.nan if name == "chained" else 1
    options = {"plot": "plot", "plot_area": 0.1, "errors": {"d": 0.4}}
    total = sf.stand_total(model, frame, plots=PLOTS, by="species", **options)
    assert total.plots["plot"].tolist() == PLOTS["plot"].tolist()
    assert total.plots["estimate"][0] == total.plots["se"][0] == 0
    one = sf.stand_total(model, frame.query("plot == 3"), **options)
    group = sf.stand_total(model, frame.query("species == 'b'"), plots=PLOTS, **options)
    assert one.variances["sampling"] == 0
    for column in "estimate", "se":
        assert_allclose(total.plots[column][4], getattr(one, column), rtol=1e-9)
    for column in "estimate", "se", "lower", "upper":
        assert_allclose(total.groups[column][1], getattr(group, column), rtol=1e-9)
    assert_allclose(total.groups["estimate"].sum(), total.estimate)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: sf.fit("line + power ~ s(d, k=6) + h", HARVEST),
        lambda: sf.fit_system(["line ~ a + b*d^2*h", "power ~ c*d^e"], HARVEST),
        lambda: sf.chain(sf.fit("h ~ d", HARVEST), sf.fit("line + power ~ d + h", HARVEST)).times(
            0.5
        ),
    ],
)
def test_components_add_up(fit):
    model = fit()
    total = sf.stand_total(model, TREES, plot="plot", plot_area=0.1)
    assert total.components == ("line", "power")
    assert_allclose(total["line"].estimate + total["power"].estimate, total.estimate)
    alone = sf.stand_total(model["line"], TREES, plot="plot", plot_area=0.1)
    assert_allclose(total["line"].se, alone.se)
    assert all(word in str(total) for word in ("86 trees on 7 plots", "sampling", "power"))


def test_many_fitted_plots_have_the_errors_that_each_has_alone():
    frame = sf.datasets.simulated_inventory(rows=6000).to_pandas()
    frame["plot"] += 120 * (frame.index % 15)
    frame["kind"] = np.array(list("abc"))[frame.index % 7 % 3]
    formula = 'y ~ kind + s(d, k=6, by=kind, contrast="sum") + I(h + 1e7) + (1 + log(d) | plot)'
    fit, options = sf.fit(formula, frame[frame["plot"] != 7]), {"plot": "plot", "plot_area": 1}
    everything = sf.stand_total(fit, frame, **options).plots.to_pandas().set_index("plot")
    few = sf.stand_total(fit, frame[frame["plot"] % 100 == 7], **options).plots
    assert_allclose(everything.loc[few["plot"], "se"], few["se"], rtol=1e-7)


def test_a_census_has_no_sampling_error():
    total = sf.stand_total(
        FIT, TREES, plot="plot", plot_area=0.1, stand_area=0.7, finite_population=True
    )
    assert total.variances["sampling"] == 0
    assert_allclose(total.estimate, FIT.predict(TREES).sum())


@pytest.mark.parametrize("method", ["analytic", "monte_carlo"])
def test_a_stand_without_trees_is_zero(method):
    none = {x: own[:0] for x, own in TREES.items()}
    total = sf.stand_total(FIT, none, plot="plot", plot_area=0.1, plots=PLOTS, method=method)
    assert (total.estimate, total.se, total.lower, total.upper) == (0, 0, 0, 0)
    assert "0 trees on 9 plots" in str(total)


def changed(column, rows, value):
    values = WIDE[column].astype(float)
    values[rows] = value
    return WIDE | {column: values}


@pytest.mark.parametrize(
    "trees, options, message",
    [
        (
            changed("h", [3, 40], np.nan),
            {},
            r"2 of 86 trees have no prediction, for want of 'h' \(rows 3, 40\)",
        ),
        (changed("plot", 5, np.nan), {}, r"1 of 86 trees have no plot in column 'plot' \(row 5\)"),
        (changed("area", 5, 0), {}, r"'area' that is missing or not positive \(row 5\)"),
        (changed("area", 5, 0.4), {}, "'area' varies within plot '0': rows 0 and 5"),
        (changed("area", 5, 0.4), {"plots": PLOTS}, "another 'area' than their plot has"),
        (changed("plot", 5, 99), {"plots": PLOTS}, "not in plots, such as '99'"),
        (WIDE, {"plot_area": -1}, "plot_area must be a positive number"),
        (WIDE, {"stand_area": 0}, "stand_area must be a positive number"),
        (WIDE, {"plots": {"plot": [0, 1, 1]}}, "lists '1' more than once"),
        (WIDE, {"strata": "species"}, "'species' varies within plot"),
        (
            WIDE,
            {"strata": "zone", "plots": {"plot": range(9)}},
            "plot '7' has no trees to give its",
        ),
        (WIDE, {"strata": "zone", "stand_area": {"a": 1}}, "no area for stratum 'b'"),
        (WIDE, {"strata": "zone", "stand_area": ZONES | {"c": 2}}, "'c' has an area but no plots"),
        (WIDE, {"stand_area": "hectares"}, "than the rest of their stratum"),
        (WIDE, {"finite_population": True}, "needs stand_area"),
        (WIDE, {"finite_population": True, "stand_area": 0.5}, "in the same unit"),
        (changed("factor", 2, np.nan), {"by": "factor"}, "no group in 'factor'"),
    ],
)
def test_bad_input_is_counted_and_named(trees, options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.stand_total(FIT, trees, **{"plot": "plot", "plot_area": "area"} | options)


def test_a_tree_without_a_weight_is_refused():
    fit = sf.fit("line ~ h", HARVEST, weights="1/d")
    with pytest.raises(sf.DataError, match=r"no residual variance.*row 4"):
        sf.stand_total(fit, changed("d", 4, np.nan), plot="plot", plot_area=1)


def test_a_stratum_with_one_plot_is_named():
    trees = TREES | {"zone": np.where(TREES["plot"] == 2, "bog", "heath")}
    with pytest.warns(sf.DataWarning, match="stratum 'bog' has only one plot, so its sampling"):
        sf.stand_total(FIT, trees, plot="plot", plot_area=0.1, strata="zone")


@pytest.mark.filterwarnings("error::silvafit.ExtrapolationWarning")
def test_trees_out_of_range_give_one_warning_with_their_share():
    model = sf.Equation("y ~ a*d", {"a": 1}, sigma=1, se={"a": 0.1}, valid={"d": (0, 10)})
    with pytest.warns(
        sf.ExtrapolationWarning, match=r"1 of 3 trees, with 75.0% of the total.*'d'"
    ) as seen:
        sf.stand_total(model, {"d": [2, 3, 15], "plot": [1, 2, 2]}, plot="plot", plot_area=1)
    assert len(seen) == 1


@pytest.mark.parametrize("method", ["analytic", "monte_carlo"])
def test_an_equation_without_errors_says_what_is_left_out(method):
    model = sf.Equation("y ~ a*d^2", {"a": 1})
    with pytest.warns(sf.DataWarning, match="of the coefficients and of the residual"):
        total = sf.stand_total(model, TREES, plot="plot", plot_area=1, method=method)
    assert (
        total.variances["model"] == total.variances["residual"] == 0 < total.variances["sampling"]
    )


def test_trees_and_plots_must_agree_on_the_strata():
    options = {"plot": "plot", "plot_area": "area", "plots": PLOTS, "strata": "zone"}
    zones, areas = PLOTS["zone"][ROW], {"a": 30, "b": 70}
    total = sf.stand_total(FIT, TREES | {"zone": zones}, stand_area=pd.Series(areas), **options)
    assert total.estimate == sf.stand_total(FIT, TREES, stand_area=areas, **options).estimate
    zones[3] = "b"
    with pytest.raises(sf.DataError, match=r"another 'zone' than their plot .*\(row 3\)"):
        sf.stand_total(FIT, TREES | {"zone": zones}, **options)


@pytest.mark.filterwarnings("ignore:undoing the log overflows")
def test_a_variance_that_overflows_is_refused():
    sigma_in_kg = sf.Equation("log(mass) ~ a*log(d)", {"a": 2}, se={"a": 0.1}, sigma=30)
    with pytest.raises(sf.DataError, match="variance is not finite"):
        sf.stand_total(sigma_in_kg, TREES, plot="plot", plot_area=1)
