"""Models in a row: an earlier one fills a column that a later one needs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Positions
from .._errors import DataError, DataWarning, warn
from .._model import Budget, Composite, Fit, Model, Request, passed
from .._records import MODEL, Record
from .._simulation import Simulator
from .._table import Source, Table, as_source


def chain(*models: Model) -> "Chain":
    """The last model, with each earlier one filling its own response where that is absent or
    missing. Measured values stay as measured, and the error of filled ones is carried through.

    A filled value is the earlier model's mean on the original scale. The models' errors are taken
    as independent. `filled(data)` gives the values themselves.
    """
    if len(models) < 2 or not all(isinstance(model, Model) for model in models):
        raise TypeError("chain takes two or more models, as in chain(height_model, mass_model).")
    return Chain(models[0], models[1] if len(models) == 2 else chain(*models[1:]))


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
        self._df, self._ranges = later._df, later._ranges
        self._transform, self._unreported = later._transform, later._unreported

    def __repr__(self) -> str:
        return f"chain({self._earlier!r}, {self._later!r})"

    @property
    def response(self) -> str:
        return self._later.response

    def filled(self, data: Any, *, correction: str = "normal", random: bool = True) -> Table:
        """A table of each column that the chain fills, as its last model gets it, and of flags such
        as `h_filled` that say which values were not measured. One that cannot be filled is NaN."""
        source, name = as_source(data), self._column
        own = self._filled(source, random, Request(correction=correction).checked().correction)
        if own.gaps.n:
            self._earlier._inspect(own.gaps, random)
        values = own.source.numbers(name).copy()
        columns = {
            name: values,
            f"{name}_filled": np.isin(np.arange(source.n), own.places) & ~np.isnan(values),
        }
        if isinstance(self._later, Chain):
            columns |= self._later.filled(own.source, correction=correction, random=random)
        return Table(columns)

    @property
    def _members(self) -> Sequence[Model]:
        return self._earlier, self._later

    def _inputs(self, random: bool) -> Iterable[str]:
        later = (name for name in self._later._inputs(random) if name != self._column)
        return (*self._earlier._inputs(random), *later)

    def _component_models(self) -> Mapping[str, Model]:
        components = self._later._component_models().items()
        return {
            name: Chain(self._earlier, component)
            if self._column in component._measured_inputs(True)
            else component
            for name, component in components
        }

    def _neighbours(self) -> Iterator[Model]:
        return (Chain(self._earlier, x) for x in self._later._neighbours())

    def _satterthwaite(self, variances: Floats) -> Floats:
        return self._later._satterthwaite(variances)

    def _gaps(self, source: Source) -> Positions:
        if self._column not in source:
            return np.arange(source.n)
        return np.flatnonzero(np.isnan(source.numbers(self._column)))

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

    def _lacks_variance(self, source: Source, random: bool) -> Flags:
        filled = self._filled(source, random, "none")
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

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        filled = self._filled(source, random, correction)
        later = self._later._budget(filled.source, random, correction)
        if not filled.gaps.n:
            return later
        earlier = self._earlier._budget(filled.gaps, random, self._own_correction(correction))
        places = filled.places
        unit = Request(
            correction=correction, random=random, errors={self._column: np.ones(len(places))}
        )
        (slope,) = self._later._changes(filled.source.take(places), unit)
        return Budget(
            later.mean,
            [*later.model, *passed(earlier.model, slope, places)],
            [*later.residual, *passed(earlier.residual, slope, places)],
            [*later.measurement, *passed(earlier.measurement, slope, places)],
        )

    def _draw(self, simulator: Simulator) -> Any:
        return self._later._draw(self._filled_scene(simulator))

    def _draw_on_model_scale(self, simulator: Simulator) -> Any:
        return self._later._draw_on_model_scale(self._filled_scene(simulator))

    def _filled_scene(self, simulator: Simulator) -> Simulator:
        filled = self._filled(simulator.source, simulator.random, simulator.correction)
        if not filled.gaps.n:
            return simulator
        # A program runs on every row, so a measured row borrows one that the model can predict.
        rows, wanted = np.full(simulator.source.n, filled.places[0]), np.zeros(simulator.source.n)
        rows[filled.places], wanted[filled.places] = filled.places, 1
        correction = self._own_correction(simulator.correction)
        of_step = replace(
            simulator, source=simulator.source.take(rows), correction=correction, weights=None
        )
        drawn, values = self._earlier._draw(of_step), filled.source.numbers(self._column)
        if self._column not in self._signed_inputs() and values.min() >= 0:
            drawn = np.abs(drawn)
        if not wanted.all():
            drawn = simulator.program.where(
                wanted, drawn, simulator.inputs.get(self._column, values)
            )
        return replace(
            simulator, source=filled.source, inputs={**simulator.inputs, self._column: drawn}
        )


Record("chain", Chain, Chain, earlier=(MODEL, "_earlier"), later=(MODEL, "_later"))
