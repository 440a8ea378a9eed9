"""A model times a factor that has an error of its own."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Flags, Floats, Positions, first_true
from .._errors import DataError
from .._formula import refusal
from .._records import (
    MODEL,
    NOT_NEGATIVE,
    TEXT,
    Field,
    Maybe,
    Reader,
    Record,
    Ref,
    Writer,
)
from .._simulation import Simulator
from .._table import Source
from ._budget import Budget, Independent, Passed, Shared, passed
from ._model import Composite, Model


@dataclass(frozen=True)
class Multiplier:
    """`value` and `sd` are each a number or a column. `by` names the groups that share an error."""

    value: float | str
    sd: float | str
    by: str | None

    @classmethod
    def checked(cls, value: Any, sd: Any, by: Any) -> "Multiplier":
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
        return _per_row(self.value, source)

    def sds(self, source: Source) -> Floats:
        return _per_row(self.sd, source)

    def levels(self, source: Source) -> Positions | None:
        """The groups that share an error, or None if each row has its own."""
        if self.by is not None:
            return source.factor(self.by).codes.astype(np.intp)
        return None if isinstance(self.value, str) else np.zeros(source.n, np.intp)


class Product(Composite):
    """The result of `times`. Its own scale is the original one."""

    def __init__(self, model: Model, factor: Multiplier, response: str | None) -> None:
        if response is not None and not isinstance(response, str):
            raise TypeError(f"response must be a column's name, not {response!r}.")
        self._model, self._factor = model, factor
        self._response = response or model.response
        self._df, self._ranges, self._unreported = model._df, model._ranges, model._unreported

    def __repr__(self) -> str:
        return f"{self._model!r}.times({self._factor.value!r}, sd={self._factor.sd!r})"

    @property
    def response(self) -> str:
        return self._response

    def _inputs(self, random: bool) -> Iterable[str]:
        return (*self._model._inputs(random), *self._factor.columns)

    @property
    def _members(self) -> Sequence[Model]:
        return [self._model]

    def _measured_inputs(self, random: bool) -> Collection[str]:
        columns = [self._factor.value] if isinstance(self._factor.value, str) else []
        return (*self._model._measured_inputs(random), *columns)

    def _neighbours(self) -> Iterator[Model]:
        return (Product(x, self._factor, None) for x in self._model._neighbours())

    def _satterthwaite(self, variances: Floats) -> Floats:
        return self._model._satterthwaite(variances)

    def _lacks_variance(self, source: Source, random: bool) -> Flags:
        return self._model._lacks_variance(source, random)

    def _component_models(self) -> Mapping[str, Model]:
        components = self._model._component_models()
        return {name: Product(part, self._factor, None) for name, part in components.items()}

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        inner, factor = self._model._budget(source, random, correction), self._factor.values(source)
        model, measurement = passed(inner.model, factor), passed(inner.measurement, factor)
        if self._factor.sd:
            sd, levels = inner.mean * self._factor.sds(source), self._factor.levels(source)
            name = f"factor {self._factor.value}"
            if levels is None:
                measurement.append(Passed(Independent(np.square(sd)), 1.0, source=name))
            else:
                model.append(Passed(Shared(sd[:, None], levels), 1.0, source=name))
        return Budget(inner.mean * factor, model, passed(inner.residual, factor), measurement)

    def _draw(self, simulator: Simulator) -> Any:
        source, key = simulator.source, (id(self._factor), "factor")
        factor: Any = self._factor.values(source)
        if isinstance(self._factor.value, str):
            factor = simulator.inputs.get(self._factor.value, factor)
        sd, levels = self._factor.sds(source), self._factor.levels(source)
        if sd.any() and levels is not None:
            factor = factor + simulator.shared_noise(key, sd, levels)
        elif sd.any() and simulator.measuring:
            factor = factor + sd * simulator.program.normal(key, correlation=1.0)
        return self._model._draw(simulator) * factor


def _per_row(given: float | str, source: Source) -> Floats:
    if not isinstance(given, str):
        return np.full(source.n, float(given))
    values = source.numbers(given)
    if (row := first_true(values < 0)) is not None:
        raise refusal("negative_factor", given, source.position(row), values[row])
    return values


class _NumberOrColumn(Field):
    def write(self, value: Any, writer: Writer) -> Any:
        return (TEXT if isinstance(value, str) else NOT_NEGATIVE).write(value, writer)

    def read(self, plain: Any, reader: Reader) -> Any:
        return (TEXT if isinstance(plain, str) else NOT_NEGATIVE).read(plain, reader)


Record(
    "factor",
    Multiplier,
    Multiplier.checked,
    value=_NumberOrColumn(),
    sd=_NumberOrColumn(),
    by=Maybe(TEXT),
)
Record(
    "product",
    Product,
    Product,
    model=(MODEL, "_model"),
    factor=(Ref("factor"), "_factor"),
    response=TEXT,
)
