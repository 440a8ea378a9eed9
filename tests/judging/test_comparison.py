import numpy as np
import pytest
from scipy import stats

import silvafit as sf
from silvafit._native import core


def simulate(rows, seed):
    rng = np.random.default_rng(seed)
    d, plot = rng.uniform(10, 40, rows), np.arange(rows) % 8
    h = 3 * d**0.6 * np.exp(rng.normal(0, 0.2, rows))
    log_mass = -3 + 2 * np.log(d) + np.log(h) + np.sin(plot) / 10 + rng.normal(0, 0.1, rows)
    return {"d": d, "h": h, "plot": plot, "mass": np.exp(log_mass), "big": d > 25}


TREES = simulate(120, 1)


def fit(right, method="ML", **options):
    return sf.fit("log(mass) ~ " + right, TREES, method=method, **options)


def row(table, name):
    place = table["model"].tolist().index(name)
    return {column: values[place] for column, values in table.items()}


def test_fits_are_ranked_by_their_own_aic_and_tested():
    models = {"d": fit("log(d)"), "d2h": fit("log(d^2*h)"), "both": fit("log(d) + log(h)")}
    table = sf.compare(models)
    assert table["model"].tolist() == sorted(models, key=lambda name: models[name].aic)
    best = models[table["model"][0]].interval(TREES, scale="original")
    for name, model in models.items():
        own, estimate = row(table, name), model.predict(TREES, scale="original")
        assert (own["aic"], own["loglik"]) == (model.aic, model.loglik)
        assert own["rmse"] == pytest.approx(sf.validate(model, TREES)["rmse"])
        assert own["inside_best"] == np.mean(
            (best["lower"] <= estimate) & (estimate <= best["upper"])
        )
    for name in "d", "d2h":
        squares = [np.sum(models[x].residuals ** 2) for x in (name, "both")]
        own, chi2 = row(table, name), 120 * np.log(squares[0] / squares[1])
        assert (own["nested_in"], own["df"]) == ("both", 1)
        assert (own["chi2"], own["p"]) == pytest.approx((chi2, stats.chi2.sf(chi2, 1)))


POWER, GROUPS = {"variance": sf.VarPower("d")}, {"variance": sf.VarGroups("big")}


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        (("d", {}), ("d + (1|plot)", {}), 1),
        (("d + (1|plot)", {}), ("d + (1 + d|plot)", {}), 2),
        (("d + (1 + d||plot)", {}), ("d + (1 + d|plot)", {}), 1),
        (("d", {}), ("s(d)", {}), 1),
        (("big", {}), ("d*big", {}), 2),
        (("d", {}), ("d", POWER), 1),
        (("d", {"weights": "1/d"}), ("d", POWER), 1),
        (("d", POWER), ("d + h", POWER), 1),
        (("d", {}), ("d", GROUPS), 1),
        (("d", GROUPS), ("d", {"variance": sf.VarGroups("big:I(plot > 3)")}), 2),
        (("d", {}), ("log(d) + h", {}), None),
        (("d", {"weights": "h"}), ("d + h", {}), None),
        (("d", {"weights": "h"}), ("d", POWER), None),
        (("d", POWER), ("d + h + big", {}), None),
        (("d", POWER), ("d + h", GROUPS), None),
        (("d", {}), ("d", {"variance": sf.VarSmooth("d")}), None),
        (("d + (1|plot)", {}), ("d + h + (0 + d|plot)", {}), None),
        (("d + (1 + d|plot)", {}), ("d*h + (1 + d||plot)", {}), None),
        (("d + offset(h)", {}), ("d + big", {}), None),
    ],
)
def test_what_is_nested(small, large, df):
    models = {"small": fit(small[0], **small[1]), "large": fit(large[0], **large[1])}
    own = row(sf.compare(models), "small")
    assert own["nested_in"] == ("large" if df else "")
    assert own["df"] == df if df else np.isnan(own["p"])


def test_reml_is_compared_only_with_the_same_fixed_effects():
    plain, mixed = fit("d + h", "REML"), fit("h + d + (1|plot)", "REML")
    own = row(sf.compare({"plain": plain, "mixed": mixed}), "plain")
    assert own["chi2"] == pytest.approx(2 * (mixed.loglik - plain.loglik))
    for other, cause in (
        (fit("d", "REML"), "different fixed effects"),
        (fit("d + h + (1|plot)"), "one by ML"),
    ):
        with pytest.warns(sf.DataWarning, match=cause):
            table = sf.compare({"plain": plain, "other": other})
        assert np.isnan([table["loglik"], table["p"]]).all()
        assert row(table, "other")["aic"] == other.aic


