"""Among many plots the core answers rows plot by plot. Nothing that it says may show that."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import silvafit as sf

PLOTS, ROWS = 3000, 12_000
FITS = {
    "linear": lambda x: sf.fit("h ~ log(d) + (1 | plot)", x),
    "family": lambda x: sf.fit("h ~ log(d) + (1 | plot)", x, family="gamma"),
    "curve": lambda x: sf.fit_nonlinear("h ~ a + b*log(d)", x, parameters="a ~ (1 | plot)"),
}


@pytest.fixture(scope="module", params=FITS)
def fitted(request):
    rng = np.random.default_rng(0)
    plot, d = rng.permutation(ROWS) % PLOTS, rng.uniform(10, 50, ROWS)
    h = 6 * np.log(d) + rng.normal(0, 1, PLOTS)[plot] + rng.normal(0, 1, ROWS)
    trees = pd.DataFrame({"plot": plot.astype(float), "d": d, "h": h})
    return FITS[request.param](trees), trees


@pytest.mark.parametrize("options", [{"kind": "prediction"}, {"errors": {"d": "sd"}}])
def test_each_row_has_the_bits_that_it_has_in_a_small_table(fitted, options):
    fit, trees = fitted[0], fitted[1].assign(sd=np.linspace(0, 1, ROWS))
    trees.loc[::97, "d"], trees.loc[::89, "plot"], trees.loc[::83, "plot"] = np.nan, np.nan, -1
    whole = fit.interval(trees, **options)
    parts = [fit.interval(trees[k : k + 2000], **options) for k in range(0, ROWS, 2000)]
    for name, values in whole.items():
        assert_array_equal(values, np.concatenate([x[name] for x in parts]))


def test_a_warning_and_an_error_name_the_earliest_row(fitted):
    fit, trees = fitted[0], fitted[1].copy()
    early, late = np.argmax(trees["plot"] > 2900), np.flatnonzero(trees["plot"] < 100)[-1]
    trees.loc[[early, late], "d"] = 90, 80
    with pytest.warns(sf.ExtrapolationWarning, match=rf"in 2 rows \(row {early} has 90"):
        fit.interval(trees)
    trees.loc[[early, late], "d"] = -1
    with pytest.raises(sf.DataError, match=rf"row {early}\b"):
        fit.interval(trees)
