"""A model for each species, against its members on their own rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import silvafit as sf

OAK = sf.Equation(
    "log(m) ~ a + b*log(d)",
    {"a": -2.0, "b": 2.4},
    sigma=0.2,
    cov=[[0.01, -0.002], [-0.002, 0.0006]],
    valid={"d": (5, 60)},
)
ASH = sf.Equation("m ~ a*d^2*h", {"a": 0.03}, sigma=20, se={"a": 0.002})
TREES = {
    "species": np.array(["oak", "ash", "beech", "ash", "oak", "beech"]),
    "d": np.array([20.0, 25, 30, 35, 40, 45]),
    "h": np.array([np.nan, 18, np.nan, 24, np.nan, np.nan]),
    "plot": np.ones(6),
}
MIXED = sf.by_group("species", {"oak": OAK, "ash": ASH, "beech": OAK})
ROWS = {OAK: TREES["species"] != "ash", ASH: TREES["species"] == "ash"}


def part(model):
    return {name: x[ROWS[model]] for name, x in TREES.items()}


def test_each_row_has_its_own_models_answers():
    asked = {"kind": "prediction", "errors": {"d": lambda d: d / 50}}
    found = MIXED.interval(TREES, **asked)
    for model, rows in ROWS.items():
        for name, values in model.interval(part(model), scale="original", **asked).items():
            assert_allclose(found[name][rows], values)
    assert_allclose(MIXED.predict(TREES), found["estimate"])
    assert_allclose(
        sf.by_group("species", {"ash": ASH}, default=OAK).predict(TREES), found["estimate"]
    )
    assert np.isnan(MIXED.predict({"species": [None, "ash"], "d": 20, "h": np.nan})).all()
    assert MIXED.in_range({"species": ["oak", "ash"], "d": 70, "h": 30}).tolist() == [False, True]


def test_models_with_one_left_side_keep_its_scale():
    other = sf.Equation("log(m) ~ a*log(d)", {"a": 2.0}, sigma=0.1)
    both, rows = sf.by_group("code", {1: OAK, 2: other}), {"code": [2.0, 1.0], "d": 20}
    assert_allclose(both.predict(rows), [2 * np.log(20), -2 + 2.4 * np.log(20)])
    assert_allclose(both.residual_sd(rows), [0.1, 0.2])


@pytest.mark.parametrize(("method", "tolerance"), [("analytic", 1e-10), ("monte_carlo", 0.06)])
def test_labels_with_one_model_share_its_error(method, tolerance):
    design = {"plot": "plot", "plot_area": 1}
    total = sf.stand_total(MIXED, TREES, method=method, seed=1, **design)
    parts = [sf.stand_total(model, part(model), **design) for model in ROWS]
    assert total.estimate == pytest.approx(sum(x.estimate for x in parts))
    for name in "model", "residual":
        assert total.variances[name] == pytest.approx(
            sum(x.variances[name] for x in parts), rel=tolerance
        )


def test_a_total_has_welchs_degrees_of_freedom():
    rare, common = (
        sf.Equation("m ~ a*d", {"a": 1.0}, sigma=x, se={"a": 0.1}, n=n)
        for x, n in ((1, 4), (9, 40))
    )
    design = {"plot": "plot", "plot_area": 1}
    parts = [sf.stand_total(x, part(y), **design) for x, y in ((rare, ASH), (common, OAK))]
    total = sf.stand_total(sf.by_group("species", {"ash": rare}, default=common), TREES, **design)
    variances = np.array([x.se**2 for x in parts])
    assert total.df == pytest.approx(variances.sum() ** 2 / (variances**2 / [3, 39]).sum())


def test_refusals():
    with pytest.raises(
        sf.DataError, match=r"'elm' in row 1.*no model.*'oak', 'ash', 'beech'.*default"
    ):
        MIXED.predict({"species": ["oak", "elm"], "d": 20})
    with pytest.raises(sf.DataError, match="different things: 'm', 'carbon'"):
        sf.by_group("species", {"oak": OAK, "ash": ASH.times(0.5, response="carbon")})
    with pytest.raises(sf.DataError, match="not independent"):
        sf.by_group("species", {"oak": OAK}, default=OAK.times(0.9)).simulate(TREES)
    for models in {}, [OAK], {"oak": "m ~ d"}:
        with pytest.raises(TypeError, match="dict of models"):
            sf.by_group("species", models)


def test_a_misspelt_label_does_not_get_the_default_in_silence():
    model = sf.by_group("species", {"ash": ASH}, default=OAK)
    trees = TREES | {"species": ["Ash ", *TREES["species"][1:]], "plot": [1, 2] * 3}
    with pytest.warns(sf.DataWarning, match="'Ash '.* differs from the fitted 'ash'"):
        assert model.predict(trees)[0] == OAK.predict(trees, scale="original")[0]
    with pytest.warns(sf.DataWarning, match="'Ash '"):
        sf.stand_total(model.times(0.5), trees, plot="plot", plot_area=1)
