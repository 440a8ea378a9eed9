"""R's everyday idioms, against R's own fits of the same text."""

import datetime as dt
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import silvafit as sf
from c.host import Failure, Model
from oracle.trees import take
from reference.stored import FOLDER, dated_trees
from silvafit._compiled import Compiled
from silvafit._formula import numbers, parse_expression
from silvafit._table import Source

pytestmark = pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
R = json.loads((FOLDER / "idioms.json").read_text())
TREES = dated_trees()
OLD, NEW = take(TREES, np.arange(64)), take(TREES, np.arange(64, 72))


def chunks(table=OLD):
    return lambda: (take(table, np.arange(k, min(k + 25, 64))) for k in (0, 25, 50))


@pytest.mark.parametrize("formula", [x for x in R if "~" in x])
def test_an_idiom_is_rs_wherever_it_predicts(formula, tmp_path):
    fit, r = sf.fit(formula, OLD), R[formula]
    close = {"rtol": 1e-4 if fit.variances else 1e-7, "atol": 1e-10}
    # R lists main effects before interactions.
    names = sorted(fit.coef, key=lambda name: name.count(":") - name.count("1:4") - ("2:3" in name))
    found = {"coef": [fit.coef[x] for x in names], "loglik": fit.loglik, "fitted": fit.fitted[:8]}
    found["predicted"] = batch = fit.predict(NEW)
    for name in r.keys() - {"F"}:
        assert_allclose(found[name], r[name], **close, err_msg=name)

    assert fit.predict({name: x[3].item() for name, x in NEW.items()}) == batch[3]
    assert_allclose(sf.fit(formula, chunks()).predict(NEW), batch, **close)
    assert_array_equal(pickle.loads(pickle.dumps(fit)).predict(NEW), batch)
    fit.save(tmp_path / "fit.sfm")
    loaded = sf.load(tmp_path / "fit.sfm")
    assert loaded.interval(NEW) == fit.interval(NEW)
    assert_array_equal(loaded.residuals, fit.residuals)
    assert str(loaded.summary()) == str(fit.summary())
    assert "learnt" not in str(fit.summary())
    assert_allclose(Model(str(tmp_path / "fit.sfm")).predict(NEW)["estimate"], batch, rtol=1e-11)


@pytest.mark.parametrize("formula", ["h ~ poly(d, 3)", "h ~ poly(d, 2)*sp", "h ~ sp/poly(d, 2)"])
def test_a_polynomial_is_tested_as_one_term(formula):
    assert sf.fit(formula, OLD).anova()["F"][-1] == pytest.approx(R[formula]["F"])


def test_a_polynomial_has_an_effect_along_its_variable():
    fit = sf.fit("h ~ poly(d, 2) + x", OLD)
    curve = fit.effect("poly(d, 2)")
    whole = fit.predict({"d": curve["d"], "x": 0})
    assert_allclose(curve["estimate"], whole - fit.coef["Intercept"])
    assert fit.term_edf["poly(d, 2)"] == 2


def test_names_are_as_written():
    fit = sf.fit(
        "h ~ poly(d, 2) + scale(x) + date + (d>20) + cut(d, c(0,15,Inf)) + as.factor(dead)", OLD
    )
    assert list(fit.coef)[1:] == [
        "poly(d, 2)[1]",
        "poly(d, 2)[2]",
        "scale(x)",
        "date",
        "(d > 20)[True]",
        "cut(d, c(0, 15, Inf))[(15,Inf]]",
        "as.factor(dead)[True]",
    ]


def test_classes_and_statistics_stay_those_of_the_fitted_rows():
    """R works these out again from new rows, so it is a reference for the fit alone."""
    fit = sf.fit("h ~ cut(d, 4)", OLD)
    assert_allclose(list(fit.coef.values()), R["classes"]["coef"])
    assert fit.means("d")["cut(d, 4)"].tolist() == R["classes"]["levels"]
    assert_allclose(fit.predict(take(OLD, np.arange(2))), fit.fitted[:2])
    d = OLD["d"]
    fit = sf.fit("h ~ 0 + I((d - mean(d))/sd(d)) + I(scale(d/max(d) - min(d))^2)", chunks())
    z = (30 - d.mean()) / d.std(ddof=1)
    assert fit.predict({"d": 30}) == pytest.approx(np.dot([z, z * z], list(fit.coef.values())))


def test_halves_round_as_in_r():
    for digits, expected in enumerate(R["rounded"]["to"], start=-2):
        found = numbers(parse_expression(f"round(x, {digits})"), Source({"x": R["rounded"]["x"]}))
        assert_allclose(found, expected, rtol=1e-14)


def test_a_small_k_lowers_the_degree():
    expected = R['h ~ s(d, bs="ps", k=3, m=c(1, 2))']["predicted"]
    assert_allclose(sf.fit("h ~ s(d, k=3)", OLD).predict(NEW), expected, rtol=1e-4)


def test_dates_of_any_type_are_days():
    days = sf.fit("h ~ s(t, k=5) + ar1(t)", OLD | {"t": OLD["date"].astype(float)})
    for dates in OLD["date"].tolist(), pd.to_datetime(OLD["date"]):
        fit = sf.fit("h ~ s(date, k=5) + ar1(date)", OLD | {"date": dates})
        assert_allclose(fit.fitted, days.fitted)
    assert fit.predict({"date": "2021-01-01"}) == fit.predict({"date": dt.date(2021, 1, 1)})
    with pytest.warns(sf.ExtrapolationWarning, match="'date' is outside.*row 0 has 2030-01-01"):
        sf.fit("h ~ date", OLD).predict({"date": "2030-01-01"})
    with pytest.raises(sf.DataError, match="numbers where dates are needed"):
        fit.predict({"date": 2021})


