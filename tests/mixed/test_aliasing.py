from fractions import Fraction

import numpy as np
import pytest

import silvafit as sf
from oracle.cases import TREES


def test_the_later_of_two_aliased_columns_is_dropped():
    with pytest.warns(sf.DataWarning, match=r"'I\(2\*d - h\)' from earlier columns"):
        fit = sf.fit("y ~ d + h + I(2*d - h) + x", TREES)
    plain = sf.fit("y ~ d + h + x", TREES)
    assert fit.coef == pytest.approx(plain.coef)
    assert fit.loglik == pytest.approx(plain.loglik)
    assert "Aliased and dropped: I(2*d - h)" in str(fit.summary())
    np.testing.assert_allclose(fit.predict(TREES), plain.fitted)


def test_a_level_with_one_tree_warns_only_where_its_slope_matters():
    table = {**TREES, "clone": np.r_[["rare"], TREES["clone"][1:]]}
    with pytest.warns(sf.DataWarning, match=r"d:clone\[rare\]"):
        fit = sf.fit("y ~ clone + s(d, k=8, by=clone)", table)
    assert fit.predict({"clone": "rare", "d": TREES["d"][0]}) == pytest.approx(TREES["y"][0])
    assert np.isfinite(fit.predict({"clone": "MC", "d": TREES["d"]})).all()
    with pytest.warns(sf.ExtrapolationWarning, match="depend on an aliased column"):
        fit.predict({"clone": "rare", "d": np.median(TREES["d"])})


def test_an_empty_cell_warns_when_fitted_and_when_predicted():
    site = TREES["site"][0]
    kept = ~((TREES["site"] == site) & (TREES["clone"] == "MC"))
    with pytest.warns(sf.DataWarning, match="aliased"):
        fit = sf.fit("y ~ site*clone", {name: values[kept] for name, values in TREES.items()})
    chosen = (TREES["site"] == site) & (TREES["clone"] == "I214")
    assert fit.predict({"site": site, "clone": "I214"}) == pytest.approx(TREES["y"][chosen].mean())
    with pytest.warns(sf.ExtrapolationWarning, match="aliased"):
        fit.predict({"site": site, "clone": "MC"})


def exact_least_squares(x, y):
    x, y = (np.vectorize(Fraction, otypes=[object])(a) for a in (x, y))
    system = np.column_stack([x.T @ x, x.T @ y])
    for j in range(len(system)):
        system[j] /= system[j, j]
        for i in set(range(len(system))) - {j}:
            system[i] -= system[i, j] * system[j]
    return system[:, -1].astype(float)


def test_a_cubic_in_calendar_years_is_kept_and_keeps_its_digits():
    rng = np.random.default_rng(1)
    year = rng.integers(1990, 2025, 80).astype(float)
    y = np.sin(year / 6) + rng.normal(0, 0.1, 80)
    fit = sf.fit("y ~ year + I(year^2) + I(year^3)", {"y": y, "year": year})
    exact = exact_least_squares(np.vander(year, 4, increasing=True), y)
    np.testing.assert_allclose(list(fit.coef.values()), exact, rtol=1e-7)
    centred = sf.fit("y ~ t + I(t^2) + I(t^3)", {"y": y, "t": year - 2000})
    ours, theirs = fit.interval({"year": year}), centred.interval({"t": year - 2000})
    for column in "estimate", "se":
        np.testing.assert_allclose(ours[column], theirs[column], atol=1e-8)
    assert fit.coef_se["I(year^3)"] == pytest.approx(centred.coef_se["I(t^3)"], rel=1e-7)
    assert fit.loglik == pytest.approx(centred.loglik, abs=1e-6)
