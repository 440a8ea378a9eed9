"""Models in a row: an earlier one fills a column that a later one needs."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Positions
from .._errors import DataError, DataWarning, warn
from .._fitted import Fit
from .._model import Budget, CompleteRows, Model, Request
from .._model._budget import passed
from .._model._composite import Composite
from .._model._measurement import Displacement, displacements, input_slope, shift
from .._simulation import Scene
from .._table import Source, as_source


def chain(*models: Model) -> Model:
    """The last model, with each earlier one filling its own response where that is absent or
    missing. Measured values stay as measured, and the error of filled ones is carried through.

    A filled value is the earlier model's mean on the original scale. The models' errors are taken
    as independent.
    """
    if len(models) < 2 or not all(isinstance(model, Model) for model in models):
        raise TypeError("chain takes two or more models, as in chain(height_model, mass_model).")
    return reduce(lambda later, earlier: Chain(earlier, later), reversed(models))


@dataclass(frozen=True)
class _Filled:
    """All the rows with the column complete, and the places and rows in which it was not."""

    source: Source
    places: Positions
    gaps: Source


class Chain(Composite):
    def __init__(self, earlier: Model, later: Model) -> None:
        self._earlier, self._later, self._column = earlier, later, earlier.response
        if self._column not in (inputs := later._measured_inputs(True)):
            raise DataError(
                f"an earlier model predicts {self._column!r}, but the later ones do not use it: "
                f"their numeric inputs are {', '.join(map(repr, dict.fromkeys(inputs)))}. Put the "
                "models in the order in which they apply, with the same name for that column."
            )
        self._df, self._range = later._df, later._range
        self._transform, self._unreported = later._transform, later._unreported

    def __repr__(self) -> str:
        return f"chain({self._earlier!r}, {self._later!r})"

    @property
    def response(self) -> str:
        return self._later.response

    def in_range(self, data: Any) -> Flags:
        source = as_source(data)
        random = all(name in source for name in self._earlier._inputs(True))
        rows = CompleteRows(source, (), self._unfillable(source, random))
        filled = self._for_inspection(rows.source, random)
        inside = self._later.in_range(filled.source).copy()
        if filled.gaps.n:
            inside[filled.places] &= self._earlier.in_range(filled.gaps)
        return rows.spread(inside.astype(float)) > 0

    def _inputs(self, random: bool) -> Iterable[str]:
        later = (name for name in self._later._inputs(random) if name != self._column)
        return (*self._earlier._inputs(random), *later)

    def _measured_inputs(self, random: bool) -> Collection[str]:
        return (*self._earlier._measured_inputs(random), *self._later._measured_inputs(random))

    def _signed_inputs(self) -> list[str]:
        return [*self._earlier._signed_inputs(), *self._later._signed_inputs()]

    def _component_models(self) -> Mapping[str, Model]:
        components = self._later._component_models().items()
        return {
            name: Chain(self._earlier, own) if self._column in own._measured_inputs(True) else own
            for name, own in components
        }

    def _complete_rows(self, source: Source, random: bool) -> CompleteRows:
        stand_in = np.where(self._unfillable(source, random), np.nan, 1.0)
        later = self._later._complete_rows(source.with_columns({self._column: stand_in}), random)
        return CompleteRows(source, (), later.lacking)

    def _gaps(self, source: Source) -> Positions:
        if self._column not in source:
            return np.arange(source.n)
        return np.flatnonzero(np.isnan(source.numbers(self._column)))

    def _unfillable(self, source: Source, random: bool) -> Flags:
        places, flags = self._gaps(source), np.zeros(source.n, bool)
        if len(places):
            flags[places] = self._earlier._complete_rows(source.take(places), random).lacking
        return flags

    def _filled(self, source: Source, random: bool, correction: str) -> _Filled:
        places, key = self._gaps(source), ("filled", self._earlier, random, correction)
        if not len(places) and self._column in source:
            return _Filled(source, places, source.take(places))
        gaps = source.take(places)
        if key not in source.cache:
            values = np.array(
                source.numbers(self._column) if self._column in source else places, float
            )
            if len(places):
                request = Request(correction=self._own_correction(correction), random=random)
                values[places] = self._earlier._estimate_for(gaps, request)
            source.cache[key] = values
        return _Filled(source.with_columns({self._column: source.cache[key]}), places, gaps)

    def _own_correction(self, correction: str) -> str:
        """Only a fit has the residuals that smearing needs."""
        lacking = correction == "smearing" and not isinstance(self._earlier, Fit)
        return "normal" if lacking else correction

    def _for_inspection(self, source: Source, random: bool) -> _Filled:
        lacking = "residual" in self._earlier._unreported
        return self._filled(source, random, "none" if lacking else "normal")

    def _range_reports(self, source: Source, random: bool) -> list[str]:
        filled = self._for_inspection(source, random)
        own = self._earlier._range_reports(filled.gaps, random) if filled.gaps.n else []
        return [*own, *self._later._range_reports(filled.source, random)]

    def _doubt(self, source: Source, random: bool) -> None:
        filled = self._for_inspection(source, random)
        if filled.gaps.n:
            self._earlier._doubt(filled.gaps, random)
        self._later._doubt(filled.source, random)

    def _lacks_variance(self, source: Source, random: bool) -> Flags:
        filled = self._for_inspection(source, random)
        lacking = self._later._lacks_variance(filled.source, random)
        if filled.gaps.n:
            lacking[filled.places] |= self._earlier._lacks_variance(filled.gaps, random)
        return lacking

    def _warn_left_out(self, source: Source, kind: str) -> None:
        places, unreported = self._gaps(source), self._earlier._unreported
        lacking = [x for x in unreported if x == "coefficients" or kind == "prediction"]
        if len(places) and lacking:
            warn(
                f"this leaves out the error of the {' and of the '.join(lacking)} in "
                f"{len(places):,} filled values of {self._column!r}, which their equation does not "
                "give.",
                DataWarning,
            )
        self._later._warn_left_out(source, kind)

    def _estimate_for(self, source: Source, request: Request) -> Floats:
        filled = self._filled(source, request.random, request.correction)
        return self._later._estimate_for(filled.source, request)

    def _interval(self, source: Source, request: Request, level: float) -> dict[str, Floats]:
        """To the later model, a filled value is one more measurement with an error."""
        filled = self._filled(source, request.random, request.correction)
        if filled.gaps.n:
            request = replace(request, errors=self._errors(source, filled, request))
        return self._later._interval(filled.source, request, level)

    def _errors(self, source: Source, filled: _Filled, request: Request) -> dict[str, Displacement]:
        kind = "confidence" if "residual" in self._earlier._unreported else request.kind
        own = Request(kind, "original", self._own_correction(request.correction), request.random)

        def spread(values: Floats) -> Floats:
            whole = np.zeros(source.n)
            whole[filled.places] = values
            return whole

        errors: dict[str, Displacement] = {}
        for name, moves in displacements(request.errors).items():
            others = {x: sd[filled.places] for x, sd in moves.items() if x != self._column}
            carried = shift(lambda x: self._earlier._estimate_for(x, own), filled.gaps, others)
            errors[name] = {**moves, self._column: moves.get(self._column, 0.0) + spread(carried)}
        se = self._earlier._interval(filled.gaps, own, 0.95)["se"]
        return errors | {f"filled {self._column}": {self._column: spread(se)}}

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        filled = self._filled(source, random, correction)
        later = self._later._budget(filled.source, random, correction)
        if not filled.gaps.n:
            return later
        earlier = self._earlier._budget(filled.gaps, random, self._own_correction(correction))
        request, places = Request(correction=correction, random=random), filled.places
        slope = input_slope(
            lambda x: self._later._estimate_for(x, request),
            filled.source.take(places),
            self._column,
        )
        return Budget(
            later.mean,
            [*later.model, *passed(earlier.model, slope, places)],
            [*later.residual, *passed(earlier.residual, slope, places)],
            [*later.measurement, *passed(earlier.measurement, slope, places)],
        )

    def _draw(self, scene: Scene) -> Any:
        return self._later._draw(self._filled_scene(scene))

    def _draw_on_model_scale(self, scene: Scene) -> Any:
        return self._later._draw_on_model_scale(self._filled_scene(scene))

    def _filled_scene(self, scene: Scene) -> Scene:
        filled = self._filled(scene.source, scene.random, scene.correction)
        if not filled.gaps.n:
            return scene
        # A program runs on every row, so a measured row borrows one that the model can predict.
        rows, wanted = np.full(scene.source.n, filled.places[0]), np.zeros(scene.source.n)
        rows[filled.places], wanted[filled.places] = filled.places, 1
        correction = self._own_correction(scene.correction)
        own = replace(scene, source=scene.source.take(rows), correction=correction, weights=None)
        drawn, values = self._earlier._draw(own), filled.source.numbers(self._column)
        if self._column not in self._signed_inputs() and values.min() >= 0:
            drawn = np.abs(drawn)
        if not wanted.all():
            drawn = scene.program.where(wanted, drawn, scene.inputs.get(self._column, values))
        return replace(scene, source=filled.source, inputs={**scene.inputs, self._column: drawn})
