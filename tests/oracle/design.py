"""Explicit X, Z, G and V for a list of blocks, and the likelihood that they give."""

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular

from oracle.blocks import Fixed


class Design:
    """The formula's fixed terms come first, so a smooth adds only columns that are new."""

    def __init__(self, data, blocks, weights=None):
        self.data = data
        self.fixed = sorted((b for b in blocks if isinstance(b, Fixed)), key=lambda b: not b.names)
        self.penalised = [b for b in blocks if not isinstance(b, Fixed)]
        self.names = [name for block in self.fixed for name in block.names]
        self.keys = list(dict.fromkeys(key for block in self.penalised for key in block.keys))
        self.kept = _independent(np.hstack([block.columns(data) for block in self.fixed]))
        self.X, self.Z = self.fixed_columns(data), self.random_columns(data)
        self.n, self.p = self.X.shape
        self.weights = np.ones(self.n) if weights is None else weights
        self.has_smooths = any(not block.names for block in self.fixed)

    def fixed_columns(self, table):
        return np.hstack([block.columns(table) for block in self.fixed])[:, self.kept]

    def random_columns(self, table, random=True):
        columns = [b.columns(table) * (random or not b.random) for b in self.penalised]
        return np.hstack([self.fixed_columns(table)[:, :0], *columns])

    def owners(self):
        """The block of each column of [X Z]."""
        fixed, penalised = (
            [block for block in blocks for _ in block.columns(self.data).T]
            for blocks in (self.fixed, self.penalised)
        )
        return [fixed[column] for column in self.kept] + penalised

    def root(self, ratios):
        return block_diag(np.zeros((0, 0)), *(block.root(ratios) for block in self.penalised))

    def covariance(self, ratios):
        """V/σ² = W⁻¹ + ZGZ'."""
        scaled = self.Z @ self.root(ratios)
        return np.diag(1 / self.weights) + scaled @ scaled.T

    def loglik(self, y, ratios, method="REML"):
        """The log-likelihood at these ratios, with β and σ² at their best."""
        factor = cholesky(self.covariance(ratios), lower=True)
        q, r = np.linalg.qr(solve_triangular(factor, self.X, lower=True))
        white = solve_triangular(factor, y, lower=True)
        ypy = np.sum((white - q @ (q.T @ white)) ** 2)
        log_det, rows = 2 * np.log(factor.diagonal()).sum(), self.n
        if method == "REML":
            log_det, rows = log_det + 2 * np.log(np.abs(r.diagonal())).sum(), self.n - self.p
        return -(log_det + rows * (1 + np.log(2 * np.pi * ypy / rows))) / 2


def _independent(columns):
    """The positions of the columns that those before them do not span."""
    unit, kept = columns / np.linalg.norm(columns, axis=0), []
    for column in range(unit.shape[1]):
        if np.linalg.matrix_rank(unit[:, [*kept, column]], tol=1e-9) > len(kept):
            kept.append(column)
    return kept
