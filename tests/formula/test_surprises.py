"""Where a formula or an option could be read in two ways, it is never read in one silently."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import silvafit as sf
import silvafit.backend
from oracle.trees import take
from reference.stored import FOLDER, dated_trees
from silvafit._formula import numbers, parse_expression
from silvafit._table import Source
from silvafit.sklearn import FormulaRegressor

TREES = take(dated_trees(), np.arange(64))
SOME = take(TREES, np.arange(6, 56, 7))
R = json.loads((FOLDER / "idioms.json").read_text())


def least_squares(*columns, weights=1.0):
    x, root = np.column_stack([np.ones(64), *columns]), np.sqrt(weights * np.ones(64))
    return x @ np.linalg.lstsq(x * root[:, None], TREES["h"] * root, rcond=None)[0]


def test_a_column_named_pi():
    table = TREES | {"pi": TREES["d"] ** 2 / 2500}
    for doubtful in (
        lambda: sf.fit("h ~ d", table, weights="1/pi"),
        lambda: sf.fit("h ~ I(d/pi)", table),
        lambda: sf.fit_nonlinear("h ~ a*d/pi", table),
        lambda: sf.Equation("h ~ a*d/pi", {"a": 1}).predict(table),
    ):
        with pytest.warns(sf.DataWarning, match="`pi`.* for the column, or 3.14159265359"):
            doubtful()
    expected = least_squares(TREES["d"], weights=1 / table["pi"])
    assert_allclose(sf.fit("h ~ I(d*3.14159265359)", table, weights="1/`pi`").fitted, expected)


@pytest.mark.parametrize(
    "right", ["I(d > 20)/x", "0 + I(d > 20)", "sp:I(d > 20)", "x + (0 + I(d > 20) | plot)"]
)
def test_a_switch_that_is_another_model_in_r(right):
    with pytest.warns(sf.DataWarning, match=r"factor\(d > 20\).*as.numeric\(d > 20\)"):
        released = sf.fit(f"h ~ {right}", TREES)
    confirmed = sf.fit(f"h ~ {right.replace('I(', 'as.numeric(')}", TREES)
    assert_array_equal(released.fitted, confirmed.fitted)


@pytest.mark.parametrize("right", ["I(d > 20)*x", "sp*I(d > 20)", "s(x, k=5) + x:I(d > 20)"])
def test_a_switch_that_is_the_same_model_passes_in_silence(right):
    fit = sf.fit(f"h ~ {right}", TREES)
    if "s(" not in right:
        assert_allclose(fit.fitted, sf.fit(f"h ~ {right.replace('I(', '(')}", TREES).fitted)


def test_iso_text_stays_a_factor():
    table = TREES | {"date": (np.datetime64("2020-01-01") + TREES["block"] ** 2).astype(str)}
    with pytest.warns(sf.DataWarning, match=r"factor\(date\).*as.Date\(date\)"):
        assert len(sf.fit("h ~ date", table).coef) == 4
    assert len(sf.fit("h ~ factor(date)", table).coef) == 4
    assert_allclose(sf.fit("h ~ as.Date(date)", table).fitted, least_squares(TREES["block"] ** 2))


def test_a_label_that_no_row_has():
    with pytest.warns(sf.DataWarning, match="no row used has the label 'Oak'. Did you mean 'oak'"):
        sf.fit("h ~ (sp %in% c('ash', 'Oak'))", TREES)


def test_a_dot_that_takes_in_a_group():
    table = {name: TREES[name] for name in ("h", "d", "block")}
    with pytest.warns(sf.DataWarning, match=r"Write \. - block"):
        sf.fit("h ~ . + (1 | block)", table)
    assert sf.fit("h ~ . - block + (1 | block)", table).formula.startswith("h ~ d + block - block")


@pytest.mark.parametrize(
    "text", ["d >= 12.7", "d == 0.1", "2*d <= 25.4", "floor(10*d)", "d %in% 12.7"]
)
def test_32_bits_compare_as_their_decimals(text):
    d, expression = np.arange(-50, 2000) / 10, parse_expression(text)
    for narrow in d.astype(np.float32), list(d.astype(np.float32)), pd.array(d, "Float32"):
        found = numbers(expression, Source({"d": narrow}))
        assert_array_equal(found, numbers(expression, Source({"d": d})))


def test_32_bits_in_models():
    step = sf.Equation("y ~ a*(d >= 12.7)", {"a": 2}, valid={"d": (12.7, 50)})
    assert step.predict({"d": np.float32(12.7)}) == 2
    narrow = TREES | {"d": TREES["d"].astype(np.float32)}
    edge = next(x for x in TREES["d"] if float(np.float32(x)) < x)
    expected = least_squares(TREES["d"] >= edge)
    assert_allclose(sf.fit(f"h ~ I(d >= {edge})", narrow).fitted, expected)
    assert_allclose(sf.fit_nonlinear(f"h ~ a + b*(d >= {edge})", narrow).fitted, expected)


def test_a_series_in_another_order():
    frame = pd.DataFrame(TREES)
    turned, fit = frame["d"][::-1], sf.fit("h ~ d", frame)
    for doubtful in (
        lambda: sf.fit("h ~ d", frame, weights=turned),
        lambda: sf.fit("h ~ d", {"h": frame["h"], "d": turned}),
        lambda: sf.fit_nonlinear("h ~ a*d", frame, weights=turned),
        lambda: sf.cross_validate(fit, frame, folds=frame["site"][::-1]),
        lambda: FormulaRegressor("~ d").fit(frame, frame["h"], sample_weight=turned),
        lambda: fit.interval(frame, kind="prediction", weights=turned),
    ):
        with pytest.warns(sf.DataWarning, match=r"series.loc\[table.index\].*series.to_numpy"):
            doubtful()
    fit = sf.fit("h ~ d", frame, weights=turned.loc[frame.index])
    assert_allclose(fit.fitted, least_squares(TREES["d"], weights=TREES["d"]))


@pytest.fixture(scope="module")
def crossed():
    return sf.fit("h ~ d + (1 | plot) + (0 + x | site)", TREES)


@pytest.mark.parametrize(("chosen", "other"), [("plot", "site"), ("site", "plot")])
def test_random_chooses_terms(crossed, chosen, other):
    rows = {name: x for name, x in SOME.items() if name != other}
    assert_allclose(crossed.predict(rows, random=[chosen]), R["some_terms"][chosen], rtol=1e-4)
    unseen = rows | {other: "new"}
    calibrated = crossed.calibrate(take(TREES, np.arange(5)) | {"plot": "z", "site": "Z"})
    for model in crossed, crossed.times(2.0), calibrated:
        assert model.interval(rows, random=chosen) == model.interval(unseen)
        assert model.interval(SOME, random=[chosen]) == model.interval(unseen)
        drawn = model.simulate(rows, random=[chosen], seed=1, draws=4000, kind="confidence")
        assert_allclose(drawn.std(axis=0), model.interval(unseen)["se"], rtol=0.06)
    total = partial(sf.stand_total, crossed, plot="block", plot_area=0.1)
    assert total(rows, random=[chosen]).se == pytest.approx(total(unseen).se)


def test_a_term_is_chosen_by_any_spelling_of_its_name():
    fit = sf.fit("h ~ d + (1 | site/plot) + ar1(block)", TREES)
    every = fit.predict(SOME, random=("site", "plot : site", "ar1(block)"))
    assert_array_equal(every, fit.predict(SOME))
    assert_array_equal(fit.predict(SOME, random=[]), fit.predict(SOME, random=False))


def test_no_text_or_list_passes_for_true(crossed):
    for wrong in "no", ["Plot"], [True], 2, np.array([True, False]):
        for call in crossed.predict, crossed.simulate, partial(sf.validate, crossed):
            with pytest.raises(ValueError, match="random must be True"):
                call(SOME, random=wrong)
        with pytest.raises(ValueError, match="cyclic must be True or False"):
            sf.backend.difference_penalty(5, cyclic=wrong)
    for flag in 0, 1, None, np.True_:
        expected = crossed.predict(SOME, random=bool(flag))
        assert_array_equal(crossed.predict(SOME, random=flag), expected)
