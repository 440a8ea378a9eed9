"""g(y) = μ(x) + unknown random effects + e: what fits and equations share."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._formula import Expression, numbers
from .._records import (
    ANY_NUMBER,
    EXPRESSION,
    MATRIX,
    RANGES,
    TEXT,
    VECTOR,
    Derived,
    Field,
    Many,
    UnlessLeftOut,
    Writer,
)
from .._simulation import Simulator
from .._table import Source
from .._variance import RESIDUAL, ResidualVariance
from ._budget import Budget, Error, Independent, passed
from ._model import Model, Ranges
from ._request import Request


class Regression(Model):
    @property
    @abstractmethod
    def _residuals(self) -> Sequence[ResidualVariance]:
        """Of the responses that add up to its own; none if its residual error is not known."""

    @property
    def _residual_correlations(self) -> Floats | None:
        return None

    @property
    def _smearing(self) -> Floats | None:
        """The fitted rows' residuals, each over its own standard deviation, if it has a use for
        them."""
        return None

    @abstractmethod
    def _coefficient_errors(self, source: Source, random: bool) -> Sequence[Error]:
        """The error that the coefficients give μ."""

    @abstractmethod
    def _draw_mean(self, simulator: Simulator) -> Any:
        """μ in a simulation, with drawn coefficients and the simulator's drawn inputs."""

    def _effect_errors(self, source: Source, random: bool) -> Sequence[Error]:
        """The unknown random effects, with the groups that share them."""
        return ()

    def _draw_effects(self, simulator: Simulator) -> Any:
        """Their sum in a simulation."""
        return 0.0

    def _signed_inputs(self) -> list[str]:
        return [x.label for x, (lowest, _) in self._ranges.items() if -np.inf < lowest < 0]

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        request = Request("prediction", "original", correction, random)
        mean, slope, effect_slope, unshared = self._answer("budget", source, request)
        name = self.response
        model = passed(
            self._coefficient_errors(source, random), slope, source=f"{name} coefficients"
        )
        if "residual" in self._unreported:
            return Budget(mean, model)
        shared = passed(self._effect_errors(source, random), effect_slope, source=f"{name} effects")
        own = passed([Independent(unshared)], 1.0, source=f"{name} residuals")
        return Budget(mean, model, [*own, *shared])

    def _draw(self, simulator: Simulator) -> Any:
        """Under a power, what the correction adds is taken as linear about the estimate, which is
        exact for square and cube roots far from zero."""
        draw, transform = self._draw_on_model_scale(simulator), self._transform
        noisy = simulator.kind == "prediction" and "residual" not in self._unreported
        if noisy or transform.kind == "identity":
            return transform.drawn_inverse(draw, simulator)
        z, added, slope = self._answer("correction", simulator.source, Request.of(simulator))
        if transform.kind == "log":
            return transform.drawn_inverse(draw + added, simulator)
        draw = transform.drawn_inverse(draw, simulator) + added + slope * (draw - z)
        return np.maximum(draw, 0.0) if transform.kind == "power" else draw

    def _draw_on_model_scale(self, simulator: Simulator) -> Any:
        draw = simulator.program.value(self._draw_mean(simulator))
        if simulator.kind != "expectation":
            draw = draw + self._draw_effects(simulator)
        if simulator.kind != "prediction" or "residual" in self._unreported:
            return draw
        shift, sd = self._answer("noise", simulator.source, Request.of(simulator))
        return draw + shift + simulator.noise((id(self), "residual"), sd)


def ranges_of(expressions: Iterable[Expression], source: Source) -> Ranges:
    """The lowest and highest value of each."""
    return {x: source.survey(numbers(x, source))[2:] for x in expressions}


class _Transform(Field):
    def write(self, value: Any, writer: Writer) -> Any:
        operands = [[place, EXPRESSION.write(x, writer)] for place, x in value.operands]
        return vars(value) | {"operands": operands}


# What the core reads of every regression.
REGRESSION_FIELDS: dict[str, Any] = {
    "response": Derived(TEXT),
    "df": (Derived(ANY_NUMBER), "_df"),
    "transform": (Derived(_Transform()), "_transform"),
    "ranges": (Derived(RANGES), "_ranges"),
    "residuals": (Derived(Many(RESIDUAL)), "_residuals"),
    "residual_correlations": (Derived(MATRIX), "_residual_correlations"),
    "smearing": (Derived(UnlessLeftOut(VECTOR)), "_smearing"),
}
