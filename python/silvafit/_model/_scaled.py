"""A model times a factor that has an error of its own."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Positions, first_true
from .._errors import DataError
from .._native import core
from .._simulation import Scene
from .._table import Source
from ._budget import Budget, Independent, Shared, passed
from ._complete import CompleteRows
from ._composite import Composite
from ._measurement import measurement_variances
from ._model import Model
from ._request import Request
from ._transform import Log


@dataclass(frozen=True)
class Factor:
    """`value` and `sd` are each a number or a column. `by` names the groups that share an error."""

    value: float | str
    sd: float | str
    by: str | None

    @classmethod
    def checked(cls, value: Any, sd: Any, by: Any) -> "Factor":
        for name, given in ("factor", value), ("sd", sd):
            if isinstance(given, bool) or not isinstance(given, str | Real):
                raise TypeError(f"{name} must be a number or a column's name, not {given!r}.")
            if not isinstance(given, str) and not 0 <= float(given) < math.inf:
                raise DataError(f"{name} must be finite and not negative, but it is {given!r}.")
        if by is not None and not isinstance(by, str):
            raise TypeError(f"by must be a column's name, not {by!r}.")
        return cls(value, sd, by)

    @property
    def columns(self) -> list[str]:
        return [x for x in (self.value, self.sd, self.by) if isinstance(x, str)]

    def values(self, source: Source) -> Floats:
        return _not_negative(self.value, source)

    def sds(self, source: Source) -> Floats:
        return _not_negative(self.sd, source)

    def levels(self, source: Source) -> Positions | None:
        """The groups that share an error, or None if each row has its own."""
        if self.by is not None:
            return source.factor(self.by).codes.astype(np.intp)
        return None if isinstance(self.value, str) else np.zeros(source.n, np.intp)


class Scaled(Composite):
    """The result of `times`. Its own scale is the original one."""

    def __init__(self, model: Model, factor: Factor, response: str | None) -> None:
        if response is not None and not isinstance(response, str):
            raise TypeError(f"response must be a column's name, not {response!r}.")
        self._model, self._factor = model, factor
        self._response = response or model.response
        self._df, self._range, self._unreported = model._df, model._range, model._unreported

    def __repr__(self) -> str:
        return f"{self._model!r}.times({self._factor.value!r}, sd={self._factor.sd!r})"

    @property
    def response(self) -> str:
        return self._response

    def _inputs(self, random: bool) -> Iterable[str]:
        return (*self._model._inputs(random), *self._factor.columns)

    def _complete_rows(self, source: Source, random: bool) -> CompleteRows:
        lacking = self._model._complete_rows(source, random).lacking
        return CompleteRows(source, self._factor.columns, lacking)

    def _measured_inputs(self, random: bool) -> Collection[str]:
        own = [self._factor.value] if isinstance(self._factor.value, str) else []
        return (*self._model._measured_inputs(random), *own)

    def _signed_inputs(self) -> list[str]:
        return self._model._signed_inputs()

    def in_range(self, data: Any) -> Flags:
        return self._model.in_range(data)

    def _range_reports(self, source: Source, random: bool) -> list[str]:
        return self._model._range_reports(source, random)

    def _doubt(self, source: Source, random: bool) -> None:
        self._model._doubt(source, random)

    def _lacks_variance(self, source: Source, random: bool) -> Flags:
        return self._model._lacks_variance(source, random)

    def _warn_left_out(self, source: Source, kind: str) -> None:
        self._model._warn_left_out(source, kind)

    def _component_models(self) -> Mapping[str, Model]:
        components = self._model._component_models()
        return {name: Scaled(own, self._factor, None) for name, own in components.items()}

    def _estimate_for(self, source: Source, request: Request) -> Floats:
        own = self._model._estimate_for(source, replace(request, scale="original"))
        return self._factor.values(source) * own

    def _interval(self, source: Source, request: Request, level: float) -> dict[str, Floats]:
        """The model's bounds times the factor, moved apart until the factor's error has joined
        their half-width in quadrature: on the log scale, if that is the model's."""
        request = replace(request, scale="original")
        factor, own = self._factor.values(source), self._model._interval(source, request, level)
        columns = {name: factor * values for name, values in own.items()}
        variance = np.square(own["estimate"] * self._factor.sds(source))
        variance = np.maximum(variance + self._measurement_excess(source, request), 0)
        half = core.t_critical(level, math.inf) * np.sqrt(variance)
        lower, upper = columns["lower"], columns["upper"]
        with np.errstate(all="ignore"):
            if self._logarithmic:
                stretch = np.exp(_widening(np.log(upper / lower) / 2, half / columns["estimate"]))
                wider = lower / stretch, upper * stretch
            else:
                added = _widening((upper - lower) / 2, half)
                wider = lower - added, upper + added
        usable = (half > 0) & np.isfinite(wider[0])
        se = np.sqrt(np.square(columns["se"]) + variance)
        bounds = np.where(usable, wider, (lower, upper))
        return {"estimate": columns["estimate"], "se": se, "lower": bounds[0], "upper": bounds[1]}

    @property
    def _logarithmic(self) -> bool:
        model = self._model
        return (
            model._logarithmic if isinstance(model, Scaled) else isinstance(model._transform, Log)
        )

    def _measurement_excess(self, source: Source, request: Request) -> Floats | float:
        """What the measurement errors add by moving the factor's column too."""
        if not isinstance(self._factor.value, str):
            return 0.0
        factor = self._factor.values(source)
        functions = (
            lambda x: self._estimate_for(x, request),
            lambda x: factor * self._model._estimate_for(x, request),
        )
        both, held = (sum(measurement_variances(f, source, request.errors)) for f in functions)
        return both - held

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        own, factor = self._model._budget(source, random, correction), self._factor.values(source)
        model, measurement = passed(own.model, factor), passed(own.measurement, factor)
        if self._factor.sd:
            sd, levels = own.mean * self._factor.sds(source), self._factor.levels(source)
            if levels is None:
                measurement.append(Independent(np.square(sd)))
            else:
                model.append(Shared(sd[:, None], levels))
        return Budget(own.mean * factor, model, passed(own.residual, factor), measurement)

    def _draw(self, scene: Scene) -> Any:
        source, key = scene.source, (id(self._factor), "factor")
        factor: Any = self._factor.values(source)
        if isinstance(self._factor.value, str):
            factor = scene.inputs.get(self._factor.value, factor)
        sd, levels = self._factor.sds(source), self._factor.levels(source)
        if sd.any() and levels is not None:
            factor = factor + scene.shared_noise(key, sd, levels)
        elif sd.any() and scene.measuring:
            factor = factor + scene.noise(key, sd)
        return self._model._draw(scene) * factor


def _widening(half: Floats, other: Floats) -> Floats:
    return np.hypot(half, other) - half


def _not_negative(given: float | str, source: Source) -> Floats:
    if not isinstance(given, str):
        return np.full(source.n, float(given))
    values = source.numbers(given)
    if (row := first_true(values < 0)) is not None:
        raise DataError(
            f"a factor and its sd cannot be negative, but column {given!r} has {values[row]:g} in "
            f"row {source.position(row)}."
        )
    return values
