"""The blocks of columns that make up y = Xβ + Zu + e, with u ~ N(0, σ²G).

`ratios` maps each variance's name to that variance over σ², and each pair of names to their
correlation. A block gives a root L of its G = LL', which exists also where a variance is zero.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from oracle.margins import row_tensor


@dataclass(frozen=True)
class Fixed:
    """Columns of X. A smooth's unpenalised ones have no names.

    `centred_in` gives indicators of the sets of rows in which a reported curve sums to zero.
    """

    term: str
    columns: Callable
    names: tuple = ()
    centred_in: Callable | None = None


@dataclass(frozen=True)
class Penalised:
    """Copies of one basis, each on its own rows, with precision Σⱼ Λⱼ/ratioⱼ.

    `copies` gives one indicator column a copy, and `penalties` one dict of diagonals Λⱼ a copy.
    """

    term: str
    basis: Callable
    copies: Callable
    penalties: list
    centred_in: Callable | None = None
    sums_to_zero: bool = False
    random: bool = False

    @property
    def keys(self):
        return list(dict.fromkeys(key for penalty in self.penalties for key in penalty))

    def columns(self, table):
        return row_tensor(self.copies(table), self.basis(table))

    def level_root(self, ratios):
        return np.diag(np.sqrt(_variances(self.penalties[0], ratios)))

    def root(self, ratios):
        sd = np.sqrt([_variances(penalty, ratios) for penalty in self.penalties])
        root = np.diag(sd.ravel())
        if not self.sums_to_zero:
            return root
        sums = np.tile(np.eye(sd.shape[1]), len(sd)) @ root
        length = np.linalg.norm(sums, axis=1, keepdims=True)
        sums /= np.where(length > 0, length, 1)
        return root - root @ sums.T @ sums

    def split(self, edf, ratios):
        """Each coefficient's effective dimension, shared in proportion to its penalties."""
        parts = dict.fromkeys(self.keys, 0.0)
        for penalty, own in zip(self.penalties, edf.reshape(len(self.penalties), -1), strict=True):
            for key, diagonal in penalty.items():
                if ratios[key] > 0:
                    parts[key] += own @ (_variances(penalty, ratios) * diagonal / ratios[key])
        return {(key,): value for key, value in parts.items()}


@dataclass(frozen=True)
class Grouped:
    """Random effects with one unstructured covariance for every level of a group."""

    term: str
    basis: Callable
    copies: Callable
    levels: list
    keys: list
    centred_in = None
    random = True

    def columns(self, table):
        return row_tensor(self.copies(table), self.basis(table))

    def correlation(self, ratios):
        upper = np.array([[ratios.get((a, b), 0.0) for b in self.keys] for a in self.keys])
        return np.eye(len(upper)) + upper + upper.T

    def level_root(self, ratios):
        values, vectors = np.linalg.eigh(self.correlation(ratios))
        sd = np.sqrt([ratios[key] for key in self.keys])
        return sd[:, None] * vectors * np.sqrt(values.clip(0))

    def root(self, ratios):
        return block_diag(*[self.level_root(ratios)] * len(self.levels))

    def split(self, edf, ratios):
        """Correlated effects have a dimension together, and none that belongs to each."""
        return {tuple(self.keys): edf.sum()}


def _variances(penalty, ratios):
    """1/Σⱼ(Λⱼ/ratioⱼ), which is zero wherever a penalty of ratio zero touches."""
    precision = 0.0
    for key, diagonal in penalty.items():
        dropped = np.where(diagonal > 0, np.inf, 0)
        precision = precision + (diagonal / ratios[key] if ratios[key] > 0 else dropped)
    return 1 / precision
