"""The options of a prediction."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real

from .._arrays import Floats
from .._errors import DataWarning, warn
from .._simulation import Scene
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
    # Whether a column with the name of an equation's parameter is refused.
    guards_parameters: bool = True

    @classmethod
    def of(cls, scene: Scene) -> "Request":
        return cls(scene.kind, "original", scene.correction, scene.random, scene.weights)

    def checked(self) -> "Request":
        check_choice("kind", self.kind, ("confidence", "prediction"))
        check_choice("scale", self.scale, ("model", "original"))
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
