"""The errors of repriced values and of a sale, against fits of the logs' values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import silvafit as sf

GRADES, LEFT = ["FAS", "Sel", "1C", "2C", "3C"], "FAS + Sel + `1C` + `2C` + `3C`"
LISTS = pd.DataFrame([[125, 100, 80, 50, 30], [300, 90, 85, 20, -5]], columns=GRADES)
DECK = {
    "dib": np.array([13, 15, 16.0]),
    "volume": np.array([50, 85, 140]),
    "stand": ["x", "x", "y"],
}
LOGS = sf.datasets.simulated_logs().to_pandas()


def written_out(prices):
    """The deck's values by least squares, their covariance, and σ²."""
    y = LOGS[GRADES] @ prices / LOGS[GRADES].sum(axis=1)
    x, new = (np.vander(t["dib"], 2) for t in (LOGS, DECK))
    coef, (squares,), *_ = np.linalg.lstsq(x, y)
    sigma2 = squares / (len(y) - 2)
    return new @ coef, sigma2 * new @ np.linalg.inv(x.T @ x) @ new.T, sigma2


@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
@pytest.mark.parametrize("kind", ["confidence", "prediction"])
def test_a_line_has_the_errors_of_least_squares(kind):
    yields, w = sf.fit_grades(f"{LEFT} ~ dib", LOGS), DECK["volume"]
    values, se = yields.reprice(LISTS, DECK, se=True, kind=kind)
    means, of_means = yields.reprice(LISTS, DECK, se=True, kind=kind, mean=True, volume="volume")
    for k, prices in LISTS.iterrows():
        expected, cov, sigma2 = written_out(prices)
        whole = cov + sigma2 * np.eye(3)
        cov = whole if kind == "prediction" else cov
        assert_allclose([values[k], se[k] ** 2], [expected, np.diag(cov)])
        assert_allclose([means[k], of_means[k]], [w @ expected / 275, np.sqrt(w @ cov @ w) / 275])
        sale = yields.total(prices, DECK, volume="volume", level=0.9)
        bounds = stats.t.interval(0.9, len(LOGS) - 2, w @ expected, np.sqrt(w @ whole @ w))
        assert_allclose([sale.lower, sale.upper], bounds)
    assert str(sale).startswith("value summed over 3 rows")


@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
def test_logs_of_an_unseen_stand_share_its_effect():
    yields, prices = sf.fit_grades(f"{LEFT} ~ s(dib) + (1 | stand)", LOGS), LISTS.iloc[1]
    deck = DECK | {"dib": np.array([13, np.nan, 16])}
    _, se = yields.reprice(LISTS, deck, se=True, base="1C")
    assert_allclose(se[1], yields.quality_index(prices, base="1C").interval(deck)["se"])
    value, sale = yields.value(prices), yields.total(prices, DECK, volume=DECK["volume"])
    assert sale.budget["source"][-1] == "value effects of stand"
    assert_allclose(sale.budget["variance"][-1], (135**2 + 140**2) * value.variances["stand"])
    _, se = yields.reprice(LISTS, DECK, se=True, kind="prediction", mean=True, volume="volume")
    assert_allclose(275 * se[1], sale.se)
    with pytest.raises(sf.DataError, match="volume is missing in row 1"):
        yields.total(prices, DECK, volume=[1, np.nan, 2])
    with pytest.raises(TypeError, match="needs plot"):
        yields.total(prices, DECK, volume="volume", plot_area=1)
