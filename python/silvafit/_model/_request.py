"""The options of a prediction, and the errors in its measured inputs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Positions, first_true
from .._errors import DataError, DataWarning, warn
from .._simulation import Simulator
from .._table import Source
from .._variance import Weights


@dataclass(frozen=True)
class Request:
    """`errors` has each row's standard deviation, for the inputs that have one. The core reads
    it."""

    kind: str = "confidence"
    scale: str = "original"
    correction: str = "normal"
    random: bool = True
    weights: Weights | None = None
    errors: Mapping[str, Floats] = field(default_factory=dict)
    # For each of those errors that rows share, each row's level.
    shared: Mapping[str, Positions] = field(default_factory=dict, kw_only=True)
    # Whether a column with the name of an equation's parameter is refused.
    guards_parameters: bool = True

    @classmethod
    def of(cls, simulator: Simulator) -> "Request":
        return cls(
            simulator.kind, "original", simulator.correction, simulator.random, simulator.weights
        )

    def checked(self) -> "Request":
        check_choice("kind", self.kind, ("confidence", "prediction"))
        check_choice("scale", self.scale, ("model", "original", "link"))
        if self.scale == "link" and self.kind == "prediction":
            raise ValueError(
                "a new observation has no value on the link's scale. Use scale='model'."
            )
        check_choice("correction", self.correction, ("normal", "smearing", "delta", "none"))
        return self


def check_level(level: float) -> None:
    if isinstance(level, bool) or not isinstance(level, float | Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")


def check_choice(option: str, given: object, choices: tuple[str, ...]) -> None:
    if not isinstance(given, str) or given not in choices:
        listed = ", ".join(map(repr, choices[:-1]))
        raise ValueError(f"{option} must be {listed} or {choices[-1]!r}, not {given!r}.")


def check_reported(unreported: Collection[str], request: Request) -> None:
    """Refuse an interval that would rest on nothing, and say what any other leaves out."""
    if request.kind == "prediction" and "residual" in unreported:
        raise ValueError(
            "a prediction interval or draw needs the residual error, which this equation does not "
            "have. Give it sigma."
        )
    if "coefficients" not in unreported:
        return
    if request.kind == "confidence" and not request.errors:
        raise ValueError(
            "a confidence interval or draw needs the error of the coefficients, which this "
            "equation does not have. Give it cov or se, or ask for kind='prediction'."
        )
    warn(
        "this leaves out the error of the coefficients, since the equation has neither cov nor se.",
        DataWarning,
    )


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
        spread = source.numbers(given)[measured]
    elif callable(given):
        spread = given(values[measured])
    elif np.ndim(given) == 0 and given is not None and not isinstance(given, bool):
        spread = given
    else:
        raise TypeError(
            f"the error of {name!r} must be a standard deviation, the name of a column of them, "
            f"or a function of the values, not a {type(given).__name__}."
        )
    if np.shape(spread) not in ((), (int(measured.sum()),)):
        raise DataError(f"the error function of {name!r} must give one number for each value.")
    if np.iscomplexobj(spread) or np.asarray(spread).dtype.kind in "USMm":
        raise DataError(f"the error of {name!r} must be a standard deviation, not {spread!r}.")
    sd[measured] = spread
    if (row := first_true(~(np.isfinite(sd) & (sd >= 0)))) is not None:
        raise DataError(
            f"the error of {name!r} must be a standard deviation, zero or more, but it is "
            f"{sd[row]:g} in row {source.position(row)}."
        )
    return sd
