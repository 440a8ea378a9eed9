"""The change in a stand, against its covariance matrices written out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import silvafit as sf
from stand.forest import MODELS, remeasured, trees_of

pytestmark = pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")

HARVEST = trees_of(80, np.random.default_rng(1))
BEFORE, AFTER, PLOTS = remeasured(12, np.random.default_rng(2))
FIT = sf.fit("line ~ d + I(d^2*h)", HARVEST)
PAIRED = {"plot": "plot", "tree": "tree", "expansion": "per_ha", "plots": PLOTS}
SIMULATED = {"method": "monte_carlo", "seed": 1, "draws": 4000}
PARTS = "growth", "ingrowth", "loss"
CLASSES = "I(d >= 20):I(d >= 30)"


def every(change):
    return [change, *(getattr(change, x) for x in PARTS)]


def weights_of(rows, classes):
    """Change, growth, ingrowth and loss × classes × the rows of both dates, a tree at a time."""
    weights = np.zeros((4, classes.max() + 1, len(rows)))
    for _, own in rows.groupby("tree"):
        i, j = own.index[0], own.index[-1]
        w1, w2 = own["per_ha"][i], own["per_ha"][j]
        if i != j:
            weights[1, classes[i], [i, j]] = -w1, w1
            weights[2, classes[j], j] += w2
            weights[2, classes[i], j] -= w1
        else:
            weights[2 if i >= len(BEFORE) else 3, classes[i], i] = w1
    weights[0] = weights[1] + weights[2] - weights[3]
    return weights


@pytest.mark.parametrize("rho", [1, 0.6, 0, -0.3])
def test_every_figure_has_its_written_out_variances(rho):
    errors = {"d": 0.4, "h": sf.SharedError(0.5, by="species")}
    design = {"strata": "zone", "stand_area": {"a": 30, "b": 70}, "years": "years", "by": CLASSES}
    change = sf.stand_change(
        FIT, BEFORE, AFTER, residual_correlation=rho, errors=errors, **design, **PAIRED
    )
    rows = pd.concat([BEFORE, AFTER], ignore_index=True)
    d, h, tree, species = (rows[x].to_numpy() for x in ("d", "h", "tree", "species"))
    x, (_, b, c) = np.column_stack([np.ones(len(d)), d, d * d * h]), FIT.coef.values()
    y, by_height = x @ list(FIT.coef.values()), 0.5 * c * d * d
    covariances = [
        x @ FIT.coef_cov @ x.T + np.outer(by_height, by_height) * (species == species[:, None]),
        FIT.sigma**2 * (rho * (tree == tree[:, None]) + (1 - rho) * np.eye(len(d))),
        np.diag(0.4 * (b + 2 * c * d * h)) ** 2,
    ]
    member = (rows["plot"].to_numpy() == PLOTS["plot"][:, None]) / PLOTS["years"][:, None]

    def figure(weights, areas):
        w, sampling = np.zeros(len(d)), 0.0
        for zone, area in areas.items():
            own = member[PLOTS["zone"] == zone] * weights
            w += area * own.mean(axis=0)
            sampling += area**2 * np.var(own @ y, ddof=1) / len(own)
        return [w @ y, sampling, *(w @ v @ w for v in covariances)]

    def assert_rows(table, figures):
        assert_allclose(table["estimate"], [f[0] for f in figures], rtol=1e-9, atol=1e-9)
        assert_allclose(table["se"] ** 2, [sum(f[1:]) for f in figures], rtol=1e-9, atol=1e-9)

    weights = weights_of(rows, (d >= 20).astype(int) + (d >= 30))
    assert (weights[2] < 0).any() and weights[3].any()
    for found, by_class in zip(every(change), weights, strict=True):
        w, areas = by_class.sum(axis=0), design["stand_area"]
        assert_allclose([found.estimate, *found.variances.values()], figure(w, areas), rtol=1e-9)
        assert_allclose(found.budget["variance"].sum(), found.se**2, rtol=1e-12)
        assert_rows(found.groups, [figure(own, areas) for own in by_class])
        assert_rows(found.strata, [figure(w, {zone: 1}) for zone in areas])
        assert_rows(found.plots, [[p @ y, *(p @ v @ p for v in covariances)] for p in member * w])


def composite():
    """Heights by a mixed model, and components times two factors."""
    harvest = HARVEST | {"site": np.arange(80) % 8}
    harvest["h"] = harvest["h"] * np.exp(0.04 * harvest["site"] - 0.14)
    heights = sf.fit("log(h) ~ log(d) + (1 | site)", harvest)
    masses = sf.fit("line + power ~ d + I(d^2*h)", HARVEST)
    return sf.chain(heights, masses).times("wd", sd=0.05).times(0.47, sd=0.01)


def with_sites(trees):
    return trees.assign(site=trees["plot"] // 2 + 100, wd=0.6, h=trees["h"].where(trees["d"] > 35))


@pytest.mark.parametrize("name, rho", [("log-linear", 0.5), ("non-linear", 1), ("composite", 0.8)])
def test_the_simulated_budget_is_the_analytic_one(name, rho):
    model, dates = composite(), map(with_sites, (BEFORE, AFTER))
    if name in MODELS:
        model, dates = MODELS[name](HARVEST), (BEFORE, AFTER)
    errors = {"d": 0.3, "h": sf.SharedError(0.5, by="crew")}
    options = PAIRED | {"errors": errors, "by": CLASSES, "strata": "zone", "per": "forest"}
    dates, options["residual_correlation"] = list(dates), rho
    exact, drawn = (sf.stand_change(model, *dates, **options, **x) for x in ({}, SIMULATED))
    for one, other in zip(every(exact), every(drawn), strict=True):
        assert one.estimate == other.estimate
        assert one.budget["source"].tolist() == other.budget["source"].tolist()
        assert_allclose(*(np.sqrt(x.budget["variance"]) for x in (one, other)), rtol=0.06)
        assert_allclose(other.budget["variance"].sum(), other.se**2, rtol=1e-12)
        for table in "groups", "strata", "plots":
            assert_allclose(*(getattr(x, table)["se"] for x in (one, other)), rtol=0.07)


def test_the_change_is_the_difference_of_the_totals_and_the_sum_of_its_parts():
    model, dates = composite(), [with_sites(x) for x in (BEFORE, AFTER)]
    options = {x: y for x, y in PAIRED.items() if x != "tree"} | {"by": CLASSES}
    change = sf.stand_change(model, *dates, tree="plot:number", years=5, **options)
    first, second = (sf.stand_total(model, x, **options) for x in dates)
    assert_allclose(5 * change.estimate, second.estimate - first.estimate, rtol=1e-12)
    difference = second.groups["estimate"] - first.groups["estimate"]
    assert_allclose(5 * change.groups["estimate"], difference, rtol=1e-11)
    for own in change, change["line"], pickle.loads(pickle.dumps(change))["power"]:
        assert_allclose(
            np.array([x.estimate for x in every(own)[1:]]) @ [1, 1, -1], own.estimate, rtol=1e-12
        )
    assert change.growth["line"].se == change["line"].growth.se
    assert_allclose(
        change["line"].loss.estimate + change["power"].loss.estimate, change.loss.estimate
    )
    words = (
        "change per unit area per year",
        "ingrowth",
        "residual_correlation 1",
        "h effects of site",
    )
    assert all(x in str(change) and x in change._repr_html_() for x in words)


@pytest.mark.parametrize("how", [{}, SIMULATED | {"draws": 200}])
@pytest.mark.parametrize("name", ["smooth", "non-linear", "composite"])
def test_equal_tables_have_no_change_and_no_error(name, how):
    model, trees = (
        (MODELS[name](HARVEST), BEFORE) if name in MODELS else (composite(), with_sites(BEFORE))
    )
    shuffled, errors = trees.sample(frac=1, random_state=1), {"d": sf.SharedError(0.2)}
    change = sf.stand_change(model, trees, shuffled, by="species", errors=errors, **PAIRED, **how)
    for own in every(change):
        assert (own.estimate, own.se, own.lower, own.upper) == (0, 0, 0, 0)
        assert not own.plots["se"].any() and not own.groups["upper"].any()
    assert "estimate 0.00, se 0.00" in str(change)


def test_the_tables_may_differ_in_their_columns_and_types():
    model = MODELS["chained"](HARVEST)
    expected = sf.stand_change(model, BEFORE.assign(h=np.nan), AFTER, **PAIRED)
    before = BEFORE.drop(columns="h").astype({"tree": str, "plot": "category"})
    for after in AFTER.astype({"tree": float}), AFTER.astype({"tree": str, "plot": str}):
        change = sf.stand_change(model, before, after, **PAIRED)
        assert (change.estimate, change.loss.se) == (expected.estimate, expected.loss.se)


def test_names_that_differ_only_in_their_spelling_are_doubted():
    before, after = {"plot": [1, 1], "tree": ["07", "8a"]}, {"plot": [1, 1], "tree": [9, 7]}
    with pytest.warns(sf.DataWarning, match=r"1 new trees .* '7' and '07' \(row 1 of after"):
        assert (
            sf.stand_change("1", before, after, plot="plot", tree="tree", plot_area=1).loss.estimate
            == 2
        )


def test_a_plot_may_be_empty_at_either_date():
    before = {"plot": [1, 1, 2, 3], "tree": ["a", "b", "c", None], "n": [10, 10, 10, 0]}
    after = {"plot": [1, 2, 3], "tree": ["a", "c", "d"], "n": [10, 0, 30]}
    options = {"plot": "plot", "tree": "tree", "expansion": "n"}
    change = sf.stand_change("1", before, after, **options)
    assert change.plots["estimate"].tolist() == [-10, -10, 30]
    assert_allclose([x.estimate for x in every(change)], [10 / 3, 0, 10, 20 / 3])
    felled = sf.stand_change(
        "1", before, dict.fromkeys(after, ()), plots={"plot": [1, 2, 3]}, **options
    )
    assert_allclose([x.estimate for x in every(felled)], [-10, 0, 0, 10])


SURVIVOR = int(np.flatnonzero(AFTER["tree"].isin(BEFORE["tree"]))[5])


def edited(column, value):
    after = AFTER.astype({column: float})
    after.loc[SURVIVOR, column] = value
    return after


@pytest.mark.parametrize(
    "after, options, message",
    [
        (
            AFTER[AFTER["plot"] != 0],
            {"plots": None},
            r"only one date, such as '0' \(rows 0 of before, 1 of",
        ),
        (
            edited("tree", AFTER["tree"][0]),
            {},
            rf"2 of \d+ .* twice .*0 of after, {SURVIVOR} of after",
        ),
        (AFTER, {"tree": "number"}, "listed twice .* tree='plot:number'"),
        (edited("tree", np.nan), {}, rf"no name in column 'tree' \(row {SURVIVOR} of after"),
        (
            edited("plot", (AFTER["plot"][SURVIVOR] + 1) % 11),
            {},
            rf"1 of \d+ trees have moved .*row {SURVIVOR} of after",
        ),
        (edited("d", np.nan), {}, rf"for want of 'd' \(row {SURVIVOR} of after"),
        (edited("per_ha", -1), {}, rf"missing or negative \(row {SURVIVOR} of after"),
        (AFTER.drop(columns="h"), {}, f"{len(AFTER)} of .* for want of 'h'"),
        (AFTER, {"years": 0}, "years must be a positive number"),
        (
            AFTER,
            {"years": "plot"},
            r"1 of 12 rows have a 'plot' that is missing or not positive \(row 0\)",
        ),
    ],
)
def test_bad_input_is_counted_and_named(after, options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.stand_change(FIT, BEFORE, after, **PAIRED | options)


@pytest.mark.parametrize("rho", [1.1, np.nan, True, "1"])
def test_a_correlation_must_be_one(rho):
    with pytest.raises(ValueError, match="residual_correlation must lie between"):
        sf.stand_change(FIT, BEFORE, AFTER, residual_correlation=rho, **PAIRED)


@pytest.mark.parametrize("errors, slight, great", [({"d": 0.2}, 1.3, 1.5), (None, 1.5, 12)])
def test_a_survivor_that_shrinks_is_named_and_kept(errors, slight, great):
    was = BEFORE.set_index("tree")["d"][AFTER["tree"][SURVIVOR]]
    options = PAIRED | {"errors": errors}
    kept = sf.stand_change("d", BEFORE, edited("d", was - slight), **options)
    with pytest.warns(
        sf.DataWarning, match=rf"1 of \d+ survivors shrink in 'd'.*row {SURVIVOR} of after"
    ):
        change = sf.stand_change("d", BEFORE, edited("d", was - great), **options)
    assert_allclose(
        kept.estimate - change.estimate, (great - slight) * AFTER["per_ha"][SURVIVOR] / 12
    )


@pytest.mark.parametrize("sites, rows", [(6, 300), (60, 1500)])
def test_a_large_stand_has_nearly_the_exact_degrees_of_freedom(sites, rows, monkeypatch):
    rng = np.random.default_rng(4)
    harvest = trees_of(rows, rng) | {"site": (site := rng.integers(0, sites, rows))}
    shifts, slopes = rng.normal(0, [[0.2], [0.1]], (2, sites))
    harvest["mass"] *= np.exp(shifts[site] + slopes[site] * (np.log(harvest["d"]) - 3))
    fit = sf.fit("log(mass) ~ log(d) + log(h) + (1 + log(d) | site)", harvest)
    *dates, plots = remeasured(300, rng)
    dates = [x.assign(site=x["plot"] % 3 + sites - 1) for x in dates]
    options = PAIRED | {"plots": plots, "by": CLASSES}
    quick = sf.stand_change(fit, *dates, **options)
    monkeypatch.setattr("silvafit._stand._freedom._SAMPLED_TREES", 10**9)
    for one, other in zip(
        every(quick), every(sf.stand_change(fit, *dates, **options)), strict=True
    ):
        assert one.df != other.df
        assert_allclose(one.upper - one.lower, other.upper - other.lower, rtol=0.01)
        for table, rtol in ("groups", 0.01), ("plots", 0.04):
            widths = [getattr(x, table)["upper"] - getattr(x, table)["lower"] for x in (one, other)]
            assert_allclose(*widths, rtol=rtol)


def test_one_date_may_give_the_years():
    years = AFTER["plot"].map(dict(zip(PLOTS["plot"], PLOTS["years"], strict=True)))
    after, options = AFTER.assign(interval=years), PAIRED | {"years": "interval"}
    before = BEFORE[BEFORE["plot"].isin(AFTER["plot"])]
    given = sf.stand_change(FIT, before, after, **options)
    listed = sf.stand_change(FIT, before, AFTER, years="years", **PAIRED)
    assert (given.estimate, given.se) == (listed.estimate, listed.se)
    with pytest.raises(sf.DataError, match=r"a plot with no 'interval' .*of before"):
        sf.stand_change(FIT, before, after[after["plot"] != before["plot"].iloc[0]], **options)
    with pytest.raises(sf.DataError, match="one date alone"):
        sf.stand_change(FIT, before.assign(interval=99), after, **options)


FOUR = {"plot": [1, 1, 2, 2], "tree": [1.1, 1.2, 2.1, 2.2], "d": [12.7, 9, 12.7, 30]}
UNIT_PLOTS = {"plot": "plot", "plot_area": 1}


@pytest.mark.parametrize("column", ["tree", "d"])
@pytest.mark.parametrize("other", [float, object])
def test_a_32_bit_number_is_the_same_at_both_dates(column, other):
    dates = (FOUR | {column: np.array(FOUR[column], x)} for x in (np.float32, other))
    change = sf.stand_change("d >= 12.7", *dates, tree="tree", **UNIT_PLOTS)
    assert [x.estimate for x in every(change)] == [0, 0, 0, 0]


def test_a_condition_keeps_the_labels_that_it_is_given():
    total = sf.stand_total("1", FOUR, by="factor(d > 20, labels=c('small', 'large'))", **UNIT_PLOTS)
    assert list(total.groups["group"]) == ["small", "large"]
    assert list(total.groups["estimate"]) == [1.5, 0.5]


def test_a_misspelt_label_in_an_expression_is_doubted():
    trees = FOUR | {"species": ["oak", "ash", "oak", "oak"]}
    assert sf.stand_total("species == 'oak'", trees).estimate == 3
    with pytest.warns(sf.DataWarning, match="Did you mean 'oak'"):
        sf.stand_total("species == 'Oak'", trees)
    with pytest.warns(sf.DataWarning, match="Did you mean 'oak'"):
        sf.stand_change("species == 'Oak'", trees, trees, tree="tree", **UNIT_PLOTS)


def test_an_option_is_told_its_right_spelling():
    with pytest.raises(TypeError, match="write tree='plot:tree'"):
        sf.stand_change("1", FOUR, FOUR, tree=["plot", "tree"], **UNIT_PLOTS)
    with pytest.raises(sf.FormulaError, match=r"as in cut\(d, c\("):
        sf.stand_total("1", FOUR, by="cut(d, 3)", post_stratified=None, **UNIT_PLOTS)


def test_an_equation_may_have_labels_and_dates():
    trees = FOUR | {"species": ["oak", "ash", "oak", "oak"]}
    dates = (trees | {"day": np.full(4, np.datetime64(x))} for x in ("2020-06-01", "2025-06-01"))
    model = sf.Equation("y ~ a*(species == 'oak')*year(day)", {"a": 2}, sigma=0, se={"a": 0.1})
    change = sf.stand_change(model, *dates, tree="tree", **UNIT_PLOTS)
    assert_allclose([change.estimate, change.variances["model"]], [15, 0.75**2])
