"""A model's simulated rows, and the intervals that they give."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats, first_true
from .._errors import DataWarning, warn
from .._memory import check_size
from .._native import core
from .._simulation import Program, Simulator, check_draws, checked_seed, row_draws
from .._table import Source
from ._request import Request
from ._transform import IDENTITY

if TYPE_CHECKING:
    from ._model import Model


def simulated_draws(
    model: "Model", source: Source, request: Request, draws: int, seed: int | None
) -> Floats:
    """Draws × rows."""
    check_draws(draws, 1)
    check_size(8.0 * source.n * draws, "the draws", "Ask for fewer rows or draws at a time.")
    values = np.empty((source.n, draws))
    for rows, drawn in row_draws(*_written(model, source, request), draws, checked_seed(seed)):
        values[rows] = drawn
    _warn_undefined(values.sum(axis=1), source)
    return values.T


def simulated_interval(
    model: "Model", source: Source, request: Request, level: float, draws: int, seed: int | None
) -> dict[str, Floats]:
    check_draws(draws, 2)
    df = np.full(source.n, model._df)
    if next(model._neighbours(), None):
        df = model._ask("interval", source, request, level, False)[0][4]
    tails = _tails(level, df, draws)
    se, bounds = np.empty(source.n), np.empty((2, source.n))
    for rows, drawn in row_draws(*_written(model, source, request), draws, checked_seed(seed)):
        with np.errstate(invalid="ignore"):
            se[rows] = drawn.std(axis=1, ddof=1)
            drawn.sort(axis=1)
            places = np.array([tails[rows], 1 - tails[rows]]) * (draws - 1)
            below = np.minimum(places.astype(np.intp), draws - 2)
            low, high = (drawn[np.arange(len(drawn)), x] for x in (below, below + 1))
            bounds[:, rows] = np.where(
                np.isnan(drawn[:, -1]), np.nan, low + (places - below) * (high - low)
            )
    _warn_undefined(se, source)
    estimate = model._estimate_for(source, request)
    return {"estimate": estimate, "se": se, "lower": bounds[0], "upper": bounds[1]}


def _written(model: "Model", source: Source, request: Request) -> tuple[Program, Any]:
    program = Program(source.n)
    if not source.n:
        return program, 0.0
    simulator = Simulator(
        program, source, request.kind, request.random, request.correction, weights=request.weights
    ).with_errors(request.errors, request.shared, model._signed_inputs())
    original = request.scale == "original" or (
        request.scale == "model" and model._transform == IDENTITY
    )
    return program, model._draw(simulator) if original else model._draw_on_model_scale(simulator)


def _tails(level: float, df: Floats, draws: int) -> Floats:
    """The draws are normal, as if σ were known. Their quantile at Student's critical value allows
    for its being estimated, so a linear model's simulated interval tends to its exact one."""
    tails = np.array([math.erfc(x / math.sqrt(2)) / 2 for x in core.t_criticals(level, df)])
    if (tails * draws < 1).any():
        warn(
            f"{draws:,} draws do not reach the bounds at level {level:g} with {df.min():.3g} "
            "degrees of freedom, so the interval is too narrow. Use more draws, or "
            "method='analytic'.",
            DataWarning,
        )
    return tails


def _warn_undefined(summaries: Floats, source: Source) -> None:
    faults = ~np.isfinite(summaries)
    if (row := first_true(faults)) is not None:
        warn(
            f"some draws are not finite in {int(faults.sum()):,} of {source.n:,} rows (the first "
            f"is row {source.position(row)}): a drawn input or coefficient left the model's "
            "domain, or the row has no residual variance.",
            DataWarning,
        )
