"""Penalised least squares under K'θ ≥ 0, from the factor of the free fit.

At given variances the criterion is the free fit's plus (θ − θ̂)'C(θ − θ̂). Its minimum is
θ̂ + C⁻¹Kλ, with λ ≥ 0 found by Lawson and Hanson's active set. No row is read.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats, Positions
from .._errors import DataError
from .._native import core
from ._solve import Solved

# K'θ is held this far above zero, beside its free size, so that rounding does not undo the bound.
_MARGIN = 1e-8
# Where a variance is zero some constraints are the same one.
_RIDGE = 1e-11


def constrained(
    solved: Solved, functionals: Floats, sets: Positions, owners: Positions
) -> tuple[Solved, int]:
    """The solution at which each response's `functionals` are positive, and how many are at their
    bound. Each is in one of some `sets` that hardly affect each other, and its effective dimension
    is booked to the coefficient in `owners`. C, and so the covariance, stays the free fit's."""
    k, free = solved.coordinates.functionals(functionals), solved.coefficients
    if (k.T @ free > 0).all():
        return solved, 0
    state = solved.solution.state()
    pulls = solved.solution.solve(k)
    covariance = k.T @ pulls
    sigmas = np.sqrt(np.maximum(np.diag(state["penalised_squares"]), 0) / state["residual_df"])
    found = [
        _projected(k, pulls, covariance, theta, _MARGIN * (np.abs(theta @ k).max() + sigma), sets)
        for theta, sigma in zip(free.T, sigmas, strict=True)
    ]
    step, multipliers = (np.column_stack(x) for x in zip(*found, strict=True))
    rise = multipliers.T @ (k.T @ step)
    rise = (rise + rise.T) / 2
    penalties = _penalty(state, solved, free + step) - _penalty(state, solved, free)
    # A sum of responses is held where each of them is.
    held, edf = np.flatnonzero(multipliers.all(axis=1)), state["edf"].copy()
    among = covariance[np.ix_(held, held)]
    lost = _solved(among, among - _penalty(state, solved, pulls[:, held]))
    np.subtract.at(edf, owners[held], np.diag(lost))
    state |= {
        "coefficients": state["coefficients"] + step,
        "penalised_squares": state["penalised_squares"] + rise,
        "residual_squares": state["residual_squares"] + rise - penalties,
        "edf": edf,
    }
    bound = int(multipliers.any(axis=1).sum())
    return replace(solved, solution=core.Solution(state), coefficients=free + step), bound


def _projected(
    k: Floats, pulls: Floats, covariance: Floats, free: Floats, margin: float, sets: Positions
) -> tuple[Floats, Floats]:
    """The step C⁻¹Kλ and λ ≥ 0, with K'θ at least the margin, and equal to it wherever λ > 0. Each
    turn starts from θ as it was rounded, and so makes up for the last one's error."""
    step, multipliers, active = 0 * free, np.zeros(len(sets)), np.zeros(len(sets), bool)
    for turn in range(10 * len(sets) + 100):
        short = margin - (free + step) @ k
        if not len(broken := np.flatnonzero(short > margin / 2)):
            return step, multipliers
        # The worst of each set is faster, and the worst alone cannot cycle.
        broken = broken[np.argsort(-short[broken], kind="stable")]
        first = np.unique(sets[broken], return_index=True)[1] if turn < 100 else 0
        active[broken[first]], moved = True, np.zeros(len(sets))
        while True:
            places = np.flatnonzero(active)
            now = multipliers[places] + moved[places]
            change = _solved(covariance[np.ix_(places, places)], short[places])
            with np.errstate(divide="ignore", invalid="ignore"):
                reach = np.where(now + change < 0, np.maximum(now, 0) / -change, 1.0)
            moved[places] += reach.min(initial=1) * change
            short -= covariance[:, places] @ (reach.min(initial=1) * change)
            if reach.min(initial=1) >= 1:
                break
            active[places[reach == reach.min()]] = False
        step += pulls @ moved
        multipliers = np.where(active, multipliers + moved, 0.0)
    raise DataError(
        "no monotone curve was found to working precision. The free curves may pass through their "
        "rows, or two shapes conflict. Use a smaller k, or a simpler formula."
    )


def _solved(matrix: Floats, right: Floats) -> Floats:
    return np.asarray(np.linalg.solve(matrix + _RIDGE * np.diag(np.diag(matrix)), right))


def _penalty(state: dict[str, Any], solved: Solved, x: Floats) -> Floats:
    """x'Qx. The state has Q for the rotated coefficients."""
    x = x.copy()
    for part, (levels, width) in enumerate(solved.coordinates.shapes):
        if (rotation := state["rotations"][part]).size and x.size:
            block = x[solved.coordinates.span(part)]
            block[:] = np.linalg.solve(rotation, block.reshape(levels, width, -1)).reshape(
                block.shape
            )
    first, second = state["precision_pairs"].reshape(-1, 2).T
    coupled = (x[first].T * state["precision_couplings"]) @ x[second]
    diagonal = np.nan_to_num(state["precision_diagonal"], posinf=0)
    form: Floats = (x.T * diagonal) @ x + coupled + coupled.T
    return form
