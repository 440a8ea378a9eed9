"""Errors in the measured inputs."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, first_true
from .._errors import DataError
from .._table import Source

_STEP = 1e-5

# How far one standard deviation of an error moves each column. In a chain, an error in the diameter
# moves the filled height too.
Displacement = Mapping[str, Floats]


def height_error(height: ArrayLike) -> Floats:
    """The standard deviation of a height measured in metres: 3% up to 15 m, and 1 m above."""
    metres = np.asarray(height, float)
    return np.where(metres > 15, 1.0, 0.03 * metres)


def measurement_sds(errors: Any, source: Source, inputs: Collection[str]) -> dict[str, Floats]:
    """Each row's standard deviation for each input in `errors`; zero where it was not measured."""
    if errors is None:
        return {}
    if not isinstance(errors, Mapping):
        raise TypeError(f"errors must be a dict by column, such as {{'dbh': 0.4}}, not {errors!r}.")
    for name in errors:
        if name not in inputs:
            raise DataError(
                f"errors names {name!r}, which is not a numeric input of the model. Those are: "
                f"{', '.join(map(repr, dict.fromkeys(inputs))) or 'none'}."
            )
    return {
        name: _sd(name, errors[name], source)
        for name in inputs
        if name in errors and name in source
    }


def _sd(name: str, given: Any, source: Source) -> Floats:
    values = source.numbers(name)
    measured = ~np.isnan(values)
    sd = np.zeros(source.n)
    if isinstance(given, str):
        own = source.numbers(given)[measured]
    elif callable(given):
        own = given(values[measured])
    elif np.ndim(given) == 0 and given is not None and not isinstance(given, bool):
        own = given
    else:
        raise TypeError(
            f"the error of {name!r} must be a standard deviation, the name of a column of them, "
            f"or a function of the values, not a {type(given).__name__}."
        )
    if np.shape(own) not in ((), (int(measured.sum()),)):
        raise DataError(f"the error function of {name!r} must give one number for each value.")
    if np.iscomplexobj(own) or np.asarray(own).dtype.kind in "USMm":
        raise DataError(f"the error of {name!r} must be a standard deviation, not {own!r}.")
    sd[measured] = own
    if (row := first_true(~(np.isfinite(sd) & (sd >= 0)))) is not None:
        raise DataError(
            f"the error of {name!r} must be a standard deviation, zero or more, but it is "
            f"{sd[row]:g} in row {source.position(row)}."
        )
    return sd


def displacements(errors: Mapping[str, Floats | Displacement]) -> dict[str, Displacement]:
    return {name: x if isinstance(x, Mapping) else {name: x} for name, x in errors.items()}


def measurement_variances(
    function: Callable[[Source], Floats], source: Source, errors: Mapping[str, Any]
) -> Iterator[Floats]:
    """(τ ∂f/∂x)² for each error, which is a column's standard deviations or a `Displacement`."""
    for moves in displacements(errors).values():
        yield np.square(shift(function, source, moves))


def shift(function: Callable[[Source], Floats], source: Source, moves: Displacement) -> Floats:
    """The change in f, to first order."""
    change = np.zeros(source.n)
    for name, sd in moves.items():
        if sd.any():
            change += sd * input_slope(function, source, name)
    return change


def input_slope(function: Callable[[Source], Floats], source: Source, name: str) -> Floats:
    """∂f/∂x by central differences. On a step of f, such as I(d > 30) makes at 30, it is the slope
    of the smooth side; at x = 0, which may end the domain, that of the right."""
    x = source.numbers(name)
    above = np.where(x == 0, _STEP**2, x + _STEP * np.abs(x))
    below = x - _STEP * np.abs(x)
    centre = function(source)
    with np.errstate(invalid="ignore"):
        right = (function(source.with_columns({name: above})) - centre) / (above - x)
        left = (centre - function(source.with_columns({name: below}))) / (x - below)
    left = np.where(x == 0, right, left)
    gentler = np.where(np.abs(left) < np.abs(right), left, right)
    slope = np.where(np.abs(left - right) > 10 * np.abs(gentler), gentler, (left + right) / 2)
    return np.where(np.isnan(x), 0.0, slope)
