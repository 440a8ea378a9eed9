import numpy as np
import pytest
from numpy.testing import assert_allclose

import silvafit as sf
from variance.uneven_trees import uneven_trees

TREES = uneven_trees(60)
TREES["mass"] = 0.1 * TREES["d"] ** 2.3 * np.exp(np.random.default_rng(1).normal(0, 0.3, 60))
TREES["kind"] = np.array(["oak", "ash", "elm"])[np.arange(60) % 3]
COMPONENTS = ["stem ~ a*d^b", "crown ~ c + e*d"]
FITS = {
    "linear": lambda t: sf.fit("stem ~ d + kind + offset(w)", t, weights="w"),
    "ml": lambda t: sf.fit("stem ~ d", t, method="ML", variance=sf.VarPower("d", exponent=1)),
    "log": lambda t: sf.fit("log(mass) ~ log(d)", t, weights="w"),
    "root": lambda t: sf.fit("sqrt(mass) ~ d", t),
    "mixed": lambda t: sf.fit("log(mass) ~ s(d, k=6) + (1|plot)", t),
    "power": lambda t: sf.fit("stem ~ d + I(d^2)", t, variance=sf.VarPower("d")),
    "component": lambda t: sf.fit("stem + crown ~ d + (1|plot)", t)["crown"],
    "nonlinear": lambda t: sf.fit_nonlinear("mass ~ a*d^b", t, weights="1/d^4"),
    "system": lambda t: sf.fit_system(COMPONENTS, t)["stem"],
}


def rows(chosen, table=TREES):
    return {name: values[chosen] for name, values in table.items()}


def test_the_criteria_by_their_formulas():
    fit = FITS["log"](TREES)
    bounds = fit.interval(TREES, kind="prediction", scale="original", level=0.8)
    y, errors = TREES["mass"], fit.predict(TREES, scale="original") - TREES["mass"]
    sse = errors @ errors
    assert sf.validate(fit, TREES, level=0.8) == pytest.approx(
        {
            "n": 60,
            "bias": errors.mean(),
            "absolute_error": np.abs(errors).sum(),
            "sse": sse,
            "rmse": np.sqrt(sse / 60),
            "residual_variance": sse / 58,
            "fitted_residual_error": sse / 56,
            "r2": 1 - sse / 58 / y.var(ddof=1),
            "fit_index": 1 - sse / 60 / y.var(),
            "aic": 60 * np.log(sse / 58) + 60 * np.log(1 - 2 / 60) + 4,
            "coverage": np.mean((bounds["lower"] <= y) & (y <= bounds["upper"])),
        }
    )


def test_a_combination_is_judged_against_the_same_combination():
    fit = sf.fit("stem + crown ~ s(d)", TREES).combine({"stem": 1 / 3, "crown": -2})
    assert sf.validate(fit, TREES)["sse"] == pytest.approx(fit.residuals @ fit.residuals, rel=1e-12)


def test_an_equation_with_another_name_and_no_sigma():
    equation = sf.Equation("agb ~ a*d^b", {"a": 0.05, "b": 2.3}).times(2)
    found, errors = (
        sf.validate(equation, TREES, response="mass"),
        0.1 * TREES["d"] ** 2.3 - TREES["mass"],
    )
    assert found["residual_variance"] == pytest.approx(errors @ errors / 58)
    assert np.isnan(found["coverage"])
    with pytest.raises(sf.DataError, match="'agb'"):
        sf.validate(equation, TREES)


def test_gaps_and_too_few_rows():
    fit = FITS["root"](TREES)
    with pytest.warns(sf.DataWarning, match=r"2 of 3 rows lack .*row 0"):
        found = sf.validate(fit, {"d": [np.nan, 20, 30], "mass": [1, np.nan, 200]})
    assert found["n"] == 1 and found["rmse"] == pytest.approx(abs(found["bias"]))
    assert np.isnan([found[x] for x in ("residual_variance", "r2", "fit_index")]).all()
    with pytest.raises(sf.DataError, match="no row has"):
        sf.validate(fit, {"d": [20], "mass": [np.nan]})
    with pytest.warns(sf.ExtrapolationWarning, match="'d'"):
        sf.validate(fit, {"d": [200], "mass": [1]})


@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
@pytest.mark.parametrize("folds", [4, "loo"])
@pytest.mark.parametrize("name", FITS)
def test_cross_validation_is_a_loop_of_refits(name, folds):
    fit = FITS[name](TREES)
    found = sf.cross_validate(fit, TREES, folds=folds, level=0.9)
    assert set(found.folds["n"]) == {15 if folds == 4 else 1}
    for fold in range(0, found.folds.n, 1 if folds == 4 else 7):
        out = found.fold == fold
        refit = FITS[name](rows(~out))
        expected = refit.interval(rows(out), kind="prediction", scale="original", level=0.9)
        own = found.predictions[out], found.lower[out], found.upper[out]
        assert_allclose(own, [expected[x] for x in ("estimate", "lower", "upper")], rtol=1e-8)
        in_table = {x: found.folds[x][fold] for x in found.criteria}
        assert in_table == pytest.approx(sf.validate(refit, rows(out), level=0.9), nan_ok=True)
    assert found.criteria["sse"] == pytest.approx(
        np.sum((found.predictions - TREES[fit.response]) ** 2)
    )


