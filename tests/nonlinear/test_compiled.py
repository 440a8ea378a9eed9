"""The core's evaluator, against NumPy and derivatives by a complex step."""

import pickle

import numpy as np
import pytest

import silvafit as sf
from silvafit._compiled import Compiled
from silvafit._formula import parse_expression
from silvafit._native import core
from silvafit._table import Source

THETA = np.array([0.7, 1.9, -0.3])


def larger(x, y):
    return np.where(np.real(x) >= np.real(y), x, y)


CASES = {
    "a*x^b*z^c": lambda x, z, a, b, c: a * x**b * z**c,
    "(a*x + z)^(b + c*z)": lambda x, z, a, b, c: (a * x + z) ** (b + c * z),
    "a^x - b^c/z": lambda x, z, a, b, c: a**x - b**c / z,
    "exp(a + c*x)/(1 + exp(a + c*x))": lambda x, z, a, b, c: 1 / (1 + np.exp(-a - c * x)),
    "log(a*x) + log10(b + z)*sqrt(x*b)": (
        lambda x, z, a, b, c: np.log(a * x) + np.log10(b + z) * np.sqrt(x * b)
    ),
    "sin(a*x)*cos(pi*z + b) - -c": lambda x, z, a, b, c: np.sin(a * x) * np.cos(np.pi * z + b) + c,
    "(x - b)^2 + (z - a)^3 + (c*x)^4 + (a*x)^-1 + (b*z)^-2 + (a*z)^0.5 + (c*z)^5 + x^0": (
        lambda x, z, a, b, c: (
            ((x - b) ** 2 + (z - a) ** 3 + (c * x) ** 4 + 1 / (a * x) + (b * z) ** -2)
            + (a * z) ** 0.5
            + (c * z) ** 5
            + 1
        )
    ),
    "abs(x - b) + pmax(x, a*z, b) + pmin(c*x, -z)": (
        lambda x, z, a, b, c: larger(x - b, b - x) + larger(larger(x, a * z), b) - larger(-c * x, z)
    ),
    "a*I(x > 2 & z <= 3) + b*x*I(x < 1 | z >= 4) + c*I(x == x) + I(z != z)": (
        lambda x, z, a, b, c: (
            a * ((x.real > 2) & (z.real <= 3)) + b * x * ((x.real < 1) | (z.real >= 4)) + c
        )
    ),
    "b": lambda x, z, a, b, c: b + 0 * x,
    "z": lambda x, z, a, b, c: z,
    "2*3": lambda x, z, a, b, c: 6 + 0 * x,
}


def compile_text(text):
    return Compiled(parse_expression(text), ("a", "b", "c"))


def columns(n):
    return dict(zip("xz", np.random.default_rng(1).uniform(0.2, 5, (2, n)), strict=True))


@pytest.mark.parametrize("text", CASES)
def test_values_and_derivatives(text):
    table, compiled = columns(300), compile_text(text)
    point = {**table, **dict(zip("abc", THETA, strict=True))}
    got = compiled.evaluate(Source(table), THETA, by_parameters=True, by_inputs=True)
    np.testing.assert_allclose(got.values, CASES[text](**point), rtol=1e-12, atol=1e-14)
    names = [*"abc", *(x.name for x in compiled.inputs)]
    for name, slopes in zip(names, [*got.by_parameters, *got.by_inputs], strict=True):
        expected = np.imag(CASES[text](**point | {name: point[name] + 1e-30j})) / 1e-30
        np.testing.assert_allclose(slopes, expected, rtol=1e-11, atol=1e-13, err_msg=name)


@pytest.mark.parametrize(
    "text", ["x^0", "1^x", "x^(a - a)", "I(x > 1)", "pmin(1, x)", "pmax(x, 1)"]
)
def test_a_missing_input_stays_missing(text):
    values = compile_text(text).evaluate(Source({"x": [2, np.nan]}), THETA).values
    assert np.isnan(values).tolist() == [False, True]


@pytest.mark.parametrize("text", ["a*x^b", "(a*x)^b", "b*sqrt(a*x)", "(a*x)^(b - 1)"])
def test_a_base_of_zero_has_slope_zero_in_the_parameters(text):
    got = compile_text(text).evaluate(Source({"x": [0.0]}), THETA, by_parameters=True)
    assert got.values[0] == 0
    assert (got.by_parameters == 0).all()


def test_a_rows_bits_depend_on_neither_its_place_nor_the_threads():
    table, compiled = columns(20_001), compile_text("a*x^b*exp(c*z) + log(x)")

    def run(rows, threads):
        inputs = [table[name][rows] for name in "xz"]
        result = compiled.program.evaluate(inputs, len(inputs[0]), THETA, True, True, threads)
        return np.vstack(result)

    whole = run(slice(None), 1)
    assert (run(slice(None), 3) == whole).all()
    for first in (1, 130, 19_998):
        assert (run(slice(first, first + 3), 1) == whole[:, first : first + 3]).all()


def test_a_fault_names_the_step_and_the_row():
    with pytest.raises(sf.DataError, match=r"a\*log\(x - b\) cannot .* row 1.*negative number"):
        compile_text("a*log(x - b)").evaluate(Source({"x": [3, 1]}), THETA)


def test_a_long_sum_compiles_and_pickles():
    compiled = pickle.loads(pickle.dumps(compile_text("+".join(f"a*{k}" for k in range(1500)))))
    assert compiled.evaluate(Source({"x": 1}), THETA).values == pytest.approx([0.7 * 1499 * 750])


@pytest.mark.parametrize(
    ("steps", "result"),
    [([0, 0, 1, 0], 1), ([0, -1, 0, 0], 1), ([99, 0, 0, 0], 1), ([4, 0, 0, 0], 1), ([0] * 4, 2)],
)
def test_the_core_refuses_a_malformed_program(steps, result):
    with pytest.raises(ValueError, match=r"slot|step"):
        core.Program(1, 0, [], [steps], result)
