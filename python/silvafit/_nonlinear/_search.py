"""Start values for an equation that no regression gives them for.

A parameter is usually some power of an input's size times some power of the response's, within a
factor of ten. Many such guesses are tried on a few rows, each with the best values of the
parameters that enter linearly, and the best guesses are then varied in turn.
"""

from collections.abc import Mapping

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled, Input, compiled
from .._table import Source
from ._starts import forms_of

_ROWS, _GUESSES, _ROUNDS, _PARENTS = 48, 256, 5, 24


def guesses(
    mean: Compiled, given: Mapping[str, float], source: Source, observed: Floats
) -> list[Floats]:
    """The most promising of each round, the last round's first. All have the `given` values."""
    rng, names = np.random.default_rng(0), mean.parameters
    # Evenly spread over the response, and so the same in any order of the table.
    rows = np.argsort(observed)[np.linspace(0, source.n - 1, min(source.n, _ROWS)).astype(np.intp)]
    inputs = {x: values[rows] for x, values in zip(mean.inputs, mean.read(source), strict=True)}
    linear: tuple[str, ...] = ()
    for name in (x for x in names if x not in given):
        roles = forms_of(mean.expression, (*linear, name)).linear
        linear += (name,) * (roles is not None and not any(by_log for _, by_log in roles))
    free = [k for k, name in enumerate(names) if name not in given and name not in linear]
    sizes = np.array([_size(x) for x in inputs.values()] or [1.0])
    shape = _GUESSES, len(names)

    def fresh() -> Floats:
        of_input = rng.choice(sizes, shape) ** rng.choice([-2, -1, -1, 0, 0, 0, 1, 1, 2], shape)
        of_response = _size(observed[rows]) ** rng.choice([-1, -0.5, 0, 0, 0, 0, 1], shape)
        signs = rng.choice([-1, 1, 1, 1], shape)
        return np.asarray(signs * of_input * of_response * 10 ** rng.uniform(-1, 1, shape))

    found: list[Floats] = []
    tried, parents, scores = fresh(), np.empty((0, len(names))), np.empty(0)
    for _ in range(_ROUNDS if free else 1):
        tried[:, [names.index(x) for x in given]] = list(given.values())
        with np.errstate(all="ignore"):
            squares = _profiled(mean, linear, tried, inputs, observed[rows])
        usable = np.flatnonzero(np.isfinite(squares))
        best = usable[np.argsort(squares[usable], kind="stable")][:_PARENTS]
        # The first round's are the most varied, so they lead to the most optima.
        found[:0] = tried[best[: 2 if len(parents) else 8]]
        parents, scores = np.vstack([parents, tried[best]]), np.append(scores, squares[best])
        kept = np.argsort(scores, kind="stable")[:_PARENTS]
        parents, scores, tried = parents[kept], scores[kept], fresh()
        if len(parents):
            varied = rng.choice(parents, _GUESSES) * np.exp(rng.normal(0, 0.3, shape))
            tried = np.where(rng.random(shape) < 1 / max(len(free), 2), tried, varied)
    return found


def _size(values: Floats) -> float:
    return float(np.abs(values).mean()) or 1.0


def _profiled(
    mean: Compiled,
    linear: tuple[str, ...],
    tried: Floats,
    inputs: Mapping[Input, Floats],
    observed: Floats,
) -> Floats:
    """Each guess's sum of squares, after writing its best `linear` parameters into it."""
    own, names, shape = (
        compiled(mean.expression, linear),
        mean.parameters,
        (len(tried), len(observed)),
    )
    columns = [
        np.repeat(tried[:, names.index(x.name)], shape[1])
        if x.name in names
        else np.tile(inputs[x], shape[0])
        for x in own.inputs
    ]
    values, slopes, _ = own.program.evaluate(
        columns, shape[0] * shape[1], np.zeros(len(linear)), True, False, 1
    )
    residuals = observed - values.reshape(shape)
    if linear:
        design = slopes.reshape(-1, *shape).transpose(1, 0, 2)
        lengths = np.linalg.norm(design, axis=2, keepdims=True)
        unit = np.nan_to_num(design / lengths, posinf=0, neginf=0)
        gram = unit @ unit.swapaxes(1, 2) + 1e-12 * np.eye(len(linear))
        solved = np.linalg.solve(gram, unit @ np.nan_to_num(residuals)[..., None]) / lengths
        tried[:, [names.index(x) for x in linear]] = solved[..., 0]
        residuals = residuals - (solved * design).sum(axis=1)
    return np.asarray(np.square(residuals).sum(axis=1))
