"""Mixtures of normal distributions: Σ wₘ N(fₘ, σₘ²). Arrays are members × rows."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Flags, Floats

_PLAIN_STEPS, _MOST_STEPS = 1_000, 20_000
_TOLERANCE = 1e-10
# A member that fits some rows exactly would take σ to zero, and the likelihood to infinity.
_LEAST_SIGMA = 1e-8


@dataclass(frozen=True)
class Mixture:
    weights: Floats
    sigmas: Floats
    collapsed: Flags
    loglik: float
    iterations: int
    converged: bool


def fit_mixture(errors: Floats) -> Mixture:
    """EM from equal weights and each member's own RMSE.

    Members that predict nearly alike make it crawl. By then it has chosen its optimum, and squared
    extrapolation (SQUAREM) finishes the way there.
    """
    em = _Em(errors)
    state, reach, settled = em.start, 4.0, False
    while not settled and em.steps < _MOST_STEPS:
        following, _ = em.step(state)
        settled = _distance(state, following) < _TOLERANCE
        if settled or em.steps < _PLAIN_STEPS:
            state = following
        else:
            state, reach = em.leap(state, following, reach)
    steps, weights = em.steps, np.exp(state[0])
    loglik, collapsed = em.step(state)[1], state[1] <= em.least
    return Mixture(weights / weights.sum(), np.exp(state[1] / 2), collapsed, loglik, steps, settled)


class _Em:
    """A state is the logs of the weights over the logs of the variances. Densities stay logs too,
    so neither a far outlier nor a hopeless member underflows."""

    def __init__(self, errors: Floats) -> None:
        self._squares, self.steps = np.square(errors), 0
        variances = self._squares.mean(axis=1)
        smallest = min(variances[variances > 0], default=1.0)
        self.least = math.log(max(_LEAST_SIGMA**2 * smallest, 1e-300))
        self._most = math.log(max(float(self._squares.max()), 1e-300))
        self.start = self._state(np.full(len(errors), -math.log(len(errors))), variances)

    def step(self, state: Floats) -> tuple[Floats, float]:
        """The next state, and this one's log-likelihood."""
        self.steps += 1
        logs = self._squares * (-0.5 * np.exp(-state[1]))[:, None]
        logs += (state[0] - (state[1] + math.log(2 * math.pi)) / 2)[:, None]
        top = logs.max(axis=0)
        rows = top + np.log(np.exp(logs - top).sum(axis=0))
        logs -= rows
        largest = logs.max(axis=1)
        memberships = np.exp(logs - largest[:, None])
        totals = memberships.sum(axis=1)
        variances = np.einsum("mi,mi->m", memberships, self._squares) / totals
        return self._state(largest + np.log(totals / len(rows)), variances), float(rows.sum())

    def leap(self, state: Floats, following: Floats, reach: float) -> tuple[Floats, float]:
        """A state no less likely than `following`, and how far the next leap may reach."""
        third, loglik = self.step(following)
        first, second = following - state, third - 2 * following + state
        # A member whose weight is vanishing drifts for ever, and must not set the stride.
        shares = np.exp(state[0])
        ratio = np.sum(shares * first**2) / max(np.sum(shares * second**2), 1e-300)
        stride = min(max(math.sqrt(ratio), 1), reach)
        far = state + 2 * stride * first + stride**2 * second
        far[0] -= np.logaddexp.reduce(far[0])
        far[1] = np.clip(far[1], self.least, max(self._most, self.least))
        landed, reached = self.step(far)
        if reached >= loglik - 1e-14 * abs(loglik):
            return landed, 4 * reach if stride == reach else reach
        return third, max(stride / 4, 1)

    def _state(self, log_weights: Floats, variances: Floats) -> Floats:
        return np.array([log_weights, np.maximum(np.log(variances + 1e-300), self.least)])


def _distance(state: Floats, other: Floats) -> float:
    """The change in the weights plus the relative change in the sigmas that have some weight."""
    weights = np.exp(other[0])
    sigmas = np.abs(other[1] - state[1]) / 2
    return float(np.abs(weights - np.exp(state[0])).sum() + sigmas[weights > _TOLERANCE].sum())
