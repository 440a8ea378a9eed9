"""Mixtures of normal distributions: Σ wₘ N(fₘ, σₘ²). Arrays are members × rows."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._arrays import Flags, Floats
from .._native import core

MOST_ITERATIONS = 100_000
_TOLERANCE = 1e-10
# A member that fits some rows exactly would take σ to zero, and the likelihood to infinity.
_LEAST_SIGMA = 1e-8

_REACH, _STEPS_A_UNIT = 9, 256


@dataclass(frozen=True)
class Mixture:
    weights: Floats
    sigmas: Floats
    collapsed: Flags
    loglik: float
    iterations: int
    converged: bool


def fit_mixture(errors: Floats) -> Mixture:
    """EM from equal weights and each member's own RMSE. It works with the logs of the densities
    and of the weights, so neither a far outlier nor a hopeless member underflows."""
    squares = np.square(errors)
    variances = squares.mean(axis=1)
    least = max(_LEAST_SIGMA**2 * float(np.min(variances[variances > 0], initial=math.inf)), 1e-300)
    least = least if math.isfinite(least) else 1e-300
    variances = np.maximum(variances, least)
    log_weights = np.full(len(errors), -math.log(len(errors)))
    iteration, change = 0, math.inf
    while change >= _TOLERANCE and iteration < MOST_ITERATIONS:
        iteration += 1
        logs, _ = _log_memberships(squares, log_weights, variances)
        largest = logs.max(axis=1)
        memberships = np.exp(logs - largest[:, None])
        totals = memberships.sum(axis=1)
        before = np.exp(log_weights), variances
        log_weights = largest + np.log(totals / errors.shape[1])
        variances = np.maximum(np.einsum("mi,mi->m", memberships, squares) / totals, least)
        change = np.abs(np.exp(log_weights) - before[0]).sum()
        change += np.abs(np.sqrt(variances / before[1]) - 1).sum()
    weights = np.exp(log_weights)
    loglik = _log_memberships(squares, log_weights, variances)[1]
    return Mixture(
        weights / weights.sum(),
        np.sqrt(variances),
        variances <= least,
        loglik,
        iteration,
        bool(change < _TOLERANCE),
    )


def _log_memberships(
    squares: Floats, log_weights: Floats, variances: Floats
) -> tuple[Floats, float]:
    logs = squares * (-0.5 / variances)[:, None]
    logs += (log_weights - np.log(2 * math.pi * variances) / 2)[:, None]
    largest = logs.max(axis=0)
    rows = largest + np.log(np.exp(logs - largest).sum(axis=0))
    return logs - rows, float(rows.sum())


def central_interval(
    weights: Floats, means: Floats, sds: Floats, level: float
) -> tuple[Floats, Floats]:
    """Each row's lower and upper quantile. A member with sd 0 is a point."""
    return _lower_bound(weights, means, sds, level), -_lower_bound(weights, -means, sds, level)


def _lower_bound(weights: Floats, means: Floats, sds: Floats, level: float) -> Floats:
    """Newton's method, kept between the lowest and the highest of the members' own bounds."""
    own, tail = means - core.t_critical(level, math.inf) * sds, (1 - level) / 2
    low, high, x = own.min(axis=0), own.max(axis=0), weights @ own
    tolerance = 1e-13 * (weights @ (np.abs(means) + sds))
    sds = np.maximum(sds, 1e-3 * tolerance + 1e-150)
    active = np.flatnonzero(high - low > tolerance)
    for step in range(200):
        if not len(active):
            break
        at, sd = x[active], sds[:, active]
        z = np.clip((at - means[:, active]) / sd, -_REACH, _REACH)
        excess = weights @ normal_cdf(z) - tail
        density = (
            weights @ (np.exp(-z * z / 2) * (np.abs(z) < _REACH) / sd) / math.sqrt(2 * math.pi)
        )
        below = low[active] = np.where(excess < 0, at, low[active])
        above = high[active] = np.where(excess < 0, high[active], at)
        newton = at - excess / np.maximum(density, 1e-300)
        usable = (below <= newton) & (newton <= above) & (step < 20)
        x[active] = np.where(usable, newton, (below + above) / 2)
        settled = (usable & (np.abs(excess) < 1e-12 * tail)) | (above - below <= tolerance[active])
        active = active[~settled]
    bound: Floats = x
    return bound


def normal_cdf(z: Floats) -> Floats:
    """For |z| ≤ 9: a Taylor step from the nearest entry of a table, as NumPy has no erf."""
    places = np.rint(z * _STEPS_A_UNIT)
    x, (cdf, density) = places / _STEPS_A_UNIT, _table()
    d, index = z - x, places.astype(np.intp) + _REACH * _STEPS_A_UNIT
    series = d * (1 - d * (x / 2 - d * ((x * x - 1) / 6 - d * x * (x * x - 3) / 24)))
    values: Floats = cdf[index] + density[index] * series
    return values


@cache
def _table() -> tuple[Floats, Floats]:
    x = np.linspace(-_REACH, _REACH, 2 * _REACH * _STEPS_A_UNIT + 1)
    cdf = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in x.tolist()])
    return cdf, np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
