"""A request just past each limit, with what its refusal must say. bench/limits.py times them."""

import numpy as np

import silvafit as sf

_rng, _ROWS = np.random.default_rng(0), 60_000
TABLE = {name: _rng.uniform(size=_ROWS) for name in "xzwy"}
TABLE |= {f"g{n}": _rng.permutation(_ROWS) % n for n in (40, 201, 300, 1001, 5001, 20000)}
TABLE["h"] = _rng.permutation(_ROWS) % 300
LINE = sf.Equation("y ~ a*x", {"a": 1.0}, sigma=1.0, cov=[[0.01]])


def fitting(right, **options):
    return lambda: sf.fit(f"y ~ {right}", TABLE, **options)


def names(count, separator):
    return separator.join(f"x{i}" for i in range(count))


EXCESSES = {
    "formula length": (fitting("x + " * 2500 + "z"), "limit is 10,000"),
    "nesting": (fitting("(" * 51 + "x" + ")" * 51), "nested more than 50"),
    "nested groups": (fitting(f"(1 | {names(52, '/')})"), "50"),
    "terms": (fitting(names(11, "*")), "more than 2,000 terms"),
    "margin": (fitting("s(x, k=1001)"), r"(?s)2 to 1,000.*s\(x"),
    "tensor": (fitting("te(x, z, k=71)"), r"te\(x, z\).*limit is 5,000"),
    "fixed columns": (fitting("factor(g5001)"), r"factor\(g5001\).*limit is 5,000"),
    "fixed cells": (fitting("factor(g300):factor(h)"), r"factor\(g300\):factor\(h\).*limit"),
    "random effects": (fitting("(factor(g40) | h)"), r"factor\(g40\) \| h\).*limit is 32"),
    "variances": (fitting("s(x, by=factor(g1001), shared=False)"), r"s\(x, by.*1,000 variances"),
    "coefficients": (fitting("s(x, k=110, by=factor(g20000), random=True)"), r"s\(x, by=.*k"),
    "memory": (fitting("s(x, k=1000, by=factor(h))"), r"memory.*Shrink s\(x, by=factor\(h\)\)"),
    "crossed smooths": (
        fitting("s(x, k=99, by=factor(g300)) + s(z, k=90, by=factor(h))"),
        r"memory.*Shrink s\(x, by",
    ),
    "residual groups": (fitting("x", variance=sf.VarGroups("g201")), "g201.*limit is 200"),
    "backend basis": (lambda: sf.backend.bspline([0, 1], k=10**7), "k must be"),
    "backend penalty": (lambda: sf.backend.difference_penalty(10**6), r"\d"),
    "backend columns": (lambda: sf.backend.solve(np.ones(9), np.ones((9, 5001)), []), "5,000"),
    "rows by draws": (lambda: LINE.simulate({"x": np.ones(60_000)}, draws=10**6), "the draws"),
    "a row tensor": (lambda: sf.backend.row_tensor(*np.ones((2, 900, 1000))), "row tensor"),
    "draws": (lambda: LINE.simulate({"x": 1.0}, draws=2**31), "draws"),
    "weeks": (lambda: sf.week_effect([1], [0], [1], variance=1, rho=0.5, weeks=521), "520"),
}
