"""Expressions, against Python's own arithmetic and calendar."""

import datetime as dt
import math
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from silvafit._errors import DataError, FormulaError
from silvafit._formula import (
    Binary,
    Column,
    Number,
    Unary,
    factor,
    is_factor,
    numbers,
    numeric_columns,
    parse_expression,
)
from silvafit._table import Source


def evaluate(text, **columns):
    return numbers(parse_expression(text), Source(columns))


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("I( Dbh ** 2.0 * Height )", "I(Dbh^2*Height)"),
        ("log(d+1)", "log(d + 1)"),
        ("I(month(t)>=5&month(t)<=9)", "I(month(t) >= 5 & month(t) <= 9)"),
        ("pmin(`1C`,`d`,.5)", "pmin(`1C`, d, 0.5)"),
        ("`tree height`", "tree height"),
        ("sin(2*pi*`pi`)", "sin(2*pi*`pi`)"),
        ("((a*b))+(c/d)", "a*b + c/d"),
        ("a-(b-c)", "a - (b - c)"),
        ("(-a)^(-b)", "(-a)^-b"),
    ],
)
def test_labels_are_canonical(text, label):
    assert parse_expression(text).label == label


def test_columns_come_in_order_without_repeats():
    expression = parse_expression("h*log(d + h) + month(t)")
    assert expression.columns == ("h", "d", "t")
    assert numeric_columns(expression) == ("h", "d")
    assert numeric_columns(parse_expression("factor(g)")) == ()


def test_a_quoted_name_is_not_the_expression_that_it_spells():
    assert parse_expression("`log(d)`") != parse_expression("log(d)")
    assert parse_expression("`pi`") == Column("pi") != Number(math.pi)


def test_text_parses_back_to_the_same_tree():
    generator = random.Random(0)

    def grow(depth):
        if depth == 0:
            return generator.choice([Column("a"), Column("b c"), Number(1e-7), Number(2.0)])
        if generator.random() < 0.25:
            return Unary("-", grow(depth - 1))
        return Binary(
            generator.choice("+-*/^<&|"), grow(depth - 1), grow(generator.randrange(depth))
        )

    for _ in range(300):
        tree = grow(4)
        assert parse_expression(tree.text).nodes == tree.nodes


@pytest.mark.parametrize(
    ("text", "oracle"),
    [
        ("I(d^2*h)", lambda d, h: d * d * h),
        ("1/d^4 + d^-3 + d^1 + h^0.5 + h^2.5", lambda d, h: d**-4 + d**-3 + d + h**0.5 + h**2.5),
        ("-d^2 - h - 1 + 2^h^0.1", lambda d, h: -(d**2) - h - 1 + 2 ** (h**0.1)),
        ("d/h/2*pi", lambda d, h: d / h / 2 * math.pi),
        ("log(d) + log10(h)", lambda d, h: math.log(d) + math.log10(h)),
        ("exp(-d)*sqrt(h)", lambda d, h: math.exp(-d) * math.sqrt(h)),
        ("abs(sin(d) - cos(h))", lambda d, h: abs(math.sin(d) - math.cos(h))),
        ("pmin(d, h, 3) + pmax(d, h)", lambda d, h: min(d, h, 3) + max(d, h)),
        ("d^0 + 1^h", lambda d, h: 2),
        ("I(d > 2 | d <= 1 & h != 4)", lambda d, h: d > 2 or (d <= 1 and h != 4)),
        ("(d == h) + (d >= 2) - (h < 2)", lambda d, h: (d == h) + (d >= 2) - (h < 2)),
    ],
)
def test_arithmetic_is_right_and_passes_gaps_on(text, oracle):
    d, h = np.array([1, 2, 7.5, 0.5, np.nan, 3]), np.array([4, 2, 1.5, 9, 1, np.nan])
    before = d.copy()
    expected = [oracle(*row) for row in zip(d[:4].tolist(), h[:4].tolist(), strict=True)]
    assert_allclose(evaluate(text, d=d, h=h), [*expected, np.nan, np.nan], rtol=1e-14)
    assert_array_equal(d, before)
    assert d.flags.writeable


