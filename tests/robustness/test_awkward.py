"""A few dozen of the awkward models; bench/awkward.py runs a thousand."""

import numpy as np
import pytest

from oracle import terms
from oracle.design import Design
from robustness.awkward_models import awkward_case
from robustness.dense_optimum import Likelihood
from robustness.verdicts import verdict_on


@pytest.mark.parametrize("seed", [*range(40), 46, 74, 89, 130, 137])
def test_the_dense_optimum_is_reached(seed):
    verdict = verdict_on(seed)
    assert verdict.passed, (verdict.diagnosis, verdict.reported, verdict.best)


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_the_dense_likelihood_is_the_textbooks(method):
    case = awkward_case(20)
    table, weights = case.table, np.linspace(0.5, 3, len(case.y))
    y = np.random.default_rng(0).normal(size=len(weights))
    blocks = terms.intercept() + terms.fixed(table, "u") + terms.random(table, "a")
    design = Design(table, blocks, weights)
    dense = Likelihood(design.X, case.terms, y, weights, method)
    expected = design.loglik(y, {"a": 2.0}, method)
    assert dense.exact(np.log([2.0])) == pytest.approx(expected, abs=1e-10)
    assert -dense.loss(np.log([2.0])) == pytest.approx(expected, abs=1e-10)
