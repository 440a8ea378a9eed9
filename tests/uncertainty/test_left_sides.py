"""Left sides of several steps, against their inverses written out and SciPy's integrals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import silvafit as sf

# Each with its right side, its inverse, and whether a normal error leaves a finite mean.
SIDES = {
    "log(h - 1.3)": ("log(d)", lambda z, d: 1.3 + np.exp(z), True),
    "log10((h + 1)/d^2)": ("log(d)", lambda z, d: d**2 * 10**z - 1, True),
    "I(1 - h/d)": ("log(d)", lambda z, d: d * (1 - z), True),
    "I((h^0.5 - 1)/0.5)": ("log(d)", lambda z, d: np.maximum(1 + z / 2, 0) ** 2, True),
    "log1p(h)": ("log(d)", lambda z, d: np.expm1(z), True),
    "log(h, 0.5)": ("log(d)", lambda z, d: 0.5**z, True),
    "qlogis(h/40)": ("log(d)", lambda z, d: 40 / (1 + np.exp(-z)), True),
    "log(40/h - 1)": ("log(d)", lambda z, d: 40 / (1 + np.exp(z)), True),
    "I(-log(2*d + 9 - h))": ("log(d)", lambda z, d: 2 * d + 9 - np.exp(-z), True),
    "I(d/sqrt(h - 1.3))": ("d", lambda z, d: 1.3 + (d / z) ** 2, False),
    "exp(h/30)": ("log(d)", lambda z, d: 30 * np.log(z), False),
}
D = np.array([12.0, 25.0, 38.0])
NEW = {"d": D}


def trees():
    rng = np.random.default_rng(0)
    d = rng.uniform(8, 45, 50)
    return {"d": d, "h": 1.3 + d**2 / (1.5 + 0.17 * d) ** 2 * np.exp(rng.normal(0, 0.07, 50))}


@pytest.mark.parametrize("left", SIDES)
def test_every_correction_and_bound(left):
    right, inverse, has_mean = SIDES[left]
    fit = sf.fit(f"{left} ~ {right}", trees())
    z, sd = fit.predict(NEW), fit.sigma
    step = sd / 30
    curvature = (inverse(z + step, D) - 2 * inverse(z, D) + inverse(z - step, D)) / step**2
    expected = {
        "none": inverse(z, D),
        "delta": inverse(z, D) + curvature * sd**2 / 2,
        "smearing": inverse(z + fit.residuals[:, None], D).mean(axis=0),
    }
    if has_mean:
        expected["normal"] = integrate.quad_vec(
            lambda u: inverse(z + sd * u, D) * stats.norm.pdf(u), -9, 9
        )[0]
    else:
        with pytest.raises(ValueError, match="no finite mean"):
            fit.predict(NEW, scale="original")
    assert fit.response == "h"
    for correction, values in expected.items():
        assert_allclose(
            fit.predict(NEW, scale="original", correction=correction), values, rtol=1e-7
        )
    plain = fit.interval(NEW, kind="prediction")
    bounds = np.sort([inverse(plain[x], D) for x in ("lower", "upper")], axis=0)
    asked = {"kind": "prediction", "scale": "original", "correction": "none"}
    found, drawn = (
        fit.interval(NEW, **asked),
        fit.interval(NEW, method="monte_carlo", seed=1, **asked),
    )
    assert_allclose([found["lower"], found["upper"]], bounds, rtol=1e-10)
    assert_allclose([drawn["lower"], drawn["upper"]], bounds, rtol=0.03)
    assert_allclose(found["se"], drawn["se"], rtol=0.08)


@pytest.mark.parametrize("left", SIDES)
def test_a_measurement_error_moves_both_sides(left):
    fit = sf.fit(f"{left} ~ {SIDES[left][0]}", trees())
    asked = {"scale": "original", "correction": "none"}
    slope = (fit.predict({"d": D + 1e-4}, **asked) - fit.predict({"d": D - 1e-4}, **asked)) / 2e-4
    plain, noisy = (fit.interval(NEW, errors=x, **asked)["se"] for x in (None, {"d": 0.5}))
    assert_allclose(noisy**2 - plain**2, (0.5 * slope) ** 2, rtol=1e-6)


def test_naslunds_curve_is_chained_validated_and_saved(tmp_path):
    table = trees()
    linear = sf.fit("I(d/sqrt(h - 1.3)) ~ d", table)
    curve = sf.fit_nonlinear("d/sqrt(h - 1.3) ~ a + b*d", table)
    published = sf.Equation(curve.formula, curve.coef, sigma=curve.sigma)
    heights = linear.predict(NEW, scale="original", correction="delta")
    for model in linear, curve, published:
        sf.chain(model, sf.Equation("v ~ k*d^2*h", {"k": 4e-5})).save(tmp_path / "volume.sfm")
        volumes = sf.load(tmp_path / "volume.sfm").predict(NEW, correction="delta")
        assert_allclose(volumes, 4e-5 * D**2 * heights)
    by_formula, by_refits = (
        sf.cross_validate(x, table, folds="loo", correction="delta") for x in (linear, curve)
    )
    assert_allclose(by_formula.observed, table["h"])
    assert_allclose(by_formula.predictions, by_refits.predictions, rtol=1e-8)


def test_a_corrected_equation_has_its_bounds_about_the_median():
    shifted, plain = (
        sf.Equation(f"{x} ~ a*log(d)", {"a": 0.8}, sigma=0.3, se={"a": 0.01}, corrected=True)
        for x in ("log(h - 1.3)", "log(h)")
    )
    found, expected = (
        x.interval(NEW, kind="prediction", scale="original") for x in (shifted, plain)
    )
    for column in "estimate", "lower", "upper":
        assert_allclose(found[column], expected[column] + 1.3)


@pytest.mark.parametrize("left", ["I(h*log(h))", "I(h/age)", "abs(h - 9)"])
def test_a_left_side_with_no_inverse_is_refused(left):
    fit = sf.fit(f"{left} ~ d", trees() | {"age": np.arange(20.0, 70)})
    with pytest.raises(ValueError, match="cannot be taken back"):
        fit.predict(NEW, scale="original")