@pytest.mark.parametrize("function", [math.sin, math.cos])
def test_sines_are_right_to_the_last_bits_even_beside_their_zeros(function):
    rng = np.random.default_rng(0)
    sizes = rng.normal(size=20_000) * 10 ** rng.uniform(-9, 9, 20_000)
    x = np.r_[sizes, np.arange(-700_000, 700_000, 7) * (np.pi / 2), 1e300]
    assert_allclose(evaluate(f"{function.__name__}(x)", x=x), list(map(function, x)), rtol=7e-16)


def test_a_constant_fills_every_row():
    assert evaluate("2^3 + (1 < 2) + 0^0", x=[1, 2]).tolist() == [10, 10]


def test_results_are_cached_and_read_only():
    source = Source({"d": [1, 2]})
    values = numbers(parse_expression("d**2"), source)
    assert values is numbers(parse_expression("d^2"), source)
    assert not values.flags.writeable


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log(d)", r"log\(d\) cannot be computed in row 3, where column 'd' is 0: .*log of zero"),
        ("I(2*log(d - 1))", r"row 3.*'d' is 0: log\(d - 1\) takes the log of a negative number"),
        ("h/d^4", "row 3, where column 'h' is 800 and column 'd' is 0: it divides by zero"),
        ("d/d", "divides by zero"),
        ("d^-1", "divides by zero"),
        ("exp(-1/d)", "divides by zero"),
        ("sqrt(d - 1)", "square root of a negative"),
        ("(d - 1)^1.5", "fractional power of a negative"),
        ("exp(h)", "row 3, where column 'h' is 800: it overflows"),
        ("d + log(0)", r"cannot be computed: log\(0\) takes the log of zero"),
    ],
)
def test_a_result_that_is_not_finite_is_refused(text, message):
    source = Source({"d": [0, np.nan, 2, 0], "h": [900, 1, 1, 800]}).take([1, 2, 3])
    with pytest.raises(DataError, match=message):
        numbers(parse_expression(text), source)


@pytest.mark.parametrize("repeats", [1, 3])
def test_date_functions_follow_the_calendar(repeats):
    dates = [dt.date(1967, 12, 20) + dt.timedelta(i) for i in range(3400)] * repeats
    if repeats == 1:
        dates += [dt.date(1900, 3, 1), dt.date(2000, 12, 31), dt.date(2021, 1, 3)]
    oracles = {
        "week": lambda day: (day - dt.timedelta(day.weekday()) - dt.date(1969, 12, 29)).days / 7,
        "isoweek": lambda day: day.isocalendar().week,
        "yday": lambda day: day.timetuple().tm_yday,
        "month": lambda day: day.month,
        "year": lambda day: day.year,
    }
    source = Source({"t": np.array([*dates, "NaT"], "M8[D]")})
    for name, oracle in oracles.items():
        values = numbers(parse_expression(f"{name}(t)"), source)
        assert_array_equal(values, [*map(oracle, dates), np.nan])


def test_any_expression_can_be_a_factor():
    source = Source({"g": ["b", "a", "b"], "d": [10, 2, None], "t": ["2024-10-01"] * 3})
    expected = {
        "g": (True, ("a", "b"), [1, 0, 1]),
        "d": (False, ("2", "10"), [1, 0, -1]),
        "factor(d)": (True, ("2", "10"), [1, 0, -1]),
        "I(d > 5)": (False, ("0", "1"), [1, 0, -1]),
        "factor(month(t))": (True, ("10",), [0, 0, 0]),
    }
    for text, answer in expected.items():
        found = factor(expression := parse_expression(text), source)
        assert (is_factor(expression, source), found.levels, found.codes.tolist()) == answer
    with pytest.raises(FormulaError, match="a number is needed"):
        numbers(parse_expression("factor(d)"), source)
