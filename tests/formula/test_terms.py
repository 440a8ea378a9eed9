"""Formulas read as they do in R, lme4 and mgcv."""

import dataclasses
import math
import pickle

import pytest

from silvafit._formula import Autoregressive, Column, Fixed, Random, Smooth, parse, parse_grouping

# From R's terms(y ~ ..., keep.order = TRUE): the right side, the intercept and the term labels.
R_TERMS = [
    ("a*b", True, "a b a:b"),
    ("a*b*c", True, "a b a:b c a:c b:c a:b:c"),
    ("a*b - a:b", True, "a b"),
    ("a*b - b:a", True, "a b"),
    ("a:b + b:a + a:a", True, "a:b a"),
    ("a/b", True, "a a:b"),
    ("a/b/c", True, "a a:b a:b:c"),
    ("(a + b)/c", True, "a b a:b:c"),
    ("a/(b + c)", True, "a a:b a:c"),
    ("(a + b):(c + d)", True, "a:c a:d b:c b:d"),
    ("a + b*c:d", True, "a b c:d b:c:d"),
    ("a*b/c", True, "a b a:b a:b:c"),
    ("a - a + a", True, "a"),
    ("a - z", True, "a"),
    ("0 + a", False, "a"),
    ("a + 0", False, "a"),
    ("a - 1", False, "a"),
    ("-1 + a", False, "a"),
    ("a + -1", False, "a"),
    ("a - 1 + 1", True, "a"),
    ("0 + a - 0", True, "a"),
    ("(a - 1) + b", False, "a b"),
    ("1", True, ""),
    ("(0 + a):b", False, "a:b"),
    ("log(a)*factor(b)", True, "log(a) factor(b) log(a):factor(b)"),
]
# From R's terms(y ~ ...), which puts main effects first.
R_POWERS = [
    ("(a + b + c)^2", True, "a b c a:b a:c b:c"),
    ("(a + b + c)^2 - a:b", True, "a b c a:c b:c"),
    ("(a + b + c)^3", True, "a b c a:b a:c b:c a:b:c"),
    ("(a + b)^9", True, "a b a:b"),
]
X, Z, G = Column("x"), Column("z"), Column("g")


def labels(right):
    return [term.label for term in parse(f"y ~ {right}").terms]


def only_term(right):
    (term,) = parse(f"y ~ {right}").terms
    return term


@pytest.mark.parametrize(("right", "intercept", "expected"), R_TERMS + R_POWERS)
def test_terms_expand_as_in_r(right, intercept, expected):
    assert labels(right) == expected.split()
    assert parse(f"y ~ {right}").intercept is intercept


def test_a_formula_lists_its_parts_and_columns():
    formula = parse(
        "stem + `1C` ~ te(d, h, by=clone) + offset(log(w)) + âge.x_1\n"
        "  + (0 + I(d**2*h) | site) + ar1(week(date))"
    )
    assert [x.label for x in formula.responses + formula.offsets] == ["stem", "1C", "log(w)"]
    assert [x.label for x in formula.terms] == [
        "te(d, h, by=clone)",
        "âge.x_1",
        "(0 + I(d^2*h) | site)",
        "ar1(week(date))",
    ]
    assert formula.terms[0].columns == ("d", "h", "clone")
    assert formula.response_columns == ("stem", "1C")
    assert formula.predictor_columns == ("d", "h", "clone", "âge.x_1", "site", "date", "w")
    restored = pickle.loads(pickle.dumps(formula))
    assert (restored, hash(restored)) == (formula, hash(formula))
    with pytest.raises(dataclasses.FrozenInstanceError):
        formula.intercept = False


@pytest.mark.parametrize("left", ["log(y)", "I(y^0.5)", "y/d", "I(a + b)"])
def test_a_response_may_be_an_expression(left):
    assert [x.label for x in parse(f"{left} ~ d").responses] == [left]


def test_function_names_are_free_as_column_names():
    assert labels("s + te + log + week + `pi` + c") == ["s", "te", "log", "week", "pi", "c"]


def test_smooths_have_their_defaults():
    assert only_term("s(x)") == Smooth("s", (X,), (20,), (20,), (3,), (2,), (None,))
    rest = (3, 3), (2, 2), (None, None)
    assert only_term("te(x, z)") == Smooth("te", (X, Z), (10, 10), (10, 10), *rest)
    assert only_term("psanova(x, z)") == Smooth("psanova", (X, Z), (20, 20), (10, 10), *rest)


@pytest.mark.parametrize(
    ("right", "option", "expected"),
    [
        ("te(x, z, k=(8, 5))", "k", (8, 5)),
        ("ti(x, z, k=c(8, 5))", "k", (8, 5)),
        ("te(x, z, w, k=[8, 5, 4],)", "k", (8, 5, 4)),
        ("s(x, k=(2 + 3)*2)", "k", (10,)),
        ("te(x, z, degree=(0, 7), order=1)", "degree", (0, 7)),
        ("s(x, cyclic=(-pi, 2*pi))", "cyclic", ((-math.pi, 2 * math.pi),)),
        ("te(x, z, cyclic=((0, 365), None))", "cyclic", ((0, 365), None)),
        ("psanova(x, z, ki=(6, 7))", "ki", (6, 7)),
        ("psanova(x, z, penalty='product')", "penalty", "product"),
        ("s(x, by=g:z)", "by", (G, Z)),
        ("s(x, by=g, shared=FALSE)", "shared", False),
        ("s(x, by=g, random=True)", "random", True),
        ('s(x, by=g, reference="I 214")', "reference", "I 214"),
        ("s(x, by=g, reference=7.0)", "reference", "7"),
        ("s(x, by=g, reference=FALSE)", "reference", "False"),
        ("s(x, by=g, contrast='sum')", "contrast", "sum"),
        ("s(log(x), k=5, by=d^2)", "label", "s(log(x), by=d^2)"),
    ],
)
def test_smooth_options(right, option, expected):
    assert getattr(only_term(right), option) == expected


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("(1 | a/b/c)", ["(1 | a)", "(1 | a:b)", "(1 | a:b:c)"]),
        ("(1 | a:b) + (1 | b:a)", ["(1 | a:b)"]),
        ("(log(d) | plot)", ["(1 + log(d) | plot)"]),
        ("(x*z - 1 || year(t))", ["(0 + x + z + x:z || year(t))"]),
        ("(1 | g) + (0 + x | g)", ["(1 | g)", "(0 + x | g)"]),
        ("s(x) + s(x) + (1 | g) - (1 | g)", ["s(x)"]),
        ("ar1(t, by=g)", ["ar1(t, by=g)"]),
    ],
)
def test_random_terms_expand_as_in_lme4(right, expected):
    assert labels(right) == expected
    assert parse(f"y ~ {right}").intercept


def test_random_terms_keep_their_parts():
    assert only_term("(x || g:z)") == Random((G, Z), True, (Fixed((X,)),), False)
    assert only_term("(x || g:z)").name == "g:z"
    assert only_term("ar1(x, by=g)") == Autoregressive(X, (G,))


def test_a_grouping_is_crossed_expressions():
    grouping = parse_grouping("summer:I(storage>30)")
    assert [x.label for x in grouping] == ["summer", "I(storage > 30)"]
