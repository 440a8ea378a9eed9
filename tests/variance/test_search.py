import math

import pytest

from silvafit._variance._power import minimise

SHAPES = {
    "parabola": lambda x: x * x,
    "lopsided": lambda x: math.exp(2 * x) - 2 * x,
    "hyperbola": lambda x: math.sqrt(0.01 + x * x),
    "well": lambda x: -1 / (1 + x * x),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("best", [-3.7, -0.05, 0.0, 0.05, 0.1, 0.31, 4.9])
def test_it_finds_the_minimum(shape, best):
    assert minimise(lambda x: SHAPES[shape](x - best), 0, 0.1, 5, 1e-6) == pytest.approx(
        best, abs=1e-5
    )


@pytest.mark.parametrize("sign", [-1, 1])
def test_it_stops_at_the_limit(sign):
    assert minimise(lambda x: sign * x, 0, 0.1, 5, 1e-6) == -5 * sign
