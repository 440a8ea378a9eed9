import numpy as np
import pytest
from scipy import sparse
from scipy.interpolate import BSpline

import silvafit as sf
from silvafit.backend import bspline, difference_penalty, row_tensor

X = np.random.default_rng(0).uniform(2, 9, 300)


def knots(low, high, segments, degree):
    return low + (high - low) / segments * np.arange(-degree, segments + degree + 1)


@pytest.mark.parametrize("derivative", [0, 1, 2, 3])
@pytest.mark.parametrize("degree", range(8))
def test_b_splines_equal_scipy(degree, derivative):
    spline = BSpline(knots(2, 9, 14 - degree, degree), np.eye(14), degree)
    ours = bspline(X, k=14, degree=degree, bounds=(2, 9), derivative=derivative)
    np.testing.assert_allclose(ours.to_dense(), spline(X, nu=derivative), atol=1e-12)
    assert ours.to_scipy().nnz == len(X) * (degree + 1)


@pytest.mark.parametrize("derivative", [0, 1])
@pytest.mark.parametrize("degree", [1, 2, 3, 5])
def test_cyclic_b_splines_equal_scipy(degree, derivative):
    wrapped = np.eye(7)[np.arange(7 + degree) % 7]
    spline = BSpline(knots(3, 5, 7, degree), wrapped, degree, extrapolate="periodic")
    ours = bspline(X, k=7, degree=degree, bounds=(3, 5), derivative=derivative, cyclic=True)
    np.testing.assert_allclose(ours.to_dense(), spline(X, nu=derivative), atol=1e-12)


def test_default_knots_are_a_little_wider_than_the_data():
    margin = 0.001 * np.ptp(X)
    spline = BSpline(knots(X.min() - margin, X.max() + margin, 17, 3), np.eye(20), 3)
    np.testing.assert_allclose(bspline(X).to_dense(), spline(X), atol=1e-13)


def test_the_basis_continues_linearly():
    spline, x = BSpline(knots(2, 9, 5, 3), np.eye(8), 3), np.array([-4.0, 2.0, 9.0, 30.0])
    ends = np.clip(x, 2, 9)
    expected = [spline(ends) + (x - ends)[:, None] * spline(ends, nu=1), spline(ends, nu=1)]
    for derivative, values in enumerate(expected):
        ours = bspline(x, k=8, bounds=(2, 9), derivative=derivative).to_dense()
        np.testing.assert_allclose(ours, values, atol=1e-12)
    assert not bspline([-4, 30], k=8, bounds=(2, 9), derivative=2).to_dense().any()


@pytest.mark.parametrize("convert", [lambda m: m, np.asarray, lambda m: m.to_scipy().tocsc()])
def test_a_row_tensor_is_a_kronecker_product_in_each_row(convert):
    a, b = bspline(X, k=6), bspline(X**2, k=5, degree=2)
    expected = [np.kron(u, v) for u, v in zip(a.to_dense(), b.to_dense(), strict=True)]
    np.testing.assert_array_equal(row_tensor(convert(a), convert(b)).to_dense(), expected)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_difference_penalties(order):
    open_ends = np.diff(np.eye(9), order, axis=0)
    circle = np.linalg.matrix_power(np.roll(np.eye(9), 1, axis=1) - np.eye(9), order)
    for d, cyclic in (open_ends, False), (circle, True):
        ours = difference_penalty(9, order=order, cyclic=cyclic)
        np.testing.assert_array_equal(ours.to_scipy().toarray(), d.T @ d)


def damaged():
    matrix = sparse.csr_array(np.eye(3))
    matrix.indices[2] = 99
    return matrix


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bspline([1, np.nan, 3]), "missing or infinite value in row 1"),
        (lambda: bspline(["a", "b"]), "real numbers"),
        (lambda: bspline([2, 2]), "2 distinct values"),
        (lambda: bspline(np.ones((3, 2))), "one dimension"),
        (lambda: bspline(X, k=3), "k must exceed the degree"),
        (lambda: bspline(X, k=2.5), "k must be a whole number"),
        (lambda: bspline(X, degree=9), "0 to 7"),
        (lambda: bspline(X, bounds=(5, 5)), "finite and rising"),
        (lambda: bspline(X, cyclic=True), "needs bounds"),
        (lambda: difference_penalty(2), "k must exceed the order"),
        (lambda: difference_penalty(10**6), "at most 10,000"),
        (lambda: row_tensor(np.eye(3), np.eye(4)), "3 rows and b has 4"),
        (lambda: row_tensor(damaged(), np.eye(3)), "outside its columns"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_results_are_read_only():
    with pytest.raises(ValueError, match="read-only"):
        sf.backend.bspline(X).data[0] = 1
