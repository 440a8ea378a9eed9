"""The margins of a part's row tensor: B-splines, or plain columns that are products of simple
ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from .._formula import Expression, Smooth
from .._native import core
from .._records import (
    DEGREE,
    EXPRESSION,
    FLAG,
    NUMBER,
    TEXT,
    VECTOR,
    WHOLE,
    K,
    Many,
    Record,
    Ref,
    Row,
    require,
)
from .._simulation import Simulator
from ._rows import GROUPING, Grouping, Rows

_WIDENING = 0.001


def widened(lower: float, upper: float) -> tuple[float, float]:
    """The bounds of the knots for data between these values."""
    return lower - _WIDENING * (upper - lower), upper + _WIDENING * (upper - lower)


class Splines:
    """The B-splines of one covariate."""

    def __init__(
        self, covariate: Expression, bounds: tuple[float, float], k: int, degree: int, cyclic: bool
    ) -> None:
        self.covariate = covariate
        self.bounds = bounds
        self.k = k
        self.degree = degree
        self.cyclic = cyclic
        self._core = core.BSplines(*bounds, k, degree, cyclic)

    @classmethod
    def learn(cls, term: Smooth, margin: int, k: int, rows: Rows) -> "Splines":
        covariate, period = term.covariates[margin], term.cyclic[margin]
        x = rows.numbers(covariate)
        _check_distinct(term, covariate, x, 2 if period else term.order[margin] + 1)
        bounds = period or widened(float(x.min()), float(x.max()))
        return cls(covariate, bounds, k, term.degree[margin], period is not None)

    @property
    def middle(self) -> float:
        return (self.bounds[0] + self.bounds[1]) / 2

    def unwrapped(self, coefficients: Floats) -> Floats:
        """Coefficients of the B-splines as those of the core's columns."""
        return coefficients[np.arange(self._core.columns) % self.k] if self.cyclic else coefficients

    def column_sums(self, rows: Rows) -> Floats:
        block = core.Link(0, None, None), None, [(self._core, [rows.numbers(self.covariate)])]
        sums = core.Design(core.Layout([(1, self.width)]), rows.n, [block]).column_sums()
        return np.bincount(np.arange(len(sums)) % self.k, sums).astype(float)

    @property
    def width(self) -> int:
        return self._core.columns

    def drawn(self, simulator: Simulator, stride: int) -> tuple[core.BSplines, int, Any]:
        """As a margin of a surface in a simulation."""
        return self._core, stride, simulator.evaluate(self.covariate)


@dataclass(frozen=True)
class Spectrum:
    """Orthonormal columns of coefficients: those that the penalty leaves free, and the rest."""

    free: Floats
    penalised: Floats
    eigenvalues: Floats

    @classmethod
    def of(cls, splines: Splines, order: int, constraint: Floats | None = None) -> "Spectrum":
        return cls(*core.difference_spectrum(splines.k, order, splines.cyclic, constraint))


def _check_distinct(term: Smooth, covariate: Expression, x: Floats, needed: int) -> None:
    if len(set(x[:32].tolist())) >= needed or (found := len(np.unique(x))) >= needed:
        return
    raise DataError(
        f"{term.label} needs at least {needed} distinct values of {covariate.label!r}, but the "
        f"rows used have {found}. Use it as a plain term or a factor instead."
    )


Record(
    "splines",
    Splines,
    covariate=EXPRESSION,
    bounds=Row(NUMBER, NUMBER),
    k=K,
    degree=DEGREE,
    cyclic=FLAG,
)


@dataclass(frozen=True)
class Variable:
    """A numeric expression, less a constant."""

    expression: Expression
    centre: float = 0.0

    @property
    def label(self) -> str:
        return self.expression.label

    def values(self, rows: Rows) -> Floats:
        values = rows.numbers(self.expression)
        return values - self.centre if self.centre else values

    def drawn(self, simulator: Simulator) -> Any:
        return simulator.evaluate(self.expression) - self.centre


@dataclass(frozen=True, eq=False)
class SplineCurve:
    """An unpenalised combination of B-splines that is not a straight line."""

    splines: Splines
    coefficients: Floats
    label: str

    def check(self) -> None:
        require(len(self.coefficients) == self.splines.k, "each B-spline needs a coefficient")

    def drawn(self, simulator: Simulator) -> Any:
        entries = self.splines.unwrapped(self.coefficients)[:, None]
        table = simulator.program.table(
            id(self), len(entries), lambda normals: entries * np.ones(normals(0).shape[1])
        )
        return simulator.program.surface(table, 0, [self.splines.drawn(simulator, 1)])


@dataclass(frozen=True)
class Indicator:
    grouping: Grouping
    level: int

    def check(self) -> None:
        require(self.level < self.grouping.size, "no such level")

    @property
    def label(self) -> str:
        return f"{self.grouping.label}[{self.grouping.levels[self.level]}]"

    def values(self, rows: Rows) -> Floats:
        chosen: Floats = (self.grouping.known_codes(rows) == self.level).astype(float)
        return chosen

    def drawn(self, simulator: Simulator) -> Any:
        return self.values(Rows(simulator.source))


Simple = Variable | SplineCurve | Indicator

# The empty product is a column of ones.
Product = tuple[Simple, ...]


def label_of(product: Product) -> str:
    return ":".join(simple.label for simple in product)


@dataclass(frozen=True)
class Columns:
    """Some products side by side, as one margin of a part."""

    products: Sequence[Product]

    @property
    def width(self) -> int:
        return len(self.products)

    def drawn(self, simulator: Simulator) -> list[Any]:
        """Each column in a simulation."""
        return [
            math.prod((x.drawn(simulator) for x in product), start=1.0) for product in self.products
        ]


Margin = Splines | Columns


PRODUCT = Many(Ref("variable", "curve", "indicator"))
PRODUCTS = Many(PRODUCT, 1)
Record("variable", Variable, expression=EXPRESSION, centre=NUMBER)
Record("curve", SplineCurve, splines=Ref("splines"), coefficients=VECTOR, label=TEXT)
Record("indicator", Indicator, grouping=GROUPING, level=WHOLE)
Record("columns", Columns, products=PRODUCTS)
