"""The worked example of Yandle (1960)."""

import pytest
from numpy.testing import assert_allclose

import silvafit as sf

PRICES = {"FAS": 125, "Sel": 100, "1C": 80, "2C": 50, "3C": 30}
YIELDS = sf.fit_grades("FAS + Sel + `1C` + `2C` + `3C` ~ dib", sf.datasets.yandle_logs())


def test_quality_index_and_value():
    index, value = YIELDS.quality_index(PRICES, base="1C"), YIELDS.value(PRICES)
    assert round(index.coef["Intercept"], 7) == 0.3294554
    assert round(index.coef["dib"], 8) == 0.04195114
    squares = [round(index.sums_of_squares[x], 6) for x in ("total", "regression", "residual")]
    assert squares == [6.078624, 6.063680, 0.014944]
    assert round(value.coef["Intercept"], 5) == 26.35643
    assert round(value.coef["dib"], 6) == 3.356092
    assert value.r2 == pytest.approx(index.r2)


def test_the_matrices():
    """The paper rounds its shares to four decimals, which moves these by up to about 1e-4."""
    b = [
        [-0.14319690, -0.21945446, 0.36166995, 0.36186382, 0.63911223],
        [0.01779192, 0.02581213, 0.00006416, -0.00720302, -0.03646565],
    ]
    regression = [
        [0.071648, 0.096111, 0.242633, 0.174357, 0.084443],
        [0.096111, 0.129165, 0.318057, 0.227663, 0.106194],
        [0.242633, 0.318057, 1.051179, 0.783024, 0.504975],
        [0.174357, 0.227663, 0.783024, 0.585877, 0.389255],
        [0.084443, 0.106194, 0.504975, 0.389255, 0.308518],
    ]
    total = [
        [0.10067014, 0.08561250, 0.22283125, 0.15948125, 0.10060486],
        [0.08561250, 0.14295400, 0.31870378, 0.23345222, 0.09647750],
        [0.22283125, 0.31870378, 1.10140699, 0.78227790, 0.47468008],
        [0.15948125, 0.23345222, 0.78227790, 0.59984950, 0.38513913],
        [0.10060486, 0.09647750, 0.47468008, 0.38513913, 0.33659843],
    ]
    assert (YIELDS.grades, YIELDS.coef_names) == (tuple(PRICES), ("Intercept", "dib"))
    assert_allclose(YIELDS.coefficients, b, atol=5e-5)
    assert_allclose(YIELDS.regression_products, regression, atol=1e-4)
    assert_allclose(YIELDS.total_products, total, atol=1e-4)
