import numpy as np
import pytest
from scipy import stats

from silvafit._native import core


@pytest.mark.parametrize("df", [0.3, 1, 2.5, 17, 412.7, 99_999, 100_001, 1e9, np.inf])
@pytest.mark.parametrize("level", [1e-3, 0.5, 0.8, 0.95, 0.999999])
def test_t_equals_scipy(level, df):
    assert core.t_critical(level, df) == pytest.approx(stats.t.isf((1 - level) / 2, df), rel=1e-9)


@pytest.mark.parametrize("denominator", [1, 7.5, 300, 1e6])
@pytest.mark.parametrize("numerator", [1, 2, 9, 250])
@pytest.mark.parametrize("x", [0, 0.01, 1, 2.7, 5])
def test_f_equals_scipy(x, numerator, denominator):
    expected = stats.f.sf(x, numerator, denominator)
    assert core.f_tail(x, numerator, denominator) == pytest.approx(expected, rel=1e-8)
