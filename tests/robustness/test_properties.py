"""Any formula and any table give a result or one of our errors, and enough give a result.

The examples are the same in every run. For a longer run on fresh ones:

    SILVAFIT_FUZZ=20 pytest tests/robustness/test_properties.py
"""

import datetime as dt
import os
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import silvafit as sf
from silvafit._formula import parse, parse_expression
from silvafit._table import Source

EFFORT = int(os.environ.get("SILVAFIT_FUZZ", "1"))


def examples(count):
    return settings(
        max_examples=count * EFFORT,
        derandomize=EFFORT == 1,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def accepted(share, count, *strategies, refusals=(sf.DataError, sf.FormulaError)):
    """A test that may refuse an example, if at least this share of them pass all its checks."""

    def test_of(check):
        def test():
            passed = []

            @examples(count)
            @given(st.tuples(*strategies))
            def run(example):
                passed.append(False)
                with warnings.catch_warnings(), suppress(*refusals):
                    warnings.simplefilter("error")
                    for ours in sf.DataWarning, sf.ConvergenceWarning, sf.ExtrapolationWarning:
                        warnings.simplefilter("ignore", ours)
                    check(*example)
                    passed[-1] = True

            run()
            assert np.mean(passed) >= share

        return test

    return test_of


def words(text):
    return st.sampled_from(text.split())


def spelled(forms, *parts):
    return st.builds(str.format, st.sampled_from(forms), *parts)


TOKENS = words(
    "y x z g s te ti psanova ar1 offset I log factor week c k by cyclic True None pi 0 1 2 .5 "
    "1e400 ~ + - * / : ^ ** | || & < >= == = , ( ( ) ) [ ] ` `x` ' 'a' \" . % é ²"
)
NUMBERS = st.recursive(
    words("x x z z n n one huge tiny 2 0 0.5 week(date) yday(date)"),
    lambda inner: spelled(
        ["({} + {})", "({} - {})", "({}*{})", "({}/{})", "({}^{})", "({} > {})", "(-{})"]
        + [f"{name}({{}})" for name in ("log", "exp", "sqrt", "abs", "sin")]
        + ["pmin({}, {})"],
        inner,
        inner,
    ),
    max_leaves=3,
)
COVARIATES = words("x z n") | NUMBERS.map("I({})".format)
GROUPS = words("g g h flag g:h factor(n) one date")
OPTIONS = st.lists(
    words("degree=0 degree=1 order=1 order=3 cyclic=(0,1) shared=False random=True contrast='sum'")
    | words("reference='a' by=x")
    | GROUPS.map("by={}".format),
    max_size=3,
    unique_by=lambda option: option[:3],
).map(lambda options: "".join(f", {option}" for option in options))
TERMS = spelled(
    [
        *("{0}", "{2}", "{0}:{2}", "{0}*{2}", "{2}/{0}", "({0} + {1})^2", "0", "offset({0})"),
        *("s({0}, k=5{3})", "s({0}, k=5, by={2}{3})", "te({0}, {1}, k=4{3})"),
        *("ti({0}, {1}, k=4{3})", "psanova({0}, {1}, k=5, ki=4{3})", "ar1(n)", "ar1({0}, by={2})"),
        *("(1 | {2})", "({0} | {2})", "(0 + {0} || {2})", "(h | {2})", "(1 | {2}/h)"),
    ],
    COVARIATES,
    COVARIATES,
    GROUPS,
    OPTIONS,
)
FORMULAS = st.builds(
    "{} ~ {}".format,
    st.sampled_from(["y", "y", "log(y)", "I(y^-1)", "y + z", "one", "huge", "flag"]),
    st.lists(TERMS, min_size=1, max_size=3).map(" + ".join),
)

TYPED = ["", " ", "7", "07", " 7", "7.0", "12,5", "1e999", "n/a", "a", "A", "2024-02-29", "²", "\0"]
KINDS = [
    st.floats(),
    st.floats(-100, 100),
    st.integers(-3, 3),
    st.integers(),
    st.booleans(),
    st.sampled_from(TYPED),
    st.text(max_size=3),
    st.dates(),
    st.datetimes(timezones=st.sampled_from([None, dt.UTC])),
    st.timedeltas(),
    st.decimals(),
    st.binary(max_size=2),
    st.fractions(),
    st.sampled_from([pd.NA, pd.NaT, np.ma.masked, 1j, (1, 2), [1], {}, np.float32(0.1), 10**400]),
]
CELLS = st.one_of(st.none(), *KINDS)
COLUMNS = st.one_of(st.lists(kind | st.none(), max_size=8) for kind in [*KINDS, CELLS])


def simulated():
    rng, row = np.random.default_rng(3), np.arange(40)
    x = rng.uniform(size=40)
    return {
        "y": np.exp(x + rng.normal(size=40) / 4),
        "x": x,
        "z": rng.normal(size=40),
        "n": row % 7,
        "g": np.array(list("abcd"))[row % 4],
        "h": np.array(list("uvw"))[np.minimum(row // 19, 2)],
        "flag": row % 3 == 0,
        "date": np.datetime64("2023-12-01") + row // 2 * 5,
        "one": np.ones(40),
        "huge": rng.uniform(size=40) * 1e150,
        "tiny": rng.uniform(size=40) * 1e-150,
    }


TABLE = simulated()
TEXTS = st.text(max_size=30) | st.lists(TOKENS, max_size=14).map(lambda x: "y ~ " + " ".join(x))


@accepted(0.2, 450, TEXTS | FORMULAS, refusals=[sf.FormulaError])
def test_any_text_parses_or_is_refused(text):
    assert parse(text).responses


@accepted(
    0.15, 100, FORMULAS, st.integers(0, 99), st.integers(0, 3), TOKENS, refusals=[sf.FormulaError]
)
def test_a_damaged_formula_parses_or_is_refused(text, place, cut, token):
    place %= len(text)
    assert parse(text[:place] + token + text[place + cut :]).responses


@examples(100)
@given(NUMBERS)
def test_an_expressions_text_parses_to_itself(text):
    expression = parse_expression(text)
    assert parse_expression(expression.text) == expression


@accepted(0.5, 300, COLUMNS, words("numbers days factor is_factor missing"))
def test_any_column_is_read_or_refused(cells, how):
    source = Source({"x": cells})
    found, gaps = getattr(source, how)("x"), source.missing("x")
    gaps = np.zeros(len(cells), bool) if gaps is None else gaps
    if how == "factor":
        assert_array_equal(found.codes < 0, gaps)
        assert len(set(found.levels)) == len(found.levels) == len(set(found.codes[~gaps]))
    elif how in ("numbers", "days"):
        assert_array_equal(~np.isfinite(found), gaps)


@examples(60)
@given(
    st.one_of(
        st.lists(kind | st.none(), min_size=1, max_size=8)
        for kind in (st.floats(-1e9, 1e9), st.integers(-9, 9), st.booleans(), st.text(max_size=3))
    )
)
def test_every_library_gives_the_same_levels(cells):
    expected = Source({"x": cells}).factor("x")
    for column in (
        pd.Series(cells, dtype=object),
        pd.array(cells),
        pl.Series(cells),
        pa.array(cells),
    ):
        found = Source({"x": column}).factor("x")
        assert found.levels == expected.levels
        assert_array_equal(found.codes, expected.codes)


def fit_and_predict(formula, table, **options):
    fit = sf.fit(formula, table, threads=1, **options)
    assert np.isfinite(fit.fitted).all()
    size = np.abs(fit.fitted).max() + np.abs(fit.residuals).max()
    assert_allclose(fit.predict(table)[fit.rows], fit.fitted, rtol=0, atol=1e-6 * size)
    assert np.isfinite(fit.interval(table)["se"][fit.rows]).all()
    assert fit.formula in str(fit.summary())


@accepted(0.2, 150, FORMULAS)
def test_any_formula_fits_or_is_refused(formula):
    fit_and_predict(formula, TABLE)


@accepted(
    0.3,
    150,
    st.sampled_from(["y ~ x*g", "y ~ s(x, k=5, by=g)", "y ~ (x | g)", "y ~ ar1(week(date))"]),
    st.lists(st.tuples(words("y x g date one"), st.integers(0, 39), CELLS), max_size=3),
    st.sampled_from([40, 40, 40, 9, 3, 1, 0]),
)
def test_any_damaged_table_fits_or_is_refused(formula, changes, rows):
    table = {name: column.tolist() for name, column in TABLE.items()}
    for name, row, cell in changes:
        table[name][row] = cell
    fit_and_predict(formula, {name: x[:rows] for name, x in table.items()}, weights="one")
