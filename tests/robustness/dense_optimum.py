"""The best likelihood that a general optimiser finds on explicit matrices, from many starts.

With u = Lb, the triangular factor of

    [W½ZL  W½X  W½y]
    [  I    0    0 ]

has on its diagonal all that the likelihood needs. The search takes it by QR in doubles, and the
values that are reported come from the same matrix in 80-digit arithmetic.

A term's parameters are logs of variance ratios, in units of its columns' mean square, and angles
whose sines are correlations.
"""

from decimal import Decimal, localcontext

import numpy as np
from scipy.linalg.lapack import dgeqrf
from scipy.optimize import minimize

_LOGS, _ANGLES = (-45.0, 55.0), (-np.pi / 2, np.pi / 2)
_SCREENED, _STARTS = 60, 8


class Diagonal:
    """Coefficient i has precision Σⱼ penalties[i, j] / ratioⱼ."""

    def __init__(self, Z, penalties, names):
        self.Z, self.penalties, self.names = Z, penalties, names
        self.unit = len(Z) / np.sum(Z**2 / penalties.sum(axis=1))
        self.bounds = [_LOGS] * len(names)

    def start(self, rng, centre, spread):
        return rng.normal(centre, spread, len(self.names))

    def root(self, at):
        return np.diag((self.penalties @ np.exp(-at) / self.unit) ** -0.5)

    def place_of(self, fit):
        return _logs([fit.variances[name] / fit.sigma**2 / self.unit for name in self.names])


class Correlated:
    """An intercept and a slope for each level, with x standardised."""

    def __init__(self, indicators, x, names):
        self.centre, self.scale, self.names = x.mean(), x.std(), names
        self.Z = np.hstack([indicators, indicators * ((x - self.centre) / self.scale)[:, None]])
        self.identity = np.eye(indicators.shape[1])
        self.bounds = [_LOGS, _LOGS, _ANGLES]

    def start(self, rng, centre, spread):
        return np.r_[rng.normal(centre, spread, 2), rng.uniform(*_ANGLES)]

    def root(self, at):
        a, b = np.exp(at[:2] / 2)
        small = np.array([[a, 0], [b * np.sin(at[2]), b * np.cos(at[2])]])
        return (small[:, None, :, None] * self.identity[:, None]).reshape(self.Z.shape[1], -1)

    def place_of(self, fit):
        sd = np.sqrt([fit.variances[name] for name in self.names]) / fit.sigma
        rho = np.nan_to_num(fit.correlations[tuple(self.names)])
        root = [[1, self.centre], [0, self.scale]] @ (sd[:, None] * [[1, 0], _circle(rho)])
        lengths = np.linalg.norm(root, axis=1)
        rho = root[0] @ root[1] / lengths.prod() if lengths.all() else 0
        return np.r_[_logs(lengths**2), np.arcsin(np.clip(rho, -1, 1))]


class Autoregressive:
    def __init__(self, Z, times, name):
        self.Z, self.name, self.bounds = Z, name, [_LOGS, _ANGLES]
        self.lags, self.gaps = np.abs(times[:, None] - times), np.diff(times)
        self.lower = np.tri(len(times))

    def start(self, rng, centre, spread):
        return np.array([rng.normal(centre, spread), rng.uniform(*_ANGLES)])

    def root(self, at):
        rho = np.sin(at[1])
        innovations = np.sqrt(np.concatenate([[1], 1 - rho ** (2 * self.gaps)]))
        return np.exp(at[0] / 2) * self.lower * rho**self.lags * innovations

    def place_of(self, fit):
        ratio, rho = fit.variances[self.name] / fit.sigma**2, fit.correlations[self.name]
        return np.r_[_logs([ratio]), np.arcsin(np.nan_to_num(rho))]


def _logs(ratios):
    return np.log(np.maximum(ratios, np.exp(_LOGS[0])))


def _circle(rho):
    return [rho, np.sqrt(1 - rho**2)]


class Likelihood:
    def __init__(self, X, terms, y, weights, method):
        self.terms, self.weights = terms, weights
        self.columns = np.column_stack([*(term.Z for term in terms), X, y])
        self.q = self.columns.shape[1] - X.shape[1] - 1
        self.logged = self.q + X.shape[1] * (method == "REML")
        self.df = len(y) - X.shape[1] * (method == "REML")
        # Householder's QR keeps its digits under wide weights if the heavy rows come first.
        weighted = (np.sqrt(weights)[:, None] * self.columns)[np.argsort(-weights)]
        self.reduced = np.linalg.qr(weighted, mode="r")

    def best(self, rng):
        """The parameters of the highest optimum found."""
        centres = rng.uniform(-14, 36, _SCREENED)
        points = [np.concatenate([t.start(rng, c, 5) for t in self.terms]) for c in centres]
        ordinary = [np.concatenate([t.start(rng, 0, 3) for t in self.terms]) for _ in range(3)]
        screened = sorted(points, key=self.loss)
        starts = [*screened[: 2 * (_STARTS - 3) : 2], *ordinary]
        return min(map(self.descend, starts), key=self.loss)

    def descend(self, start):
        bounds = [bound for term in self.terms for bound in term.bounds]
        options = {"ftol": 1e-9, "gtol": 1e-5, "maxiter": 60}
        return minimize(
            self._with_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x

    def place_of(self, fit):
        return np.concatenate([term.place_of(fit) for term in self.terms])

    def loss(self, at):
        stacked = self._stacked(self.reduced, self._roots(at))
        return -self._loglik(2 * np.log(np.abs(dgeqrf(stacked)[0].diagonal())))

    def exact(self, at):
        """The log-likelihood, with no rounding that matters."""
        widened = np.vectorize(Decimal, otypes=[object])
        with localcontext(prec=80):
            stacked = self._stacked(widened(self.columns), list(map(widened, self._roots(at))))
            gram = (stacked.T * widened(np.r_[self.weights, np.ones(self.q)])) @ stacked
            pivots = []
            while len(gram):
                pivots.append(float(gram[0, 0]))
                gram = gram[1:, 1:] - np.outer(gram[1:, 0] / gram[0, 0], gram[0, 1:])
        return self._loglik(np.log(pivots))

    def _with_gradient(self, at, step=1e-5):
        loss = self.loss(at)
        return loss, np.array([self.loss(at + own) - loss for own in step * np.eye(len(at))]) / step

    def _roots(self, at):
        roots = []
        for term in self.terms:
            roots.append(term.root(at[: len(term.bounds)]))
            at = at[len(term.bounds) :]
        return roots

    def _stacked(self, columns, roots):
        stacked = np.concatenate([columns, np.eye(self.q, columns.shape[1], dtype=columns.dtype)])
        first = 0
        for root in roots:
            own = slice(first, first := first + len(root))
            stacked[: len(columns), own] = columns[:, own] @ root
        return stacked

    def _loglik(self, log_pivots):
        determinants = log_pivots[: self.logged].sum() - np.log(self.weights).sum()
        return -(determinants + self.df * (1 + np.log(2 * np.pi / self.df) + log_pivots[-1])) / 2