def test_another_scale_is_compared_by_its_errors():
    models = {"log": fit("log(d)"), "plain": sf.fit("mass ~ I(d^2*h)", TREES, method="ML")}
    with pytest.warns(sf.DataWarning, match="different scales"):
        table = sf.compare(models)
    assert models["log"].aic < models["plain"].aic
    assert table["model"].tolist() == ["plain", "log"]
    assert np.isnan(table["loglik"]).all()
    assert table == sf.compare(models, TREES)


def test_other_rows_need_data():
    models = {"all": fit("log(d)"), "some": fit("log(d^2*h)", weights="I(plot != 3)")}
    with pytest.raises(sf.DataError, match="different rows"):
        sf.compare(models)
    with pytest.raises(sf.DataError, match="'paper' was not fitted"):
        sf.compare({"paper": sf.Equation("mass ~ a*d", {"a": 1})} | models)
    table = sf.compare(models, TREES | {"plot": np.ones(120)})
    assert np.isnan([table["loglik"], table["p"]]).all()


def test_new_trees_rank_by_rmse_and_fitted_ones_by_aic():
    noise = {f"x{i}": np.random.default_rng(i).normal(size=120) for i in range(12)}
    trees = TREES | noise
    models = {
        "lean": sf.fit("mass ~ I(d^2*h)", trees),
        "fat": sf.fit("mass ~ I(d^2*h) + " + "+".join(noise), trees),
    }
    assert sf.compare(models, trees)["model"][0] == "lean"
    assert sf.compare(models, trees, by="rmse")["model"][0] == "fat"
    assert sf.compare(models, trees | {"mass": trees["mass"] + 1e-3})["model"][0] == "fat"


def test_every_model_is_judged_on_the_same_rows():
    trees = TREES | {"h": np.where(np.arange(120) % 2, TREES["h"], np.nan)}
    paper = sf.Equation("mass ~ a*d^2*h", {"a": 0.05})
    with pytest.warns(sf.DataWarning, match="60 of 120 rows"):
        table = sf.compare({"d": fit("log(d)"), "paper": paper}, trees)
    assert table["n"].tolist() == [60, 60]
    assert table["model"][0] == "paper" and np.isnan(table["inside_best"]).all()


@pytest.mark.filterwarnings("ignore:.* was never negative")
def test_responses_must_agree_in_value():
    trees = TREES | {"sum": TREES["mass"] + TREES["h"]}
    models = {"parts": sf.fit("mass + h ~ d", trees), "whole": sf.fit("sum ~ d", trees)}
    assert np.ptp(sf.compare(models, trees)["rmse"]) < 1e-9
    with pytest.raises(sf.DataError, match="different responses"):
        sf.compare(models | {"part": models["parts"]["h"]}, trees)


@pytest.mark.parametrize("df", [1, 2, 3, 8, 51])
@pytest.mark.parametrize("x", [0, 0.3, 7, 60, 900])
def test_chi_square(x, df):
    assert core.f_tail(x / df, df, np.inf) == pytest.approx(stats.chi2.sf(x, df), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("small", "column"), [("(1 | plot)", "plot"), ("(1 | big)", "big"), ("(0 + d | plot)", "d")]
)
def test_a_term_with_other_values_under_its_name_is_not_nested(small, column):
    def nested_in(table):
        large = sf.fit(f"log(mass) ~ log(h) + {small}", table, method="ML")
        return row(sf.compare({"small": fit(small), "large": large}), "small")["nested_in"]

    assert nested_in(TREES) == "large"
    assert nested_in(TREES | {column: np.sort(TREES[column])}) == ""


def test_a_fit_in_chunks_is_compared_on_a_table():
    chunked = sf.fit("log(mass) ~ log(d)", lambda: [TREES], method="ML")
    models = {"chunked": chunked, "whole": fit("log(d)")}
    table = sf.compare(models, TREES)
    for name in "rmse", "aic", "coverage":
        assert table[name][0] == pytest.approx(table[name][1])
    with pytest.raises(sf.DataError, match="'chunked' does not keep its rows, so pass data"):
        sf.compare(models)
    with pytest.raises(ValueError, match="cannot be cross-validated"):
        sf.cross_validate(chunked, TREES)
