"""Errors in the measured inputs."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, first_true
from .._errors import DataError
from .._table import Source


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
