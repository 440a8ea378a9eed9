"""`chain` and `times`, against their algebra written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import silvafit as sf
from stand.forest import trees_of

RNG = np.random.default_rng(1)
SAMPLE = trees_of(200, RNG) | {"zone": np.tile(["a", "b"], 100)}
HEIGHT = sf.fit("log(h) ~ log(d)", SAMPLE)
MASS = sf.fit("log(mass) ~ log(d) + log(h)", trees_of(200, RNG))
TREES = {
    "d": np.array([15.0, 22, 30, 38]),
    "h": np.array([14.0, np.nan, 21, np.nan]),
    "density": np.array([0.5, 0.6, 0.5, 0.7]),
    "species": np.array(["a", "b", "a", "c"]),
    "plot": np.ones(4),
}
GAPS = np.isnan(TREES["h"])
FILLED = TREES | {"h": np.where(GAPS, HEIGHT.predict(TREES, scale="original"), TREES["h"])}
MEANS = MASS.predict(FILLED, scale="original")


def total_of(model, trees=TREES, **options):
    return sf.stand_total(model, trees, plot="plot", plot_area=1, **options)


def test_missing_heights_are_filled_and_measured_ones_stay():
    chain = sf.chain(HEIGHT, MASS)
    assert chain.response == "mass"
    assert_array_equal(chain.predict(TREES), MASS.predict(FILLED))
    assert_array_equal(chain.predict(TREES, scale="original"), MEANS)
    assert_array_equal(chain.predict({"d": TREES["d"]})[GAPS], MASS.predict(FILLED)[GAPS])
    assert chain.interval(FILLED, kind="prediction") == MASS.interval(FILLED, kind="prediction")
    assert_allclose(chain.residual_sd(TREES)[~GAPS], MASS.sigma)


def test_a_measured_height_needs_nothing_of_the_height_model():
    chain = sf.chain(sf.fit("log(h) ~ log(d) + zone", SAMPLE), MASS)
    trees = TREES | {"zone": [None, "a", "unseen", None]}
    assert np.isnan(chain.predict(trees)).tolist() == [False, False, False, True]
    assert np.isnan(chain.simulate(trees, draws=1)[0]).tolist() == [False, False, False, True]
    assert chain.in_range(trees).tolist() == [True, True, True, False]
    assert_array_equal(chain.predict(FILLED), MASS.predict(FILLED))


def test_the_height_models_error_is_carried_through():
    chain, (_, b, c) = sf.chain(HEIGHT, MASS), MASS.coef.values()
    errors = {"d": 0.5, "h": 1.0}
    by_d = ((b + GAPS * c * HEIGHT.coef["log(d)"]) * 0.5 / TREES["d"]) ** 2
    by_h = ~GAPS * (c / FILLED["h"]) ** 2
    for kind in "confidence", "prediction":
        height = HEIGHT.interval(TREES, kind=kind, scale="original")["se"] / FILLED["h"]
        variance = (
            MASS.interval(FILLED, kind=kind)["se"] ** 2 + GAPS * (c * height) ** 2 + by_d + by_h
        )
        assert_allclose(chain.interval(TREES, kind=kind, errors=errors)["se"] ** 2, variance, 1e-8)
        drawn = chain.interval(TREES, kind=kind, errors=errors, method="monte_carlo", seed=1)
        assert_allclose(drawn["se"], np.sqrt(variance), rtol=0.03)
    slopes = GAPS * c * MEANS
    g = slopes @ np.column_stack([np.ones(4), np.log(TREES["d"])])
    added = (
        0,
        g @ HEIGHT.coef_cov @ g,
        slopes @ slopes * np.expm1(HEIGHT.sigma**2),
        MEANS**2 @ (by_d + by_h),
    )
    alone = np.array(list(total_of(MASS, FILLED).variances.values()))
    assert_allclose(list(total_of(chain, errors=errors).variances.values()), alone + added, 1e-8)


def test_three_models_and_a_filled_factor():
    density = sf.Equation(
        "density ~ a + b*h", {"a": 0.4, "b": 0.01}, sigma=0.03, cov=np.diag([1e-4, 0])
    )
    chain = sf.chain(HEIGHT, density, MASS.times("density"))
    trees = TREES | {"density": [0.5, 0.6, np.nan, np.nan]}
    assert_allclose(chain.predict(trees), MEANS * np.r_[0.5, 0.6, 0.4 + 0.01 * FILLED["h"][2:]])
    for kind in "confidence", "prediction":
        exact = chain.interval(trees, kind=kind, errors={"d": 0.3})
        drawn = chain.simulate(trees, kind=kind, errors={"d": 0.3}, draws=40_000, seed=1)
        assert_allclose(drawn.std(axis=0), exact["se"], rtol=0.04)
    assert_allclose(
        total_of(chain, trees, method="monte_carlo", seed=1).se, total_of(chain, trees).se, 0.04
    )


def test_a_chain_says_what_is_wrong_or_left_out():
    with pytest.raises(sf.DataError, match="predicts 'mass', but the later ones do not use it"):
        sf.chain(MASS, HEIGHT)
    with pytest.raises(TypeError, match="two or more models"):
        sf.chain(MASS)
    published = sf.Equation("h ~ a*d^b", {"a": 2.5, "b": 0.62}, valid={"d": (20, 30)})
    chain = sf.chain(published, MASS)
    with pytest.warns(sf.ExtrapolationWarning, match=r"20 to 30, in 1 row \(row 3 has 38\)"):
        chain.predict(TREES)
    with pytest.warns(sf.DataWarning, match="of the residual in 1 filled values of 'h'"):
        chain.interval({"d": 25}, kind="prediction")


def test_an_exact_factor_scales_everything():
    for kind in "confidence", "prediction":
        own, scaled = (
            MASS.interval(FILLED, kind=kind, scale="original"),
            MASS.times(0.47).interval(FILLED, kind=kind),
        )
        assert_allclose(list(scaled.values()), 0.47 * np.array(list(own.values())))
    assert_allclose(MASS.times("density").predict(FILLED), TREES["density"] * MEANS)
    assert MASS.times(0.47, response="carbon").response == "carbon"


@pytest.mark.parametrize(
    "factor, by, part, shared",
    [
        (0.55, None, "model", np.ones((4, 4))),
        ("density", None, "measurement", np.eye(4)),
        ("density", "species", "model", TREES["species"] == TREES["species"][:, None]),
    ],
)
def test_who_shares_a_factors_error(factor, by, part, shared):
    model = MASS.times(factor, sd=0.05, by=by)
    exact, certain = total_of(model, FILLED), total_of(MASS.times(factor), FILLED)
    added = 0.05**2 * MEANS @ shared @ MEANS
    assert_allclose(exact.variances[part], certain.variances[part] + added)
    assert_allclose(exact.se**2, certain.se**2 + added)
    drawn = total_of(model, FILLED, method="monte_carlo", seed=1)
    assert_allclose(drawn.variances[part], exact.variances[part], rtol=0.05)
    for kind in "confidence", "prediction":
        own = model.interval(FILLED, kind=kind)
        simulated = model.interval(FILLED, kind=kind, method="monte_carlo", draws=40_000, seed=1)
        assert_allclose(list(simulated.values()), list(own.values()), rtol=0.03)


def test_two_factors_have_independent_errors():
    total = total_of(MASS.times(2, sd=0.2).times(0.5, sd=0.05), FILLED)
    assert_allclose(total.se**2, total_of(MASS, FILLED).se ** 2 + 2 * (0.1 * MEANS.sum()) ** 2)


def test_bad_factors():
    with pytest.raises(sf.DataError, match="sd must be finite and not negative"):
        MASS.times(1, sd=-1)
    with pytest.raises(TypeError, match="a number or a column's name"):
        MASS.times([1, 2])
    with pytest.raises(sf.DataError, match="'density' has -1 in row 0"):
        MASS.times("density").predict(FILLED | {"density": -1})
    with pytest.raises(sf.DataError, match="for want of 'density'"):
        total_of(MASS.times("density"), FILLED | {"density": [1, 1, np.nan, 1]})
