"""Monotone smooths, against a dense bounded least squares in the increments of SciPy's
B-splines."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline
from scipy.optimize import lsq_linear

import silvafit as sf
from c.host import Model
from oracle.trees import take

pytestmark = pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
GRID = np.linspace(-30, 110, 3001)


def heights(seed=0, n=150):
    """Simulated, with curves that are flat at both ends."""
    rng = np.random.default_rng(seed)
    d, sp, plot = rng.uniform(5, 70, n), rng.integers(0, 3, n), rng.integers(0, 8, n)
    curve = 5 + (14 + 4 * sp) / (1 + np.exp((22 + 4 * sp - d) / 3))
    h = curve + rng.normal(0, 1, 8)[plot] + rng.normal(0, 1.5, n)
    return {"d": d, "h": h, "sp": np.array(list("abc"))[sp], "plot": plot, "w": 1 + rng.random(n)}


TREES = heights()


def curve_of(fit, sp="a", **options):
    return fit.predict({"d": GRID, "sp": sp, "w": 1.5, "plot": 0}, **options)


def test_the_fit_is_the_constrained_minimum():
    fit = sf.fit("h ~ s(d, k=12, shape='increasing') + (1 | plot)", TREES, weights="w")
    d, h, root = TREES["d"], TREES["h"], np.sqrt(TREES["w"])
    lower, width = d.min() - 0.001 * np.ptp(d), 1.002 * np.ptp(d)
    splines = BSpline.design_matrix(d, lower + width * np.arange(-3, 13) / 9, 3).toarray()
    sums = np.tri(12)
    columns = np.hstack([splines @ sums, np.eye(8)[TREES["plot"]]])
    penalty = np.zeros((18, 20))
    penalty[:10, :12] = np.diff(sums, 2, axis=0) * fit.sigma / fit.variances["s(d)"] ** 0.5
    penalty[10:, 12:] = np.eye(8) * fit.sigma / fit.variances["plot"] ** 0.5
    stacked, right = np.vstack([root[:, None] * columns, penalty]), np.r_[root * h, np.zeros(18)]
    least = np.r_[-np.inf, np.zeros(11), np.full(8, -np.inf)]
    best = lsq_linear(stacked, right, (least, np.inf), "bvls", tol=1e-14)
    assert best.active_mask.any()
    assert_allclose(fit.fitted, columns @ best.x, rtol=1e-6)
    assert fit.sigma**2 == pytest.approx(2 * best.cost / (150 - 2))
    q = np.linalg.qr(stacked[:, best.active_mask == 0])[0]
    assert fit.edf == pytest.approx(np.square(q[:150]).sum())
    assert sum(fit.term_edf.values()) == pytest.approx(fit.edf)


@pytest.mark.parametrize(
    "right",
    [
        "s(d, {})",
        "d + s(d, k=40, {})",
        "s(d, order=1, {})",
        "s(d, order=3, degree=2, {})",
        "s(d, degree=0, {})",
        "s(log(d + 31), {}) + (1 + w | plot) + ar1(plot)",
        "s(d, by=w, {})",
        "s(d, by=sp, {})",
        "s(d, by=sp:w, shared=False, {})",
        "s(d) + s(d, by=sp, {})",
        "s(d, by=sp, reference='b', {})",
        "s(d, by=sp, contrast='sum', {})",
        "s(d, by=sp, random=True, {})",
        "s(d) + s(d, by=sp, random=True, {})",
    ],
)
def test_no_curve_falls_where_the_free_one_does(right):
    levels = "abcz" if "random" in right else "abc"
    free = sf.fit("h ~ " + right.format(""), TREES)
    assert min(np.diff(curve_of(free, sp)).min() for sp in levels) < 0
    fit = sf.fit("h ~ " + right.format("shape='increasing'"), TREES)
    assert min(np.diff(curve_of(fit, sp)).min() for sp in levels) >= 0
    squares = fit._estimate.solution.residual_squares.item()
    assert squares == pytest.approx(fit.residuals @ fit.residuals)
    mirrored = sf.fit("h ~ " + right.format("shape='decreasing'"), TREES | {"h": -TREES["h"]})
    assert_allclose(mirrored.fitted, -fit.fitted, rtol=1e-6)


def test_a_curve_that_rises_anyway_keeps_its_bits():
    table = TREES | {"h": TREES["h"] + TREES["d"]}
    shaped = sf.fit("h ~ s(d, shape='increasing')", table)
    assert_array_equal(shaped.fitted, sf.fit("h ~ s(d)", table).fitted)


@pytest.mark.parametrize("fall", [lambda d: -d, lambda d: -30 * np.log(d)])
def test_against_the_data_it_is_flat_and_warns(fall):
    h = fall(TREES["d"]) + TREES["w"]
    with pytest.warns(sf.DataWarning, match=r"contradict the shape of s\(d\)"):
        fit = sf.fit("h ~ s(d, shape='increasing')", TREES | {"h": h})
    assert np.diff(curve_of(fit)).min() >= 0
    assert_allclose(fit.fitted, h.mean(), rtol=1e-5)
    assert fit.edf == pytest.approx(1, abs=1e-3)


def test_each_component_rises():
    table = TREES | {"a": TREES["h"], "b": TREES["h"] / 9 + TREES["w"]}
    fit = sf.fit("a + b ~ s(d, shape='increasing')", table)
    assert min(np.diff(curve_of(fit[x])).min() for x in "ab") >= 0
    assert_allclose(curve_of(fit["a"]) + curve_of(fit["b"]), curve_of(fit))


def test_chunks_files_and_c_have_the_same_curve(tmp_path):
    formula = "log(h) ~ s(d, by=sp, shape='increasing') + (1 | plot)"
    fit = sf.fit(formula, TREES, variance=sf.VarGroups("sp"))
    pieces = [take(TREES, np.arange(k, k + 50)) for k in (0, 50, 100)]
    chunked = sf.fit(formula, lambda: pieces, variance=sf.VarGroups("sp"))
    assert_allclose(chunked.interval(TREES)["upper"], fit.interval(TREES)["upper"], rtol=1e-6)
    fit.save(tmp_path / "fit.sfm")
    assert sf.load(tmp_path / "fit.sfm").interval(TREES) == fit.interval(TREES)
    assert_allclose(Model(str(tmp_path / "fit.sfm")).predict(TREES)["estimate"], fit.fitted)
    assert np.diff(curve_of(sf.load(tmp_path / "fit.sfm")._refit(fit._kept.source()))).min() >= 0


def test_it_errs_less_than_the_free_smooth():
    rng, errors = np.random.default_rng(1), np.zeros(2)
    for _ in range(30):
        d = rng.uniform(0, 1, 80)
        table = {"d": d, "h": (truth := 1 - np.exp(-8 * d)) + rng.normal(0, 0.15, 80)}
        fits = [sf.fit(f"h ~ s(d, shape={shape})", table) for shape in ("'increasing'", None)]
        errors += [np.square(fit.fitted - truth).mean() for fit in fits]
    assert errors[0] < errors[1]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("s(d, shape='up')", "must be None or 'increasing' or 'decreasing'"),
        ("te(d, w, shape='increasing')", r"belongs to s\(\)"),
        ("s(d, cyclic=(0, 99), shape='increasing')", "returns to its start"),
        ("sp*d + s(d, shape='increasing')", "a slope for each sp"),
        ("s(d, k=9) + s(d, by=sp, random=True, shape='increasing')", "the same k and degree"),
        ("I(2*d) + s(d, shape='increasing')", "cannot tell the slope"),
    ],
)
def test_what_cannot_keep_a_shape_is_refused(right, message):
    with pytest.raises(ValueError, match=message):
        sf.fit(f"h ~ {right}", TREES)
