"""Everything that a fit reports, at given variance ratios.

With u = Lb and b ~ N(0, σ²I), Henderson's equations are the normal equations of

    [W½X  W½ZL] [β]   [W½y]
    [ 0     I ] [b] ≈ [ 0 ]

and QR solves them without squaring their condition.
"""

from collections import Counter

import numpy as np
from scipy import stats
from scipy.linalg import block_diag, solve_triangular


class Solution:
    def __init__(self, design, y, ratios, method="REML"):
        self.design, self.y, self.ratios = design, y, ratios
        n, p = design.n, design.p
        to_theta = block_diag(np.eye(p), design.root(ratios))
        columns, root_w = np.hstack([design.X, design.Z]), np.sqrt(design.weights)
        prior = np.eye(len(to_theta))[p:]
        q, r = np.linalg.qr(np.vstack([root_w[:, None] * columns @ to_theta, prior]))
        inverse = solve_triangular(r, np.eye(len(r)))
        estimate = inverse @ (q[:n].T @ (root_w * y))

        self.theta = to_theta @ estimate
        self.fitted = columns @ self.theta
        self.rss = design.weights @ (y - self.fitted) ** 2
        ypy = self.rss + estimate[p:] @ estimate[p:]
        self.sigma = np.sqrt(ypy / (n - p if method == "REML" else n))
        self.cov_root = self.sigma * to_theta @ inverse
        self.column_edf = np.concatenate([np.ones(p), 1 - np.sum(inverse[p:] ** 2, axis=1)])
        self.edf = self.column_edf.sum()
        self.owners = design.owners()

    def aic(self):
        n, log_weights = self.design.n, np.log(self.design.weights).sum()
        return n * np.log(2 * np.pi * self.rss / n) + n - log_weights + 2 * (self.edf + 1)

    def r2_adjusted(self):
        n, weights = self.design.n, self.design.weights
        centred = "Intercept" in self.design.names
        total = weights @ (self.y - centred * np.average(self.y, weights=weights)) ** 2
        return 1 - (self.rss / (n - self.edf)) / (total / (n - centred))

    def term_edf(self):
        sums = Counter({block.term: 0.0 for block in self.design.fixed})
        for block, edf in zip(self.owners, self.column_edf, strict=True):
            sums[block.term] += edf
        return dict(sums)

    def part_edf(self):
        """By tuples of variances' names: one name, or those of correlated effects."""
        parts = {}
        for block in self.design.penalised:
            parts |= block.split(self.column_edf[self._positions(block)], self.ratios)
        return parts

    def coefficients(self):
        """The named effects and their covariance, once they have absorbed the curves' means."""
        named = self.design.X[:, : len(self.design.names)]
        absorbing = np.flatnonzero(np.isin(named, (0, 1)).all(axis=0))
        report = np.eye(named.shape[1], len(self.theta))
        report[absorbing] += np.linalg.pinv(named[:, absorbing]) @ self._curve_means()
        root = report @ self.cov_root
        return report @ self.theta, root @ root.T

    def ranef(self, block, key):
        chosen = self._positions(block)[block.keys.index(key) :: len(block.keys)]
        return self.theta[chosen], np.linalg.norm(self.cov_root[chosen], axis=1)

    def interval(self, table, random=True, residual_weights=np.inf, level=0.95, df=None):
        """A confidence interval; with the new rows' weights, a prediction interval."""
        design = self.design
        rows = np.hstack([design.fixed_columns(table), design.random_columns(table, random)])
        unexplained = self._unknown_effects(table, random) + 1 / residual_weights
        se = np.sqrt(np.sum((rows @ self.cov_root) ** 2, axis=1) + self.sigma**2 * unexplained)
        estimate = rows @ self.theta
        half = stats.t.ppf((1 + level) / 2, design.n - self.edf if df is None else df) * se
        return {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half}

    def _unknown_effects(self, table, random):
        variance = 0.0
        for block in self.design.penalised:
            if block.random:
                unknown = 1 - random * block.copies(table).sum(axis=1)
                root = block.basis(table) @ block.level_root(self.ratios)
                variance = variance + unknown * np.sum(root**2, axis=1)
        return variance

    def _curve_means(self):
        """[X Z] with each centred smooth's column replaced by its means, and the rest by zero."""
        columns = np.hstack([self.design.X, self.design.Z])
        means = np.zeros_like(columns)
        for block in self.design.fixed + self.design.penalised:
            if block.centred_in:
                sets, own = block.centred_in(self.design.data), self._positions(block)
                means[:, own] = sets @ (sets.T @ columns[:, own] / sets.sum(axis=0)[:, None])
        return means

    def _positions(self, block):
        return np.flatnonzero([owner is block for owner in self.owners])
