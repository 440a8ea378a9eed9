"""Ratios, strata and post-strata against R's survey and a national inventory, and their tables."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import silvafit as sf
from reference.stored import FOLDER, SIMULATED

SURVEY = json.loads((FOLDER / "survey.json").read_text())
TREES, AFTER, PLOTS = (
    SIMULATED[x]() for x in ("first_census", "second_census", "remeasured_plots")
)
AREA, LISTED = "pi*(d/200)^2", {"plot": "plot", "expansion": "per_ha", "plots": PLOTS}
STRATA = {"strata": "zone", "stand_area": {"a": 30, "b": 70}}
FINITE, RATIO = STRATA | {"plot_area": 1, "finite_population": True}, STRATA | {"per": "forest"}


def total(**options):
    return sf.stand_total(AREA, TREES, **LISTED | options)


def change(**options):
    return sf.stand_change(AREA, TREES, AFTER, tree="tree", **LISTED | options)


OURS = {
    "mean": lambda: vars(total()),
    "ratio": lambda: vars(total(per="forest")),
    "stratified": lambda: vars(total(**STRATA)),
    "finite": lambda: vars(total(**FINITE)),
    "stratified_ratio": lambda: vars(total(**RATIO)),
    "domain_ratio": lambda: total(by="I(d >= 30)", **RATIO).groups.to_pandas().iloc[1],
    "stratum_means": lambda: total(**FINITE).strata,
    "stratum_ratios": lambda: total(**RATIO).strata,
    "difference": lambda: vars(change()),
    "stratified_difference": lambda: vars(change(**FINITE)),
    "yearly_ratio": lambda: vars(change(years="years", **RATIO)),
}


@pytest.mark.parametrize("name", SURVEY)
def test_against_survey(name):
    ours = OURS[name]()
    for column, stored in SURVEY[name].items():
        assert_allclose(ours[column], stored, rtol=1e-10)


@pytest.fixture(scope="module")
def rhode_island(real_data):
    files = (real_data(f"fia_ri_{x}.csv") for x in ("trees", "visits", "design"))
    trees, visits, design = map(pd.read_csv, files)
    design = design.merge(visits[["visit", "forest_prop"]]).eval(
        "forest = forest_prop * adj_subplot\nacres = acres_per_plot * stratum_plots"
    )
    trees = trees.query("status == 1 and cond_status == 1").dropna(subset="trees_per_acre")

    def estimate(model, evalid, **options):
        plots = design[design["evalid"] == evalid]
        own = trees.merge(plots[["visit", "adj_subplot", "adj_microplot"]])
        own["n"] = own["trees_per_acre"] * own["adj_subplot"].mask(
            own["dbh_in"] < 5, own["adj_microplot"]
        )
        options |= {"strata": "unit:stratum", "stand_area": "acres", "post_stratified": "unit"}
        return sf.stand_total(
            model, own, plot="visit", plots=plots, expansion="n", per="forest", **options
        )

    return estimate


# Trees and square feet of basal area an acre of forest, each with its standard error in per cent.
PUBLISHED = {
    441301: (466.7785, 6.639333, 118.7566, 3.094199),
    441401: (466.0828, 6.726866, 119.8975, 3.093355),
    441501: (444.4095, 6.397598, 120.5591, 3.056033),
    441601: (449.7928, 6.458278, 122.8905, 2.940997),
    441701: (441.1381, 6.658465, 123.2157, 3.012546),
    441801: (426.7119, 6.631549, 122.1178, 3.057083),
}


@pytest.mark.parametrize("evalid", PUBLISHED)
def test_rhode_island(rhode_island, evalid):
    found = [rhode_island(x, evalid) for x in ("1", "pi*(dbh_in/24)^2")]
    figures = [x for own in found for x in (own.estimate, 100 * own.se / own.estimate)]
    assert_allclose(figures, PUBLISHED[evalid], rtol=1e-6)


def test_rhode_islands_rare_species(rhode_island):
    species = (
        rhode_island("1", 441801, by="spcd").groups.to_pandas().set_index("group").loc[[12, 43]]
    )
    assert_allclose(species["estimate"], [0.08732464, 0.2465292], rtol=1e-6)
    assert_allclose(100 * species["se"] / species["estimate"], [114.0290, 59.08447], rtol=1e-6)


@pytest.mark.parametrize("finite", [False, True])
def test_post_strata_have_their_formula_by_both_methods(finite):
    options = FINITE | {"post_stratified": True, "finite_population": finite}
    exact, drawn = total(**options), total(**options, method="monte_carlo", seed=1)
    spreads, w = (
        pd.Series(exact.plots["estimate"]).groupby(PLOTS["zone"]).var(),
        np.array([0.3, 0.7]),
    )
    assert_allclose(exact.se**2, 100**2 / 20 * (w + (1 - w) / 20) @ spreads * (1 - 0.2 * finite))
    assert_allclose(drawn.se, exact.se, rtol=0.03)


def test_groups_are_parts_and_strata_are_means():
    found = total(by="zone", **STRATA)
    assert found.groups["group"].tolist() == found.strata["stratum"].tolist() == ["a", "b"]
    for column in "estimate", "se", "upper":
        assert_allclose(found.groups[column], found.strata[column] * [30, 70])
    assert "part of the estimate" in str(found) and "own mean" in str(found)
    assert total().strata is None


def test_groups_are_named_in_words_and_found_in_either_table():
    labels = total(by="zone:I(d >= 30)").groups["group"].tolist()
    assert labels == ["a:d < 30", "a:d >= 30", "b:d < 30", "b:d >= 30"]
    assert total(by="I(species == 'a')").groups["group"].tolist() == [
        'species != "a"',
        'species == "a"',
    ]
    assert total(by="I(d > 20 & h > 20)").groups["group"][0] == "not (d > 20 & h > 20)"
    bare = total(by="bare", plots=PLOTS | {"bare": PLOTS["plot"] == 19})
    assert_allclose(bare.groups["estimate"], [bare.estimate, 0])


def test_crossed_strata_take_their_areas_by_tuples():
    areas = pd.DataFrame(PLOTS).groupby(["zone", "crew"])["years"].sum()
    found = total(strata="zone:crew", stand_area=areas)
    assert_allclose(found.estimate, found.strata["estimate"] @ areas)


def test_plots_may_be_numbered_afresh_in_each_stratum():
    plots = pd.DataFrame(PLOTS).assign(own=lambda x: x.groupby("zone").cumcount())
    trees, options = TREES.merge(plots), {"plot": "zone:own", "expansion": "per_ha"} | STRATA
    crossed = sf.stand_total(AREA, trees, plots=plots, **options)
    assert (crossed.estimate, crossed.se) == ((one := total(**STRATA)).estimate, one.se)
    assert crossed.plots["plot"][:3].tolist() == ["a:0", "b:0", "b:1"]
    with pytest.raises(sf.DataError, match="cross two columns"):
        sf.stand_total(AREA, trees, **options | {"plot": "own"})


@pytest.mark.parametrize("method", ["analytic", "monte_carlo"])
def test_a_row_with_expansion_zero_is_an_empty_plot(method):
    trees = TREES.merge(pd.DataFrame(PLOTS), how="right").fillna({"per_ha": 0})
    options = RATIO | {
        "by": "species",
        "errors": {"d": 0.3},
        "method": method,
        "seed": 1,
        "draws": 200,
    }
    rows, listed = (
        sf.stand_total(AREA, trees, plot="plot", expansion="per_ha", **options),
        total(**options),
    )
    assert (rows.se, rows.groups, rows.plots) == (listed.se, listed.groups, listed.plots)
    assert f"{len(TREES)} trees on 20 plots" in str(rows)


def test_unused_categories_raise_the_question_of_empty_plots():
    trees = TREES.assign(plot=pd.Categorical(TREES["plot"], range(20)))
    with pytest.warns(
        sf.DataWarning, match="1 category with no trees, such as '19'. Are they empty"
    ):
        sf.stand_total("1", trees, plot="plot", plot_area=1)
    assert sf.stand_total(
        "1", trees, plot="plot", plot_area=1, plots=PLOTS
    ).estimate == pytest.approx(len(trees) / 20)


def test_a_stratum_with_none_of_the_denominator_has_no_ratio():
    found = total(**RATIO, plots=PLOTS | {"forest": PLOTS["forest"] * (PLOTS["zone"] == "b")})
    assert np.isfinite([found.se, found.strata["upper"][1]]).all()
    assert np.isnan(found.strata["estimate"][0])


@pytest.mark.parametrize(
    "options, error, message",
    [
        (
            {"per": "forest", "plots": PLOTS | {"forest": np.zeros(20)}},
            sf.DataError,
            r"20 of 20 rows .*\(rows 0, 1.*per totals zero",
        ),
        (
            {"per": "forest", "plots": PLOTS | {"forest": PLOTS["plot"] - 2}},
            sf.DataError,
            r"missing or negative \(rows 0, 1\)",
        ),
        ({"per": "d"}, sf.DataError, "'d' varies within plot"),
        ({"per": 1}, TypeError, "a column's name"),
        ({"post_stratified": True}, TypeError, "needs strata"),
        (STRATA | {"post_stratified": 1}, TypeError, "True, False or a column"),
        (STRATA | {"post_stratified": "crew"}, sf.DataError, "lies in more than one 'crew'"),
    ],
)
def test_a_bad_design_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        total(**options)
