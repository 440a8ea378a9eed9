"""Monotone smooths under a family: Newton's steps at the free fit's variances, each held to the
shapes as a Gaussian fit is."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._design import Design, monotone
from .._engine import Family, InMemory, Passes, Problem, Solved
from .._errors import DataError, DataWarning, silenced
from .._native import core


def with_shapes(
    design: Design, free: Solved, problem: Problem, family: Family, chunks: Passes | None
) -> tuple[Solved, float]:
    """The fit, with the free one's dispersion and covariance; and its loss of log-likelihood."""
    if (shaped := monotone(design, free)) is free:
        return free, 0.0
    passes, ratios = chunks or InMemory(problem), free.solution.ratios

    def step_from(theta: Floats) -> core.Solution:
        sums = passes.expansion(family.core, free.coordinates.combinations, theta, True)
        return free.model(problem.priors, False, None, theta).fit(
            sums, ratios, False, 0, problem.threads
        )

    # ML's coefficients lie off the mode, and stay as far off.
    first, pace, size = step_from(free.coefficients), 1.0, np.inf
    bias, theta = first.coefficients - free.coefficients, shaped.coefficients
    for _ in range(200):
        step = step_from(theta)
        with silenced(DataWarning):
            shaped = monotone(
                design, replace(free, solution=step, coefficients=step.coefficients - bias)
            )
        change = shaped.coefficients - theta
        earlier, size = size, float(np.abs(change).max())
        if size < 1e-7 * (1 + np.abs(theta).max()):
            break
        pace = min(1.0, 2 * pace) if size < earlier else pace / 2
        theta = theta + pace * change
    else:
        raise DataError(
            "no monotone curve was found. Check the direction of shape=, or leave it out."
        )
    own = shaped.solution
    state = free.solution.state() | {"coefficients": shaped.coefficients, "edf": own.edf}
    state["residual_squares"] = own.residual_squares
    rise = (own.penalised_squares - first.penalised_squares).item() / free.sigma2(np.ones(1))
    return replace(shaped, solution=core.Solution(state)), rise / 2
