import importlib
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import silvafit as sf

pytest.importorskip("sklearn")
pytest.importorskip("pandas")

import sklearn
from sklearn.base import clone, is_regressor
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from silvafit.sklearn import FormulaRegressor

TREES = sf.datasets.simulated_inventory(rows=400).to_pandas()
X, Y, MASS = TREES[["d", "h"]], TREES["y"], np.exp(TREES["y"])
W = np.random.default_rng(0).integers(0, 4, 400)
# Some fold always holds the largest tree.
held_out = pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")


@held_out
def test_cross_validation_with_weights_equals_least_squares():
    ours, theirs = (
        cross_val_score(model, X, Y, params={"sample_weight": W})
        for model in (FormulaRegressor("y ~ d + h"), LinearRegression())
    )
    assert_allclose(ours, theirs)


@held_out
def test_weights_can_be_routed():
    with sklearn.config_context(enable_metadata_routing=True):
        ours, theirs = (
            cross_val_predict(
                m.set_fit_request(sample_weight=True), X, Y, params={"sample_weight": W}
            )
            for m in (FormulaRegressor("~ d + h"), LinearRegression())
        )
    assert_allclose(ours, theirs)


@pytest.mark.parametrize(
    ("formula", "names", "output"),
    [
        ("~ x0 + x1", None, "default"),
        ("~ a + b", ["a", "b"], "default"),
        ("~ d + h", None, "pandas"),
    ],
)
def test_in_a_pipeline(formula, names, output):
    scaler = StandardScaler().set_output(transform=output)
    pipeline = make_pipeline(scaler, FormulaRegressor(formula, feature_names=names))
    pipeline.fit(X, Y, formularegressor__sample_weight=W)
    rows = X[W > 0]
    assert_allclose(pipeline.predict(rows), LinearRegression().fit(X, Y, W).predict(rows))


def test_labels_pass_through_an_array_of_objects():
    trial = sf.datasets.simulated_trial(rows=200).to_pandas()
    columns = ColumnTransformer([("kept", "passthrough", ["d", "clone"])])
    pipeline = make_pipeline(columns, FormulaRegressor("~ x0 + x1")).fit(trial, trial["stem"])
    assert_allclose(pipeline.predict(trial), sf.fit("stem ~ d + clone", trial).fitted)


@held_out
def test_a_grid_search_over_formulas_and_new_plots():
    formulas = ["y ~ d + (1 | plot)", "y ~ s(log(d), k=6) + log(h) + (1 | plot)"]
    search = GridSearchCV(FormulaRegressor(formulas[0]), {"formula": formulas}, cv=GroupKFold(4))
    search.fit(TREES.drop(columns="y"), Y, groups=TREES["plot"])
    assert search.best_params_ == {"formula": formulas[1]}
    assert_allclose(search.predict(TREES), sf.fit(formulas[1], TREES).fitted)


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_log_is_undone_whatever_the_unit_of_the_weights(unit):
    w, logs = W + 1.0, np.log(X)
    line = LinearRegression().fit(logs, Y, w).predict(logs)
    variance = np.average((Y - line) ** 2, weights=w) * 400 / 397
    model = FormulaRegressor("log(mass) ~ log(d) + log(h)").fit(X, MASS, unit * w)
    assert_allclose(model.predict(X), np.exp(line + variance / 2))


def test_both_kinds_of_weights_multiply():
    model = FormulaRegressor("~ d + h", weights="1/d + 1/h").fit(X, Y, W + 1)
    want = LinearRegression().fit(X, Y, (W + 1) * (1 / X["d"] + 1 / X["h"]))
    assert_allclose(model.predict(X), want.predict(X))


@pytest.mark.filterwarnings("ignore:.* was never negative")
def test_components_are_the_columns_of_y():
    both = np.column_stack([Y, MASS])
    model = FormulaRegressor("a + b ~ d + h").fit(X, both)
    assert_allclose(model.predict(X), LinearRegression().fit(X, both).predict(X))
    assert FormulaRegressor("~ d").fit(X, both[:, :1]).predict(X).shape == (400, 1)


def test_y_is_the_response_even_if_x_has_that_column():
    model = FormulaRegressor("y ~ d").fit(TREES, 2 * Y)
    assert_allclose(model.predict(X), 2 * sf.fit("y ~ d", TREES).fitted)


def test_it_clones_and_pickles():
    model = FormulaRegressor("~ s(d, k=6)", variance=sf.VarPower("d")).fit(X, Y)
    assert is_regressor(model)
    assert (model.n_features_in_, list(model.feature_names_in_)) == (2, ["d", "h"])
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), model.model_.fitted)
    assert_allclose(clone(model).fit(X, Y).predict(X[["h", "d"]]), model.model_.fitted)
    with pytest.raises(NotFittedError):
        clone(model).predict(X)


@pytest.mark.parametrize(
    ("formula", "options", "arguments", "message"),
    [
        ("~ d", {}, (X, None), "requires y"),
        ("~ d", {}, (X, Y[:5]), "needs 400 rows"),
        ("a + b ~ d", {}, (X, Y), "a column for each response"),
        ("h + d ~ plot", {}, (TREES, X), "formula's order"),
        ("~ d", {}, (X.to_numpy(), Y), "no column 'd'.*'x0', 'x1'"),
        ("~ d", {"feature_names": ["d"]}, (X.to_numpy(), Y), "X has 2 features"),
        ("~ d", {}, (X["d"].to_numpy(), Y), "2-D array"),
        ("~ d", {}, (X, Y.where(Y > 4)), "missing values"),
        ("~ d", {}, (X, Y, -W), "must not be negative"),
        ("~ d", {}, (X, Y, np.where(W, W, np.nan)), "sample_weight is missing"),
        ("~ d", {"correction": "exact"}, (X, Y), "correction must be"),
        ("log(y/h) ~ d", {}, (X, Y), "cannot be taken back"),
    ],
)
def test_refusals(formula, options, arguments, message):
    with pytest.raises(ValueError, match=message):
        FormulaRegressor(formula, **options).fit(*arguments)


# The checks that fail, each with the words of its failure.
DECLARED = {
    # A row with a gap predicts NaN, as everywhere in silvafit. Only `fit` refuses it.
    "check_estimators_nan_inf": "rows have missing values",
    # A column of y is one component, and so is predicted as a column, with no warning.
    "check_supervised_y_2d": "expected 1 DataConversionWarning",
    # The check has 30 features and 15 rows, which leave no residual variance to estimate.
    "check_sample_weight_equivalence_on_dense_data": "too few rows",
    # These two are refused, but in silvafit's words, which name the column and the cure.
    "check_complex_data": "holds complex numbers",
    "check_fit2d_1sample": "too few rows",
}


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks_pass_but_for_those_declared():
    checks = check_estimator(FormulaRegressor("~ ."), on_fail=None)
    failed = {x["check_name"]: x["exception"] for x in checks if x["status"] == "failed"}
    assert len(checks) > 50
    assert failed.keys() == DECLARED.keys()
    for name, error in failed.items():
        assert DECLARED[name] in str(error.__cause__ or error)


def test_a_missing_scikit_learn_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "silvafit.sklearn")
    with pytest.raises(ImportError, match=r'pip install "\.\[sklearn\]"'):
        importlib.import_module("silvafit.sklearn")
