"""The options of a prediction."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from .._errors import DataWarning, warn
from .._simulation import Scene
from ._correction import CORRECTIONS
from ._weights import Weights


@dataclass(frozen=True)
class Request:
    """`errors` has each complete row's standard deviation, for the inputs that have one. Give it to
    `measurement_variances`, since inside a chain an entry may move several columns."""

    kind: str = "confidence"
    scale: str = "original"
    correction: str = "normal"
    random: bool = True
    weights: Weights | None = None
    errors: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, scene: Scene) -> "Request":
        return cls(scene.kind, "original", scene.correction, scene.random, scene.weights)

    def checked(self) -> "Request":
        check_choice("kind", self.kind, ("confidence", "prediction"))
        check_choice("scale", self.scale, ("model", "original"))
        check_choice("correction", self.correction, CORRECTIONS)
        return self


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
