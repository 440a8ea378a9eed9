import numpy as np
import pytest

import silvafit as sf
from mill.yard import dense_effect

EDGES = [0, 1, 6, 7, 13, 14, 20, 21, 27, 28]


def test_equals_the_papers_dense_formula():
    rng = np.random.default_rng(0)
    for case in range(400):
        weeks = 4 if case % 4 else int(rng.integers(1, 9))
        pool = [EDGES, np.arange(-3, 70), rng.choice(35, 2)][case % 3]
        days = rng.choice(pool, rng.integers(0, 80))
        residuals, variances = rng.normal(0, 40, len(days)), rng.uniform(200, 4000, len(days))
        model = {"variance": rng.uniform(0, 600), "rho": rng.uniform(-0.99, 0.99), "weeks": weeks}
        got = sf.week_effect(days, residuals, variances, **model)
        expected = dense_effect(days, residuals, variances, **model)
        assert (got.estimate, got.se, got.samples) == pytest.approx(expected, rel=0, abs=1e-10)


@pytest.mark.parametrize(
    ("day", "lag"), list(zip(EDGES, [None, 0, 0, 1, 1, 2, 2, 3, 3, None], strict=True))
)
def test_one_sample_counts_in_its_own_running_week(day, lag):
    got = sf.week_effect([day], [40.0], [300.0], variance=100, rho=0.5)
    assert got.estimate == pytest.approx(0 if lag is None else 10 * 0.5**lag, abs=1e-13)


def test_without_samples_or_without_variance_the_effect_is_zero():
    assert sf.week_effect([], [], [], variance=144, rho=0.7) == sf.WeekEffect(0, 12, 0)
    assert sf.week_effect([3], [50], 900, variance=0, rho=0.7) == sf.WeekEffect(0, 0, 1)


def test_a_million_samples_equal_their_mean():
    got = sf.week_effect(np.full(10**6, 3), np.full(10**6, 8.0), 1e6, variance=3, rho=0.2)
    assert (got.estimate, got.se) == pytest.approx((6, np.sqrt(0.75)), rel=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": 1}, "rho must lie"),
        ({"rho": -1.0}, "rho must lie"),
        ({"rho": np.nan}, "rho must lie"),
        ({"variance": -1}, "week variance"),
        ({"variance": np.inf}, "week variance"),
        ({"weeks": 0}, "weeks must be"),
        ({"weeks": 2.5}, "weeks must be"),
        ({"residual_variances": [1, 0]}, "positive, but row 1"),
        ({"residual_variances": [np.nan, 1]}, "positive, but row 0"),
        ({"residuals": [1, np.inf]}, "row 1"),
        ({"residuals": [1, np.nan]}, "row 1"),
        ({"residuals": [1]}, "unequal lengths"),
        ({"days_ago": [1, 2.5]}, "whole numbers, but row 1"),
        ({"days_ago": [None, 2]}, "whole numbers, but row 0"),
    ],
)
def test_bad_input_is_refused(change, message):
    good = {"days_ago": [1, 2], "residuals": [3, 4], "residual_variances": [5, 6]}
    with pytest.raises(sf.DataError, match=message):
        sf.week_effect(**good | {"variance": 1, "rho": 0.5} | change)
