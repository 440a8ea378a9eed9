"""Published equations, against the formulas of the FAO manual written out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import silvafit as sf

POWER, COEF = "mass ~ a*d^b", {"a": 0.1, "b": 2.4}
COV = np.array([[1e-4, -2.7e-4], [-2.7e-4, 9e-4]])
D = np.array([10.0, 25.0, 60.0])
MEAN = 0.1 * D**2.4
GRADIENT = np.column_stack([MEAN / 0.1, MEAN * np.log(D)])
Z = stats.norm.ppf(0.975)


def test_sigma_alone_gives_a_prediction_interval_that_says_what_it_leaves_out():
    equation = sf.Equation(POWER, COEF, sigma=0.02, variance=sf.VarPower("d", exponent=2.3))
    with pytest.warns(sf.DataWarning, match="leaves out the error of the coefficients"):
        got = equation.interval({"d": D}, kind="prediction")
    np.testing.assert_allclose(got["upper"], MEAN + Z * 0.02 * D**2.3)
    with pytest.raises(ValueError, match="cov or se"):
        equation.interval({"d": D})


def test_standard_errors_are_taken_as_uncorrelated_and_it_says_so():
    equation = sf.Equation(POWER, COEF, se={"b": 0.03, "a": 0.01})
    with pytest.warns(sf.DataWarning, match="leaves out the correlations"):
        got = equation.interval({"d": D})
    np.testing.assert_allclose(got["se"], np.sqrt(GRADIENT**2 @ [1e-4, 9e-4]))
    with pytest.raises(ValueError, match="sigma"):
        equation.interval({"d": D}, kind="prediction")


def test_a_covariance_matrix_and_n_give_students_interval():
    got = sf.Equation(POWER, COEF, sigma=5, cov=COV, n=12).interval({"d": D}, kind="prediction")
    se = np.sqrt(np.diag(GRADIENT @ COV @ GRADIENT.T) + 25)
    np.testing.assert_allclose(got["lower"], MEAN - stats.t.ppf(0.975, 10) * se)


def test_cov_follows_the_order_of_coef_or_its_own_labels():
    expected = sf.Equation(POWER, COEF, cov=COV).interval({"d": D})["se"]
    turned = {"b": 2.4, "a": 0.1}
    for cov in COV[::-1, ::-1], pd.DataFrame(COV, index=["a", "b"], columns=["a", "b"]):
        got = sf.Equation(POWER, turned, cov=cov).interval({"d": D})["se"]
        np.testing.assert_allclose(got, expected)


def test_a_corrected_equation_is_not_corrected_again():
    formula, coef = "log(mass) ~ a + b*log(d)", {"a": np.log(0.1), "b": 2.4}
    for corrected, factor in (False, np.exp(0.08)), (True, 1):
        equation = sf.Equation(formula, coef, sigma=0.4, corrected=corrected)
        np.testing.assert_allclose(equation.predict({"d": D}, scale="original"), factor * MEAN)
        assert equation.response == "mass"


def test_dates_comparisons_and_groups():
    equation = sf.Equation(
        "density ~ a + b*I(month(date) >= 5 & month(date) <= 9) + c*sin(2*pi*yday(date)/365)",
        {"a": 900, "b": -40, "c": 10},
        variance=sf.VarGroups("group", sd={"g1": 32.0, "g2": 45.0}),
    )
    parcels = {"date": ["2021-01-10", "2021-05-01", None], "group": ["g2", "g1", None]}
    expected = np.array([900, 860, np.nan]) + 10 * np.sin(2 * np.pi * np.array([10, 121, 1]) / 365)
    np.testing.assert_allclose(equation.predict(parcels), expected)
    np.testing.assert_allclose(equation.residual_sd(parcels), [45, 32, np.nan])


def test_valid_range():
    equation = sf.Equation(POWER, COEF, valid={"d": (15, None), "d^2": (0, 900)})
    assert equation.in_range({"d": D}).tolist() == [False, True, False]
    with pytest.warns(sf.ExtrapolationWarning, match="'d' is outside"):
        equation.predict({"d": 10})


def test_an_equation_is_immutable_and_pickles():
    coef, cov = dict(COEF), COV.copy()
    equation = sf.Equation(POWER, coef, cov=cov)
    coef["a"], cov[:], equation.coef_cov[:] = 5, 0, 0
    with pytest.raises(AttributeError):
        equation.sigma = 1
    copy = pickle.loads(pickle.dumps(equation))
    np.testing.assert_allclose(copy.coef_cov, COV)
    np.testing.assert_allclose(copy.predict({"d": D}), MEAN)
    assert copy.predict({"d": []}).shape == (0,)


def test_a_matrix_that_rounding_made_indefinite_is_mended():
    equation = sf.Equation("y ~ a + b*x", {"a": 1, "b": 1}, cov=[[1, -1.0002], [-1.0002, 1]])
    assert np.linalg.eigvalsh(equation.coef_cov)[0] > -1e-15
    np.testing.assert_allclose(equation.coef_cov, [[1, -1], [-1, 1]], rtol=2e-4)


def test_a_parameter_without_a_value_or_with_a_column():
    with pytest.raises(sf.DataError, match="'b' is a parameter, it has no value"):
        sf.Equation(POWER, {"a": 0.1}).predict({"d": D})
    with pytest.raises(sf.FormulaError, match="'b' is both a column"):
        sf.Equation(POWER, COEF).predict({"d": D, "b": D})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coef": {"a": 1, "b": None}}, r"coef\['b'\] must be a finite number"),
        ({"coef": {"a": 1, "b": 2, "k": 3}}, "'k', which is not a parameter"),
        ({"formula": "a ~ a*d^b"}, "is the response"),
        ({"formula": "log(a) ~ a*d^b"}, "both the response and a coefficient"),
        ({"formula": "a*d^b"}, "'~' after the response"),
        ({"formula": "y ~ a*d^b + (1 | plot)"}, "random effect"),
        ({"formula": "y ~ a*factor(d)^b"}, "is a factor"),
        ({"formula": "y ~ a*month(b)"}, "column of dates"),
        ({"cov": [[1, 2], [2, 1]]}, "not positive semi-definite: the covariance of 'a' and 'b'"),
        ({"cov": [[1, 0], [0, -1]]}, "not positive semi-definite: the variance of 'b'"),
        ({"cov": [[1, 0], [0.5, 1]]}, "not symmetric"),
        ({"cov": np.eye(3)}, "2 by 2"),
        ({"cov": [[1, np.nan], [np.nan, 1]]}, "missing or infinite"),
        ({"cov": COV, "se": COEF}, "not both"),
        ({"se": {"a": 0.1}}, "no value for 'b'"),
        ({"se": {"a": 0.1, "b": -1}}, "must not be negative"),
        ({"sigma": -1}, "sigma must not be negative"),
        ({"n": 2}, "above its 2 coefficients"),
        ({"sigma": 1, "variance": sf.VarPower("d")}, "comes with its values"),
        ({"variance": sf.VarPower("d", exponent=2)}, "Give sigma"),
        ({"sigma": 1, "variance": sf.VarGroups("g", sd={"x": 1})}, "leave out sigma"),
        ({"valid": {"h": (1, 2)}}, "inputs are 'd'"),
        ({"valid": {"d": (9, 2)}}, "lowest, highest"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        sf.Equation(**{"formula": POWER, "coef": COEF} | options)


def test_correlations_that_no_three_coefficients_can_have():
    cov = np.where(np.eye(3), 1, -0.6) * np.outer([1e-6, 1, 1e3], [1e-6, 1, 1e3])
    with pytest.raises(sf.DataError, match=r"not positive semi-definite.*-0\.2"):
        sf.Equation("y ~ a + b*x + c*z", dict.fromkeys("abc", 1), cov=cov)


def test_a_row_with_a_missing_input_is_not_in_range():
    equation = sf.Equation("mass ~ a*d^b*h", COEF, valid={"d": (5, 50)})
    assert equation.in_range({"d": [9, 9, 60], "h": [9, None, 9]}).tolist() == [True, False, False]
    assert sf.Equation(POWER, COEF).in_range({"d": [9, None]}).tolist() == [True, False]


def test_n_may_come_from_a_column_of_floats():
    assert sf.Equation(POWER, COEF, n=np.float64(60)).n == 60


def test_a_log_that_overflows_says_so():
    equation = sf.Equation("log(mass) ~ a*d^b", COEF, sigma=0.3)
    with pytest.warns(sf.DataWarning, match="undoing the log overflows"):
        assert equation.predict({"d": 60}, scale="original")[0] == np.inf


@pytest.mark.parametrize("right", ["a*d^b", "1.3 + a*d^b", "sqrt(a^2*d^(2*b))", "d^b/(1/a)"])
def test_a_power_law_is_drawn_alike_however_it_is_written(right):
    plain, other = (
        sf.Equation(f"mass ~ {x}", COEF, cov=COV).simulate({"d": D}, kind="confidence", seed=1)
        for x in ("a*d^b", right)
    )
    assert other - 1.3 * right.startswith("1.3") == pytest.approx(plain, rel=1e-9)
    assert abs(stats.skew(np.log(plain[:, 2]))) < 0.2
