import numpy as np
import pytest
from numpy.testing import assert_allclose

import silvafit as sf
from variance.uneven_trees import uneven_trees

TREES = uneven_trees(40)


def without(row):
    return {name: np.delete(values, row) for name, values in TREES.items()}


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_a_regression_against_deleting_each_row(method):
    found = sf.fit("stem ~ d + I(d^2) + offset(w)", TREES, weights="w", method=method).influence()
    root = np.sqrt(TREES["w"])
    x, y = np.vander(TREES["d"], 3) * root[:, None], (TREES["stem"] - TREES["w"]) * root
    coef, squares = np.linalg.lstsq(x, y)[:2]
    assert_allclose(found["leverage"], np.diag(x @ np.linalg.pinv(x)), rtol=1e-9)
    for row in range(40):
        rest = np.delete(x, row, 0)
        other, left = np.linalg.lstsq(rest, np.delete(y, row))[:2]
        variance = left[0] / 36 * (1 + x[row] @ np.linalg.solve(rest.T @ rest, x[row]))
        assert found["studentized"][row] == pytest.approx((y - x @ other)[row] / np.sqrt(variance))
        cooks = np.sum((x @ (coef - other)) ** 2) / (3 * squares[0] / 37)
        assert found["cooks_distance"][row] == pytest.approx(cooks)


def test_a_component_of_a_mixed_model_against_held_refits():
    fit = sf.fit("stem + crown ~ d + (1 + d|plot)", TREES, variance=sf.VarPower("d"))
    found = fit["crown"].influence()
    assert found["leverage"].sum() == pytest.approx(fit.edf)
    for row in 4, 17, 30:
        tree = {name: values[row] for name, values in TREES.items()}
        rest = sf.fit(fit.formula, without(row), hold=fit)["crown"].interval(
            tree, kind="prediction"
        )
        assert found["studentized"][row] == pytest.approx(
            ((tree["crown"] - rest["estimate"]) / rest["se"])[0]
        )


def test_a_row_that_is_fitted_exactly():
    found = sf.fit("stem ~ d + alone", TREES | {"alone": np.arange(40) == 5}).influence()
    assert found["leverage"][5] == pytest.approx(1)
    assert np.isnan(found["studentized"]).nonzero()[0].tolist() == [5]
    assert np.isnan(found["cooks_distance"]).nonzero()[0].tolist() == [5]


def test_a_fit_keeps_its_own_rows():
    trees = {name: values.copy() for name, values in TREES.items()}
    fit = sf.fit("stem ~ s(d) + (1|plot)", trees, weights=trees["w"])
    expected = sf.fit(fit.formula, TREES, weights="w").influence()
    for values in trees.values():
        values[:] = 1
    assert fit.influence() == expected
