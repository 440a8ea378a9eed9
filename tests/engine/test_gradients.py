"""The criterion's analytic gradient against finite differences, for every kind of term."""

import numpy as np
import pytest

import silvafit as sf
from oracle.cases import CASES, TREES
from silvafit._design import Design
from silvafit._engine import solve
from silvafit._formula import parse
from silvafit._mixed._sample import Sample, problem_of, select

TABLE = {**TREES, "t": np.round(TREES["doy"] / 9) ** 2 // 20}
MODELS = {
    name: (case.right_side, case.weights, None) for name, case in CASES.items() if case.design.keys
}
MODELS |= {
    "ar1": ("x + ar1(t)", "w", None),
    "ar1 by, with groups": ("x + ar1(t, by=site)", None, sf.VarGroups("clone")),
    "slopes with groups": ("s(d, k=8) + (1 + x | site:block)", "w", sf.VarGroups("clone")),
    "banded te": ("te(d, h, k=20)", None, None),
    "banded te and slopes": ("te(d, h, k=20) + (1 + x | site:block)", "w", sf.VarGroups("clone")),
    "banded te by": ("te(d, h, k=6, by=clone)", None, None),
}


def criterion(name, ml, targets=None):
    """f and its gradient as a function of a shift, and the parameters at a random point."""
    right_side, weights, variance = MODELS[name]
    formula = parse(f"{'y' if targets is None else 'y + other'} ~ {right_side}")
    rows = select(formula, formula.columns, TABLE, weights, variance, "raise")
    sample = Sample.of(formula, *rows, variance)
    design = Design.learn(formula, sample.rows, banded=lambda term: "banded" in name)
    problem = problem_of(design, sample, ml, 1, targets)
    solved = solve(problem)
    products = solved.coordinates.with_derived(problem.design).cross_products(
        problem.responses, problem.weights, problem.groups, problem.group_count, 1
    )
    model = solved.model(problem.priors, problem.ml, problem.targets)
    start = model.fit(products, None, True, 0, 1).ratios
    x = model.score(products, start, np.empty(0))[1]
    size = np.where(x == 0, 0.3, np.abs(x))
    away = size * np.random.default_rng(1).uniform(-0.6, 0.9, len(x))
    return lambda shift: model.score(products, start, away + shift), size


def assert_gradient_is_the_slope(score, size):
    value, _, gradient = score(0 * size)
    for j, step in enumerate(1e-3 * np.diag(size)):
        f = [score(k * step)[0] - value for k in (-2, -1, 1, 2)]
        change = (f[0] - 8 * f[1] + 8 * f[2] - f[3]) / 12e-3
        assert gradient[j] * size[j] == pytest.approx(change, rel=1e-6, abs=1e-7)
    assert np.abs(gradient * size).max() > 1e-3


@pytest.mark.parametrize("ml", [False, True], ids=["REML", "ML"])
@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_equals_finite_differences(name, ml):
    assert_gradient_is_the_slope(*criterion(name, ml))


@pytest.mark.parametrize("name", ["additive mixed", "slopes with groups", "ar1"])
def test_so_it_does_for_a_pooled_likelihood(name):
    assert_gradient_is_the_slope(*criterion(name, False, np.eye(2)))
