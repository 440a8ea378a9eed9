"""On three clones of the simulated trial, REML for s + s + ti has two optima."""

import pytest

import silvafit as sf
from oracle.design import Design
from oracle.shapes import s, ti
from oracle.smooths import by_factor
from oracle.terms import fixed, intercept, nested
from reference.stored import FITS, SIMULATED

pytestmark = pytest.mark.parametrize("name", ["two_optima_far", "two_optima_near"])


def dense_deviance(table):
    """-2 log L as a function of the variance ratios."""
    blocks = intercept() + fixed(table, "clone") + nested(table, "site", "block")
    for shape in (s(table, "d"), s(table, "h"), ti(table, "d", "h")):
        blocks += by_factor(table, shape, "clone")
    design = Design(table, blocks)
    return lambda ratios: -2 * design.loglik(table["total"], ratios)


def test_the_oracle_sees_mgcv_s_gap(name):
    best, worse = FITS[name], FITS[name]["worse_optimum"]
    deviance = dense_deviance(SIMULATED[best["table"]]())
    gap = deviance(worse["ratios"]) - deviance(best["ratios"])
    assert gap == pytest.approx(worse["deviance_gap"], abs=1e-4)
    assert gap > 5


def test_the_better_is_reached(name):
    best = FITS[name]
    table = SIMULATED[best["table"]]()
    fit, deviance = sf.fit(best["formula"], table), dense_deviance(table)
    ratios = {key: variance / fit.sigma**2 for key, variance in fit.variances.items()}
    assert deviance(ratios) < deviance(best["ratios"]) + 1e-4
