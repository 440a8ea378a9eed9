"""Every kind of term, written twice: as a formula, and as the oracle's blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oracle.design import Design
from oracle.shapes import psanova, s, te, ti
from oracle.smooths import by_factor, by_number, by_random, by_sum_contrast, smooth
from oracle.terms import fixed, intercept, nested, random
from oracle.trees import simulated_trees

TREES = simulated_trees()
WEIGHTS = {None: lambda t: np.ones(len(t["d"])), "w": lambda t: t["w"], "1/d": lambda t: 1 / t["d"]}


@dataclass(frozen=True)
class Case:
    """`overlapping` terms share unpenalised columns, which either of them may report."""

    right_side: str
    blocks: list
    weights: str | None = None
    offset: str | None = None
    overlapping: bool = False

    @cached_property
    def design(self):
        return Design(TREES, self.blocks, WEIGHTS[self.weights](TREES))

    def offset_in(self, table):
        return table[self.offset] if self.offset else 0.0


ONE, X, CLONE = intercept(), fixed(TREES, "x"), fixed(TREES, "clone")
S_D, S_H = s(TREES, "d", k=10), s(TREES, "h", k=8)
TE, TI = te(TREES, "d", "h", k=5), ti(TREES, "d", "h", k=5)
ANOVA = psanova(TREES, "d", "h", k=8, ki=5)
SEASON = s(TREES, "doy", k=8, cyclic=(0, 365))
PLOT, SITE_BLOCK = random(TREES, "plot"), nested(TREES, "site", "block")

FIXED = {
    "mean": Case("1", ONE),
    "regression": Case("log(d) + x", ONE + fixed(TREES, "log(d)") + X),
    "factor times number": Case("clone*x", ONE + CLONE + X + fixed(TREES, "clone:x")),
    "factor times factor": Case(
        "clone*block", ONE + CLONE + fixed(TREES, "block") + fixed(TREES, "clone:block")
    ),
    "no intercept": Case("0 + clone + x", fixed(TREES, "clone", every_level=True) + X),
    "weighted regression": Case("clone + x", ONE + CLONE + X, weights="w"),
    "offset": Case("x + offset(h) + (1 | plot)", ONE + X + PLOT, offset="h"),
}

RANDOM = {
    "intercepts": Case("x + (1 | plot)", ONE + X + PLOT),
    "nested": Case("clone + (1 | site/block)", ONE + CLONE + SITE_BLOCK),
    "crossed": Case(
        "x + (1 | plot) + (1 | year) + (1 | crew)",
        ONE + X + PLOT + random(TREES, "year") + random(TREES, "crew"),
    ),
    "correlated slope": Case("x + (1 + x | plot)", ONE + X + random(TREES, "plot", "1", "x")),
    "two correlated slopes": Case(
        "x + (1 + x + z | plot)", ONE + X + random(TREES, "plot", "1", "x", "z"), weights="w"
    ),
    "slope of an expression": Case(
        "log(d) + (1 + log(d) | plot)",
        ONE + fixed(TREES, "log(d)") + random(TREES, "plot", "1", "log(d)"),
    ),
    "independent slope": Case("x + (1 + x || plot)", ONE + X + PLOT + random(TREES, "plot", "x")),
    "slope alone": Case("x + (0 + x | plot)", ONE + X + random(TREES, "plot", "x"), weights="1/d"),
}

SMOOTH = {
    "s": Case("s(d)", ONE + smooth(s(TREES, "d"))),
    "s linear, first differences": Case(
        "s(d, k=9, degree=1, order=1)", ONE + smooth(s(TREES, "d", 9, degree=1, order=1))
    ),
    "s quadratic": Case("s(d, k=9, degree=2)", ONE + smooth(s(TREES, "d", 9, degree=2))),
    "s quintic, third differences": Case(
        "s(d, k=12, degree=5, order=3)", ONE + smooth(s(TREES, "d", 12, degree=5, order=3))
    ),
    "s brings the intercept": Case("0 + x + s(d, k=10)", ONE + X + smooth(S_D)),
    "cyclic": Case("s(d, k=10) + s(doy, k=8, cyclic=(0, 365))", ONE + smooth(S_D) + smooth(SEASON)),
    "additive mixed": Case(
        "clone + s(d, k=10) + s(h, k=8) + (1 | site/block)",
        ONE + CLONE + smooth(S_D) + smooth(S_H) + SITE_BLOCK,
        weights="w",
    ),
    "te": Case("te(d, h, k=(7, 5))", ONE + smooth(te(TREES, "d", "h", k=(7, 5)))),
    "te with slopes": Case(
        "te(d, h, k=5) + (1 + x | plot)",
        ONE + smooth(TE) + random(TREES, "plot", "1", "x"),
        weights="1/d",
    ),
    "te of three": Case(
        "te(d, h, age, k=(5, 4, 4))", ONE + smooth(te(TREES, "d", "h", "age", k=(5, 4, 4)))
    ),
    "s inside te": Case(
        "x + s(d, k=10) + te(d, h, k=5)", ONE + X + smooth(S_D) + smooth(TE), overlapping=True
    ),
    "ti": Case(
        "s(d, k=10) + s(h, k=8) + ti(d, h, k=5)", ONE + smooth(S_D) + smooth(S_H) + smooth(TI)
    ),
    "ti of three": Case(
        "s(d, k=10) + ti(d, h, age, k=4)",
        ONE + smooth(S_D) + smooth(ti(TREES, "d", "h", "age", k=4)),
        weights="w",
    ),
    "psanova": Case("psanova(d, h)", ONE + smooth(psanova(TREES, "d", "h"))),
    "psanova product": Case(
        'psanova(d, h, k=8, ki=5, penalty="product") + (1 | plot)',
        ONE + smooth(psanova(TREES, "d", "h", k=8, ki=5, penalty="product")) + PLOT,
    ),
}


def _by_clone(term, blocks, **options):
    return Case(f"clone + x + {term}", ONE + CLONE + X + blocks, **options)


BY = {
    "s by": _by_clone("s(d, k=10, by=clone)", by_factor(TREES, S_D, "clone")),
    "s by brings the level means": Case(
        "x + s(d, k=10, by=clone)", ONE + X + CLONE + by_factor(TREES, S_D, "clone")
    ),
    "s by, unshared": _by_clone(
        "s(d, k=10, by=clone, shared=False)", by_factor(TREES, S_D, "clone", shared=False)
    ),
    "s by, reference": _by_clone(
        's(d, k=10, by=clone, reference="I214")', by_factor(TREES, S_D, "clone", reference="I214")
    ),
    "s by, reference, unshared": _by_clone(
        's(d, k=10, by=clone, reference="I214", shared=False)',
        by_factor(TREES, S_D, "clone", shared=False, reference="I214"),
    ),
    "s by, sum": _by_clone(
        's(d, k=10, by=clone, contrast="sum")',
        by_sum_contrast(TREES, S_D, "clone"),
        overlapping=True,
    ),
    "s by, sum, common curve written": _by_clone(
        's(d, k=10) + s(d, k=10, by=clone, contrast="sum")',
        by_sum_contrast(TREES, S_D, "clone"),
        overlapping=True,
    ),
    "s by, sum, unshared": _by_clone(
        's(d, k=10, by=clone, contrast="sum", shared=False)',
        by_sum_contrast(TREES, S_D, "clone", shared=False),
        overlapping=True,
    ),
    "s by, random": Case("s(d, k=10, by=plot, random=True)", ONE + by_random(TREES, S_D, "plot")),
    "s by a number": Case("s(d, k=10) + s(d, k=10, by=x)", ONE + smooth(S_D) + by_number(S_D, "x")),
    "cyclic by": _by_clone(
        "s(doy, k=8, cyclic=(0, 365), by=clone)", by_factor(TREES, SEASON, "clone")
    ),
    "te by": _by_clone("te(d, h, k=5, by=clone)", by_factor(TREES, TE, "clone"), weights="w"),
    "te by, unshared": _by_clone(
        "te(d, h, k=5, by=clone, shared=False)", by_factor(TREES, TE, "clone", shared=False)
    ),
    "te by, sum": _by_clone(
        'te(d, h, k=5, by=clone, contrast="sum")',
        by_sum_contrast(TREES, TE, "clone"),
        overlapping=True,
    ),
    "te by, random": Case(
        "te(d, h, k=5, by=clone, random=True)", ONE + by_random(TREES, TE, "clone")
    ),
    "te by a number": Case("te(d, h, k=5, by=x)", ONE + by_number(TE, "x")),
    "ti by": _by_clone(
        "s(d, k=10, by=clone) + s(h, k=8, by=clone) + ti(d, h, k=5, by=clone)",
        [block for shape in (S_D, S_H, TI) for block in by_factor(TREES, shape, "clone")],
    ),
    "ti by, random": Case(
        "s(d, k=10) + ti(d, h, k=5, by=site, random=True)",
        ONE + smooth(S_D) + by_random(TREES, TI, "site"),
    ),
    "psanova by": _by_clone(
        "psanova(d, h, k=8, ki=5, by=clone) + (1 | site/block)",
        by_factor(TREES, ANOVA, "clone") + SITE_BLOCK,
    ),
    "psanova by, reference": _by_clone(
        'psanova(d, h, k=8, ki=5, by=clone, reference="MC")',
        by_factor(TREES, ANOVA, "clone", reference="MC"),
    ),
    "psanova by, random": Case(
        "psanova(d, h, k=8, ki=5, by=clone, random=True)", ONE + by_random(TREES, ANOVA, "clone")
    ),
}

CASES = FIXED | RANDOM | SMOOTH | BY