EVERY_SLOPE = (
    "log1p(a*x) + log2(a*x) + expm1(a*x) + tan(a*x) + asin(a*x) + 2*acos(a*x) + atan(a*x)"
    " + sinh(a*x) + cosh(a*x) + tanh(a*x) + asinh(a*x) + acosh(1 + a*x) + atanh(a*x) + log(a, 3)"
    " + plogis(a*x) + qlogis(a*x) + atan2(a, x) + (5*x) %% a + x*floor(a + x) + round(9*a*x)"
    " + ifelse(x > 0.5, a*log(x - 0.5), a^2) + a*(g == 'u')"
)


def test_every_function_has_its_derivatives():
    f = Compiled(parse_expression(EVERY_SLOPE), ["a"])

    def at(a=0.0, x=0.0, **wanted):
        table = Source({"x": np.array([0.2, 0.9]) + x, "g": ["u", "v"]})
        return f.evaluate(table, [0.7 + a], **wanted)

    exact = at(by_parameters=True, by_inputs=True)
    assert_allclose(exact.by_parameters[0], (at(1e-6).values - at(-1e-6).values) / 2e-6, rtol=1e-7)
    assert_allclose(
        exact.by_inputs[0], (at(0, 1e-6).values - at(0, -1e-6).values) / 2e-6, rtol=1e-7
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: sf.fit("h ~ poly(d, 2) + scale(log(d)) + ifelse(sp == 'oak', atan(d), 0)", OLD),
        lambda: sf.fit_nonlinear(
            "h ~ a*log(d, 10) + ifelse(x > 0, b*log(x), c*(sp == 'oak'))",
            OLD,
            start={"b": 1, "c": 1},
        ),
    ],
)
def test_simulated_errors_agree_with_the_derivatives(make):
    model = make()
    exact = model.interval(NEW, errors={"d": 0.5})["se"]
    drawn = model.interval(NEW, errors={"d": 0.5}, method="monte_carlo", seed=1)["se"]
    assert_allclose(drawn, exact, rtol=0.03)


def test_cross_validation_does_not_depend_on_the_basis():
    found = [
        sf.cross_validate(sf.fit(f"h ~ {right} + (1 | plot)", OLD), OLD, folds=4, seed=1).criteria[
            "rmse"
        ]
        for right in ("poly(d, 2) + relevel(sp, 'oak')", "d + I(d^2) + sp")
    ]
    assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("cut(d, c(10, 20, 60))", "no class for row 3, where d is 8.*Widen the breaks"),
        ("factor(sp, levels=c('ash', 'oak'))", "does not list the level 'elm'"),
        ("factor(block, levels=1:2, labels=c('a', 'b'))", "List it in levels="),
        ("relevel(sp, 'Oak')", "The levels are 'ash', 'elm', 'oak'"),
        ("relevel(factor(block), 2020)", "put a name in quotes"),
        ("poly(block, 4)", "at least 5 clearly different values"),
        ("scale(0*d)", "every row used has 0"),
        ("scale(d, scale=0)", "write scale=FALSE"),
        ("cut(d, 3, labels=FALSE)", "leave out labels=FALSE"),
        ("cut(d, seq(0, 99, length.out=3.5))", "length.out= must be a whole number"),
        ("scale(1e200*d)", "overflow"),
        ("ifelse(x < 0, log(x + 2.9), sqrt(-x))", "sqrt.-x. takes the square root of a negative"),
        ("asin(d)", "is not defined at"),
        ("s(d, x, bs='re')", "has no factor"),
        (". - Plot", "Did you mean 'plot'"),
        ("log(.)", "Name each of them"),
        ("I(d" + " %/% 2" * 30 + ")", "over 100,000 steps"),
    ],
)
def test_a_fault_is_named(right, message):
    with pytest.raises(ValueError, match=message):
        sf.fit(f"h ~ {right}", OLD)


def test_a_new_row_beyond_the_breaks_is_refused(tmp_path):
    (fit := sf.fit("h ~ cut(d, 3)", OLD)).save(tmp_path / "fit.sfm")
    with pytest.raises(sf.DataError, match=r"'cut\(d, 3\)' is 'none of its classes' in row 1"):
        fit.predict({"d": [20, 99]})
    with pytest.raises(Failure, match="LEVEL"):
        Model(str(tmp_path / "fit.sfm")).predict({"d": np.array([-5.0])})


def test_only_a_formula_learns():
    with pytest.raises(sf.FormulaError, match="learns from the fitted rows"):
        sf.fit("h ~ d", OLD, weights="d/mean(d)")


def test_an_equation_takes_labels_and_dates():
    text = "y ~ a*(sp %in% c('elm', 'oak')) + as.Date(date) - as.Date('2020-01-01')"
    rows = {"sp": ["oak", "yew", None], "date": "2020-01-04"}
    assert_array_equal(sf.Equation(text, {"a": 2}).predict(rows), [5, 3, np.nan])


def test_a_mill_prices_with_them(tmp_path):
    fit = sf.fit("h ~ poly(d, 2) + (sp == 'oak') + cut(x, c(-9, 0, 9)) + date", OLD)
    with sf.Calibrator(fit, store=tmp_path / "mill", date="date", variance=1.0, rho=0.5) as mill:
        mill.add(OLD | {"id": np.arange(64)}, id="id")
        priced = mill.predict(NEW)
    assert_allclose(priced["estimate"] - priced["week_effect"], fit.predict(NEW))


def test_a_log_to_a_base_is_undone_in_that_base():
    fits = [sf.fit(f"{left} ~ d", OLD) for left in ("log(h, 10)", "log(h)")]
    assert_allclose(*(fit.predict(NEW, scale="original") for fit in fits))
