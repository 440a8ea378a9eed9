"""Each fault gets an error or a warning that names its cause."""

import numpy as np
import pytest

import silvafit as sf
from oracle.cases import TREES

N = len(TREES["y"])


def changed(column, row, value):
    values = np.array(TREES[column], dtype=object if isinstance(value, str) else None)
    values[row] = value
    return {**TREES, column: values}


def first(rows):
    return {name: values[:rows] for name, values in TREES.items()}


@pytest.mark.parametrize(
    ("formula", "table", "options", "message"),
    [
        ("y ~ s(clonee)", TREES, {}, "no column 'clonee'. Did you mean 'clone'"),
        ("y ~ s(d)", changed("d", 3, "12,5"), {}, "'12,5' in row 3"),
        ("y ~ d", changed("d", 3, "n/a"), {}, "'n/a' in row 3"),
        ("y ~ d", changed("y", 7, np.inf), {}, "'y'.*row 7"),
        ("y ~ log(d)", changed("d", 4, 0), {}, r"log\(d\).*row 4"),
        ("y ~ d", changed("w", 5, -1), {"weights": "w"}, "negative, but row 5 has -1"),
        ("y ~ d", TREES, {"weights": np.ones(3)}, f"but the table has {N} rows"),
        ("y ~ d", TREES, {"weights": np.zeros(N)}, "every row has weight 0"),
        ("y ~ d", {**TREES, "d": TREES["d"][1:]}, {}, "unequal"),
        ("y ~ d", changed("d", 9, np.nan), {"missing": "raise"}, "'d' in 1; the first is row 9"),
        ("y ~ d", {**TREES, "d": np.full(N, np.nan)}, {}, "no rows are left"),
        ("y ~ d", first(0), {}, "no rows"),
        ("y ~ d + h", first(3), {}, "too few rows: 3"),
        ("y ~ s(d)", {**TREES, "d": np.arange(N) % 2}, {}, "3 distinct values of 'd'.* have 2"),
        ("y ~ s(clone)", TREES, {}, "'clone' holds text"),
        ("clone ~ d", TREES, {}, "'clone' holds text"),
        ("y ~ clone", {**TREES, "clone": ["A"] * N}, {}, "only the level 'A'"),
        ("y ~ (1 | site)", {**TREES, "site": ["A"] * N}, {}, "at least 2 levels of 'site'"),
        ("y ~ (1 | tree)", {**TREES, "tree": np.arange(N)}, {}, "cannot be told from the residual"),
        ("y ~ s(d, by=clone, reference='Z')", TREES, {}, "'Z'.* is not a level of 'clone'"),
        ("y ~ d", {**TREES, "d": TREES["d"] * 1e200}, {}, "overflow"),
        ("y ~ d", {**TREES, "y": TREES["y"] * 1e200}, {}, "overflow"),
        ("y ~ factor(d):factor(h)", TREES, {}, "the limit is 5,000"),
    ],
)
def test_data_errors(formula, table, options, message):
    with pytest.raises(sf.DataError, match=message):
        sf.fit(formula, table, **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ s(d + ", r"\^"),
        ("y ~ 0", "nothing to fit"),
        ("y + other ~ d + offset(x)", "offset cannot be shared"),
        ("y ~ s(d, by=x, random=True)", r"write by=factor\(x\)"),
        ("y ~ __import__('os')", "__import__"),
    ],
)
def test_formula_errors(formula, message):
    with pytest.raises(sf.FormulaError, match=message):
        sf.fit(formula, TREES)


@pytest.mark.parametrize(
    "options", [{"method": "GCV"}, {"missing": "omit"}, {"threads": 0}, {"threads": 1.5}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sf.fit("y ~ d", TREES, **options)


def test_hold_needs_the_same_terms():
    with pytest.raises(sf.FormulaError, match=r"no variance for 's\(h\)'"):
        sf.fit("y ~ s(h)", TREES, hold=sf.fit("y ~ s(d)", TREES))


def test_dropped_rows_warn_and_are_listed():
    with pytest.warns(sf.DataWarning, match=f"1 of {N} rows have missing values"):
        fit = sf.fit("y ~ d", changed("d", 2, np.nan))
    assert fit.n == N - 1
    np.testing.assert_array_equal(fit.rows, np.delete(np.arange(N), 2))


def test_a_row_of_weight_zero_may_hold_anything():
    table = {**changed("d", 0, 0), "w": np.r_[0, TREES["w"][1:]]}
    assert sf.fit("y ~ log(d)", table, weights="w").n == N - 1


def test_a_missing_input_predicts_nan_in_its_place():
    fit = sf.fit("y ~ s(d) + (1 | site)", TREES)
    table = changed("d", 1, np.nan)
    for values in fit.predict(table), fit.interval(table, kind="prediction")["upper"]:
        np.testing.assert_array_equal(np.isnan(values), np.arange(N) == 1)
    np.testing.assert_allclose(np.delete(fit.predict(table), 1), np.delete(fit.fitted, 1))
    np.testing.assert_array_equal(fit.in_range(table), np.arange(N) != 1)
    assert fit.predict(first(0)).shape == fit.interval(first(0))["se"].shape == (0,)


def test_an_unseen_level_of_a_fixed_factor_is_an_error():
    with pytest.raises(sf.DataError, match=r"'mc' in row 0.*Did you mean 'MC'"):
        sf.fit("y ~ clone", TREES).predict({"clone": "mc"})


def test_array_weights_cannot_follow_to_new_rows():
    fit = sf.fit("y ~ d", TREES, weights=TREES["w"])
    with pytest.warns(sf.DataWarning, match="count as weight 1"):
        assert fit.residual_sd({"d": 20}) == fit.sigma
    assert fit.residual_sd({"d": 20}, weights=4) == pytest.approx(fit.sigma / 2)


def test_an_unconverged_fit_warns_and_says_so(monkeypatch):
    monkeypatch.setattr("silvafit._engine._solve.MAX_ITERATIONS", 1)
    with pytest.warns(sf.ConvergenceWarning, match="did not converge"):
        fit = sf.fit("y ~ s(d) + (1 | site)", TREES)
    assert not fit.converged
    assert "NOT CONVERGED" in str(fit.summary())


@pytest.mark.parametrize("y", [np.zeros(N), np.full(N, 7.0), 1 + 2 * TREES["d"]])
def test_a_perfect_fit_has_no_residual(y):
    fit = sf.fit("y ~ s(d) + (1 | site)", {**TREES, "y": y})
    np.testing.assert_allclose(fit.fitted, y, atol=1e-11)
    assert fit.sigma < 1e-12
    assert "Fixed effects" in str(fit.summary())
