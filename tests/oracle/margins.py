"""One covariate's B-splines and difference penalty, and tensor products of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import null_space


@dataclass(frozen=True)
class Margin:
    """A basis in the eigenvectors of its penalty; the unpenalised columns have eigenvalue 0."""

    columns: Callable
    eigenvalues: np.ndarray

    def penalised(self):
        keep = self.eigenvalues > 0
        return Margin(lambda table: self.columns(table)[:, keep], self.eigenvalues[keep])


def row_tensor(*matrices):
    return reduce(lambda a, b: np.einsum("ni,nj->nij", a, b).reshape(len(a), -1), matrices)


def tensor_eigenvalues(margins):
    """The diagonal of I ⊗ … ⊗ Σⱼ ⊗ … ⊗ I for each margin j."""
    grids = np.meshgrid(*(margin.eigenvalues for margin in margins), indexing="ij")
    return [grid.ravel() for grid in grids]


def open_margin(data, name, k, degree=3, order=2):
    basis = _bsplines(data[name], k, degree)
    vectors, eigenvalues = _spectrum(np.diff(np.eye(k), order, axis=0))
    # Any orthonormal basis of the null space serves; this one starts with the constant.
    vectors[:, :order] = np.linalg.qr(np.vander(np.arange(k), order, increasing=True))[0]
    return Margin(lambda table: basis(table[name]) @ vectors, eigenvalues)


def centred_margin(data, name, k, degree=3, order=2):
    """A margin of ti: only the curves that sum to zero over the rows."""
    basis = _bsplines(data[name], k, degree)
    centring = null_space(basis(data[name]).sum(axis=0, keepdims=True))
    vectors, eigenvalues = _spectrum(np.diff(np.eye(k), order, axis=0) @ centring)
    return Margin(lambda table: basis(table[name]) @ centring @ vectors, eigenvalues)


def cyclic_margin(name, k, period, degree=3, order=2):
    low, high = period
    knots = low + (high - low) / k * np.arange(-degree, k + degree + 1)
    basis = BSpline(knots, np.eye(k)[np.arange(k + degree) % k], degree, extrapolate="periodic")
    step = np.roll(np.eye(k), 1, axis=1) - np.eye(k)
    vectors, eigenvalues = _spectrum(np.linalg.matrix_power(step, order))
    return Margin(lambda table: basis(table[name]) @ vectors, eigenvalues)


def _bsplines(x, k, degree):
    """k B-splines over the range of x widened by 0.1% at each end, and linear outside it."""
    low, high = x.min() - 0.001 * np.ptp(x), x.max() + 0.001 * np.ptp(x)
    knots = low + (high - low) / (k - degree) * np.arange(-degree, k + 1)
    spline = BSpline(knots, np.eye(k), degree)

    def basis(values):
        inside = np.clip(values, low, high)
        # A linear spline's slope jumps at the ends, so take it from just inside.
        slope = spline(np.clip(values, low, np.nextafter(knots[k], low)), nu=1)
        return spline(inside) + (values - inside)[:, None] * slope

    return basis


def _spectrum(difference):
    """Eigenvectors and ascending eigenvalues of D'D, the null space's exactly zero."""
    _, singular, vectors = np.linalg.svd(difference)
    eigenvalues = np.zeros(difference.shape[1])
    eigenvalues[: len(singular)] = np.where(singular > 1e-10, singular**2, 0)
    return vectors[::-1].T.copy(), eigenvalues[::-1]
