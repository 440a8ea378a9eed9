"""A faulty formula is refused with its cause and its cure, and no formula can run away."""

import contextlib
import itertools
import pickle
import random
import re
import string

import pytest

from silvafit._errors import FormulaError
from silvafit._formula import numbers, parse, parse_expression, parse_grouping
from silvafit._table import Source

NAMES = ["".join(pair) for pair in itertools.product(string.ascii_letters, repeat=2)]
NAMES.remove("pi")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "a formula is text"),
        ("", "starts with its response"),
        ("~ x", "starts with its response"),
        ("y = x", "expected '~'"),
        ("y ~", "expected a term, but found the end"),
        ("y ~ x ~ z", "found '~'"),
        ("y ~ (x", "expected '+' or ')'"),
        ("y ~ .", "Name each of them"),
        ("y ~ tree height", "put it in backticks"),
        ("y ~ 1C", "`1C`"),
        ("y ~ `x", "backtick does not enclose"),
        ("y ~ d^2", "write I(d^2)"),
        ("y ~ log(d)**0.5", "write I(log(d)^0.5)"),
        ("y ~ (a + b)^0.5", "whole number"),
        ("y ~ 2*d", "use I()"),
        ("y ~ 1/d", "I(1/d)"),
        ("y ~ pi", "write `pi`"),
        ("y ~ x + d > 3", "x + (d > 20)"),
        ("y ~ I(1 < d < 3)", "cannot be chained"),
        ("y ~ I(d > 1 && d < 3)", "single &"),
        ("y ~ I(d = 1)", "write =="),
        ("y ~ I(d*1e999)", "too large"),
        ("y ~ np.log(d)", "Did you mean log()?"),
        ("y ~ C(g)", "Write factor(x)"),
        ("y ~ print(d)", "no function print()"),
        ("y ~ log(d, 1)", "positive, and not 1"),
        ("y ~ log(d, h)", "cannot use the variable h"),
        ("y ~ sqrt(d, 2)", "one argument, not 2"),
        ("y ~ round(d, 0.5)", "whole number"),
        ("y ~ max(d, 0)", "pmax(x, z)"),
        ("y ~ min(d, h)", "pmin(x, z)"),
        ("y ~ d %% 2", "inside I()"),
        ("y ~ (d > 1 | h) + (1 | g > 2)", "expected '+' or ')'"),
        ("y ~ ((d > 1) | (h > 2))", "without inner parentheses"),
        ("y ~ 'd'", "Write a column's name bare"),
        ("y ~ log('d')", "Write a column's name bare"),
        ("y ~ (g < 'a')", "labels have no order"),
        ("y ~ (t > '2024-02-30')", "is no date"),
        ("y ~ (log(d) == 'a')", "only a column has labels"),
        ("y ~ g %in% c('a', 1)", "either numbers or labels"),
        ("y ~ g %in% 1:1e9", "from 1 to 200 values"),
        ("y ~ ifelse(d > 1, 'a', 0)", "between two numbers, or between two labels"),
        ("y ~ ifelse(d > 1, 0)", "three arguments, not 2"),
        ("y ~ log(cut(d, 3))", "a number is needed"),
        ("y ~ s(cut(d, 3))", "a number is needed"),
        ("y ~ cut(d, c(1, 1, 2))", "different breaks"),
        ("y ~ cut(d, 1)", "a number of classes"),
        ("y ~ cut(d, quantile(d))", "Write its values"),
        ("y ~ cut(d, seq(0, 9, by=0))", "from 1 to 200 values"),
        ("y ~ cut(d, 3, labels=c('a', 'b'))", "a name of its own"),
        ("y ~ cut(d, 3, right='no')", "TRUE or FALSE"),
        ("y ~ cut(d, 3, ordered_result=TRUE)", "has the options breaks, labels"),
        ("y ~ relevel(g)", "needs one level"),
        ("y ~ factor(g, labels=c('a', 'b'))", "needs levels="),
        ("y ~ scale(d, center='no')", "TRUE, FALSE or a number"),
        ("y ~ scale(d, learnt=c(1))", "Leave it out"),
        ("y ~ poly(d, 16)", "from 1 to 15"),
        ("y ~ poly(d, h, degree=2)", "poly(x, 2)*poly(z, 2)"),
        ("y ~ s(poly(d, 2))", "several columns"),
        ("y ~ (1 | poly(d, 2))", "several columns"),
        ("y ~ s(g, bs='re', k=5)", 'write s(g, bs="re")'),
        ("y ~ s(x, m=2)", "degree="),
        ("y ~ pmin(d)", "two or more"),
        ("y ~ week(t + 1)", "column of dates"),
        ("y ~ log(factor(g))", "a number is needed"),
        ("y ~ I(s(x))", "a term of its own"),
        ("y ~ x - offset(z)", "offset(-x)"),
        ("y + y ~ x", "given twice"),
        ("log(y) + z ~ x", "components must add up"),
        ("z + log(y) ~ x", "components must add up"),
        ("y - z ~ x", "I(a - b)"),
        ("y ~ s(y)", "y is a response"),
        ("y ~ s(x):g", "s(x, by=g)"),
        ("y ~ x*(1 | g)", "(1 + x | g)"),
        ("y ~ g/ar1(t)", "ar1(t, by=g)"),
        ("y ~ x + 1 | g", "parentheses of its own"),
        ("y ~ (0 | g)", "no effects"),
        ("y ~ (1 | a + b)", "(1 | a) + (1 | b)"),
        ("y ~ (s(x) | g)", "random=True"),
        ("y ~ (1 | g) + (x | g)", "same random effect"),
        ("y ~ ar1(t, g)", "one time"),
        ("y ~ s()", "one covariate, not 0"),
        ("y ~ s(x, z)", "write te(x, z)"),
        ("y ~ te(x)", "two or three covariates, not 1"),
        ("y ~ psanova(x, z, w)", "two covariates, not 3"),
        ("y ~ te(x, x)", "x is given twice"),
        ("y ~ s(x) + s(x, k=5)", "s(x) is given twice"),
        ("y ~ te(x, z) + te(z, x)", "te(x, z) is given twice"),
        ("y ~ s(x, 10)", "options by name"),
        ("y ~ s(x, k=5, k=6)", "k= is given twice"),
        ("y ~ s(x, k=n)", "cannot use the variable n"),
        ("y ~ s(x, k=1/0)", "not a finite number"),
        ("y ~ s(x, k=3, degree=3)", "k=3 must exceed degree=3"),
        ("y ~ s(x, k=2, degree=1)", "k=2 must exceed order=2"),
        ("y ~ psanova(x, z, ki=3)", "ki=3 must exceed degree=3"),
        ("y ~ s(x, k=5.5)", "whole number"),
        ("y ~ s(x, k=1001)", "to 1,000"),
        ("y ~ te(x, z, k=71)", "5,041 B-splines"),
        ("y ~ te(x, z, k=(4, 5, 6))", "has 3 values"),
        ("y ~ s(x, degree=8)", "from 0 to 7"),
        ("y ~ s(x, order=0)", "from 1 to 4"),
        ("y ~ s(x, degre=2)", "Did you mean degree=?"),
        ("y ~ s(x, bs='tp')", "every smooth is a P-spline"),
        ("y ~ te(x, z, ki=5)", "belongs to psanova()"),
        ("y ~ s(x, cyclic=True)", "cyclic=(0, 365)"),
        ("y ~ s(x, cyclic=(1, 1))", "lo below hi"),
        ("y ~ te(x, z, cyclic=(0, 365))", "cyclic=((0, 365), None)"),
        ("y ~ psanova(x, z, cyclic=((0, 1), None))", "cannot be cyclic"),
        ("y ~ psanova(x, z, order=3)", "its order is 2"),
        ("y ~ psanova(x, z, degree=0)", "from 1 to 7"),
        ("y ~ s(x, random=True)", "Name the factor with by="),
        ("y ~ s(x, shared=False)", "Name the factor with by="),
        ("y ~ s(x, by=g, random=1)", "must be False or True"),
        ("y ~ s(x, by=g, contrast='poly')", "must be None or 'sum'"),
        ("y ~ s(x, by=g, reference=MC)", "text in quotes"),
        ("y ~ s(x, by=g, reference='a', random=True)", "exclude each other"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(FormulaError, match=re.escape(message)):
        parse(text)


@pytest.mark.parametrize("before", ["y ~ x +", "y ~\n\tx +", "y ~ " + "x + " * 100])
def test_the_caret_points_at_the_fault(before):
    with pytest.raises(FormulaError) as caught:
        parse(before + "* z")
    _, line, caret = str(caught.value).splitlines()
    assert line[caret.index("^")] == "*"
    assert len(line) < 120


def test_a_grouping_is_not_arithmetic():
    with pytest.raises(FormulaError, match="expected ':'"):
        parse_grouping("a + b")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x" * 10_000, "limit is 10,000"),
        ("(" * 51 + "x" + ")" * 51, "more than 50 deep"),
        ("log(" * 1000 + "x" + ")" * 1000, "more than 50 deep"),
        ("I(" + "-" * 5000 + "x)", "more than 50 deep"),
        ("I(" + "x^" * 3000 + "x)", "more than 50 deep"),
        ("s(x, k=" + "c(" * 3000, "more than 50 deep"),
        ("(1 | " + "/".join(NAMES) + ")", "more than 50 deep"),
        ("+".join(NAMES[:2001]), "more than 2,000 terms"),
        ("*".join(NAMES[:40]), "more than 2,000 terms"),
        (f"({'+'.join(NAMES[:40])})^1e300", "more than 2,000 terms"),
        ("*".join(NAMES[:10] * 300), "too many products"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(right, message):
    with pytest.raises(FormulaError, match=message):
        parse(f"y ~ {right}")


def test_what_is_within_the_limits_does_not_recurse():
    assert len(parse("y ~ " + "+".join(NAMES[:2000])).terms) == 2000
    assert parse("y ~ " + "abs(1|2&3<4+5*" * 50 + "x" + ")" * 50).predictor_columns == ("x",)
    total = parse_expression("+".join(NAMES[:2000]))
    assert total.label == " + ".join(NAMES[:2000])
    assert total.columns == tuple(NAMES[:2000])
    assert {pickle.loads(pickle.dumps(total))} == {total}
    assert numbers(total, Source(dict.fromkeys(NAMES, 1.0))).tolist() == [2000]


def test_a_damaged_formula_parses_or_is_refused():
    pieces = re.findall(
        r"'\w+'|\w+|\|\||\S",
        "a + b ~ te(x, log(z), k=c(8, 5), cyclic=((0, 2*pi), None), by=g:h, reference='u') - 1"
        " + (0 + x || s/t) + (p + q)^2 + ar1(week(d), by=g) + offset(I(w > 1 & -w^2 < 3))",
    )
    generator, parsed = random.Random(1), 0
    for _ in range(500):
        damaged = list(pieces)
        for _ in range(generator.randint(1, 2)):
            at = generator.randrange(len(damaged))
            damaged[at : at + generator.randint(0, 2)] = generator.choices(pieces, k=at % 3)
        with contextlib.suppress(FormulaError):
            assert all(term.label and term.columns for term in parse(" ".join(damaged)).terms)
            parsed += 1
    assert 25 < parsed < 475