def test_seeds_groups_and_labels():
    fit = FITS["mixed"](TREES)
    first, again, other = (
        sf.cross_validate(fit, TREES, folds=3, groups="plot", seed=x) for x in (0, 0, 1)
    )
    assert (first.predictions == again.predictions).all() and (first.fold != other.fold).any()
    assert len(set(zip(first.fold, TREES["plot"], strict=True))) == 10
    assert sorted(first.folds["n"]) == [18, 18, 24]
    expected = sf.cross_validate(fit, TREES, folds="plot")
    assert expected.folds["fold"].tolist() == list("0123456789")
    for options in (
        {"folds": TREES["plot"]},
        {"folds": "loo", "groups": TREES["plot"]},
        {"groups": "plot", "folds": 20},
    ):
        assert (sf.cross_validate(fit, TREES, **options).predictions == expected.predictions).all()


@pytest.mark.parametrize("folds", [5, "loo"])
@pytest.mark.parametrize(
    "fitter",
    [lambda **x: sf.fit("mass ~ d", **x), lambda **x: sf.fit_nonlinear("mass ~ a*d^b", **x)],
)
def test_weights_as_an_array_and_dropped_rows(fitter, folds):
    trees = TREES | {"w": TREES["w"] * (np.arange(60) != 4)}
    trees["d"] = np.where(np.arange(60) == 9, np.nan, TREES["d"])
    with pytest.warns(sf.DataWarning, match="1 of"):
        column, array = (
            sf.cross_validate(fitter(data=trees, weights=w), trees, folds=folds)
            for w in ("w", trees["w"])
        )
    assert np.isnan(column.predictions).nonzero()[0].tolist() == [4, 9]
    assert column.fold[[4, 9]].tolist() == [-1, -1]
    assert_allclose(array.upper, column.upper)
    with pytest.raises(sf.DataError, match="array of weights"):
        sf.cross_validate(fitter(data=TREES, weights=TREES["w"]), rows(slice(30)))


@pytest.mark.parametrize("folds", [5, "loo"])
@pytest.mark.parametrize(
    "right", ["d + rare", "d*rare", "d*two", "0 + two + d", "s(d, k=5) + s(w, k=5, by=rare)"]
)
def test_a_level_that_the_other_folds_lack(right, folds):
    alone = np.arange(60) == 7
    trees = TREES | {
        "rare": np.where(alone, "yew", TREES["kind"]),
        "two": np.where(alone, "a", "b"),
    }
    with pytest.warns(sf.DataWarning) as caught:
        found = sf.cross_validate(sf.fit("stem ~ " + right, trees), trees, folds=folds)
    assert "1 of 60 rows could not be predicted (the first is row 7)" in str(caught[-1].message)
    assert np.isnan(found.predictions).nonzero()[0].tolist() == [7]
    assert found.criteria["n"] == 59
    if "two" in right:
        expected = sf.cross_validate(sf.fit("stem ~ d", trees), trees, folds=folds).predictions
        same = (found.fold == found.fold[7]) & ~alone
        assert_allclose(found.predictions[same], expected[same])


def test_rare_random_levels_and_residual_groups():
    trees = TREES | {"rare": np.where(np.arange(60) < 2, "yew", TREES["kind"])}
    folds = np.maximum(np.arange(60) - 1, 0) % 4
    fit = sf.fit("stem ~ s(d, k=5, by=rare, random=True) + (1|plot)", trees)
    assert sf.cross_validate(fit, trees, folds=folds).criteria["n"] == 60
    fit = sf.fit("stem ~ d", trees, variance=sf.VarGroups("rare"))
    for own in folds, np.arange(60) % 4:
        with pytest.warns(sf.DataWarning, match="2 rows are in a residual group"):
            found = sf.cross_validate(fit, trees, folds=own)
        assert found.criteria["n"] == 60
        assert np.isnan(found.lower).nonzero()[0].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "from 2 up"),
        ({"folds": 2.5}, "from 2 up"),
        ({"folds": 61}, "60 rows cannot fill 61"),
        ({"folds": [1, 2]}, "shape"),
        ({"folds": "LOO"}, "'LOO'"),
        ({"folds": "plot", "groups": "plot"}, "drop groups"),
        ({"groups": ["a"] * 60}, "one label"),
        ({"groups": ["a", None, "b"] * 20}, "no label in row 1"),
        ({"groups": "kind"}, "no row could be predicted"),
        ({"seed": None}, "seed"),
        ({"correction": "baskerville"}, "correction"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        sf.cross_validate(FITS["linear"](TREES), TREES, **options)


def test_only_a_fit_can_be_refitted():
    with pytest.raises(TypeError, match="validate"):
        sf.cross_validate(sf.Equation("mass ~ a*d", {"a": 1}), TREES)
    calibrated = FITS["mixed"](TREES).calibrate(rows(slice(3)) | {"plot": [99] * 3})
    with pytest.raises(ValueError, match="calibrated"):
        sf.cross_validate(calibrated, TREES)


def test_a_fold_that_cannot_be_fitted_is_reported():
    fit = sf.fit("stem ~ d + I(d^2)", TREES)
    with pytest.warns(sf.DataWarning, match="58 of 60 rows.*without fold 'b' failed: too few rows"):
        found = sf.cross_validate(fit, TREES, folds=["a"] * 2 + ["b"] * 58)
    assert found.folds["n"].tolist() == [2, 0]


@pytest.mark.filterwarnings("ignore:.* was never negative")
def test_a_chain_has_its_models_parameters():
    height, mass = sf.fit("w ~ d", TREES), sf.fit("mass ~ d + w", TREES)
    found = sf.validate(sf.chain(height, mass), {x: TREES[x] for x in ("d", "mass")})
    assert found["sse"] / found["residual_variance"] == pytest.approx(60 - 5)
