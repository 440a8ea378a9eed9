"""Past a limit comes a ValueError that says what to shrink."""

import numpy as np
import pytest

import silvafit as sf
from robustness.excesses import EXCESSES, TABLE
from silvafit._design import Design, Rows, _budget
from silvafit._formula import parse
from silvafit._table import Source


@pytest.mark.parametrize("limit", EXCESSES)
def test_a_limit_is_named(limit):
    request, message = EXCESSES[limit]
    with pytest.raises(ValueError, match=message):
        request()


def check(right, groups=1):
    _budget.check_memory(parse(f"y ~ {right}").terms, Rows(Source(TABLE)), groups)


@pytest.fixture
def two_gigabytes(monkeypatch):
    monkeypatch.setattr("silvafit._memory._host_limits", lambda: [-1, 2e9])


@pytest.mark.parametrize(
    ("right", "groups", "term"),
    [
        ("s(z) + s(x, k=1000, by=factor(g300))", 1, r"s\(x, by=factor\(g300\)\)"),
        ("(1 | g20000) + te(x, z, k=60)", 1, r"te\(x, z\)"),
        ("s(x, k=50, by=factor(g300)) + s(z, k=40, by=factor(h))", 1, r"s\(x, by=factor\(g300\)\)"),
        ("s(x, k=600)", 200, r"s\(x\).*residual groups"),
    ],
)
def test_the_budget_blames_the_largest_term(right, groups, term, two_gigabytes):
    with pytest.raises(sf.DataError, match=rf"limit here is 1\.5 GB\. Shrink {term}"):
        check(right, groups)


def test_the_budget_counts_only_the_levels_that_meet(two_gigabytes):
    crossed = "s(x, k=40, by=factor(g300)) + s(z, k=40, by=factor({}))"
    # Each level of g300 lies within one of these.
    check(crossed.format("pmin(g300, 250)"))
    with pytest.raises(sf.DataError, match="memory"):
        check(crossed.format("h"))


@pytest.mark.parametrize(
    "right",
    [
        "te(x, z, k=6)",
        "ti(x, z, k=6)",
        "psanova(x, z, by=factor(g40))",
        "(x | h)",
        "ar1(g40, by=h)",
    ],
)
def test_the_shapes_bound_the_design(right):
    formula, rows = parse(f"y ~ {right}"), Rows(Source(TABLE))
    design = Design.learn(formula, rows)
    penalised = sum(part.shape[0] * part.shape[1] for part in design.penalised.values())
    (shape,) = _budget.shapes_of(formula.terms, rows)
    assert penalised <= shape.levels * shape.width <= 1.5 * penalised


def test_levels_crossed_past_all_memory_are_refused_before_their_factor_is_made():
    rng = np.random.default_rng(0)
    table = {name: rng.integers(40_000, size=600_000) for name in "ab"}
    with pytest.raises(ValueError, match="over 4 GB; use fewer crossed levels"):
        sf.fit("y ~ (1 | a) + (1 | b)", table | {"y": rng.normal(size=600_000)})


@pytest.mark.parametrize("term", ["(x | g)", "(0 + x || g)"])
def test_a_slope_whose_squares_overflow_is_named(term):
    rows = np.arange(40.0)
    with pytest.raises(sf.DataError, match=r"squares of 'x'.*overflow"):
        sf.fit(f"y ~ {term}", {"y": np.sin(rows), "x": 1e153 * rows, "g": rows % 5})
