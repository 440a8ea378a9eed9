"""Tests, means and intervals against those stored from lmerTest, emmeans and lme4."""

from functools import cache

import numpy as np
import pytest

import silvafit as sf
from reference.stored import COMPARISONS, table_of

each_fit = pytest.mark.parametrize("name", COMPARISONS)
each_question = pytest.mark.parametrize(
    ("name", "asked"),
    [
        pytest.param(name, asked, id="-".join([name, asked["factor"], *asked["options"]]))
        for name, stored in COMPARISONS.items()
        for asked in stored["marginal"]
    ],
)


@cache
def refit(name, method="REML"):
    stored = COMPARISONS[name]
    table = table_of(stored, None)
    return sf.fit(stored["formula"], table, weights=stored.get("weights"), method=method)


def assert_agrees(table, expected, rtol=1e-3):
    """Row by row, in the same order. A table of one row is stored as scalars."""
    for column, values in expected.items():
        values = np.atleast_1d(values)
        if values.dtype.kind == "U":
            assert list(table[column]) == list(values)
        else:
            np.testing.assert_allclose(table[column], values, rtol=rtol, err_msg=column)


def by_key(table, key):
    order = np.argsort(table[key])
    return {column: np.asarray(table[column])[order] for column in table}


@each_fit
def test_f_tests_are_lmertests(name):
    assert_agrees(refit(name).anova(), COMPARISONS[name]["anova"])


@each_fit
def test_the_coefficients_df_are_lmertests(name):
    fit, expected = refit(name), COMPARISONS[name]["coefficients"]
    table = fit.summary().coefficients
    found = {"name": list(fit.coef), "df": table["df"], "p": table["p"]}
    assert_agrees(by_key(found, "name"), by_key(expected, "name"))


@each_question
def test_means_are_emmeans(name, asked):
    assert_agrees(refit(name).means(asked["factor"], **asked["options"]), asked["means"])


@each_question
def test_tukey_contrasts_are_emmeans(name, asked):
    assert_agrees(refit(name).contrasts(asked["factor"], **asked["options"]), asked["contrasts"])


@each_fit
def test_variance_intervals_are_lme4s(name):
    found, expected = refit(name, "ML").variance_intervals(), COMPARISONS[name]
    assert_agrees(by_key(found, "term"), by_key(expected["ml_variance_intervals"], "term"), 0.01)
