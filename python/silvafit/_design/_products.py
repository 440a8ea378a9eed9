"""Plain columns, each a product of simple ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._formula import Expression
from .._simulation import Scene
from ._rows import Grouping, Rows
from ._splines import Splines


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

    def drawn(self, scene: Scene) -> Any:
        return scene.evaluate(self.expression) - self.centre


@dataclass(frozen=True, eq=False)
class Curve:
    """An unpenalised combination of B-splines that is not a straight line."""

    splines: Splines
    coefficients: Floats
    label: str

    def drawn(self, scene: Scene) -> Any:
        entries = self.splines.unwrapped(self.coefficients)[:, None]
        table = scene.program.table(
            id(self), len(entries), lambda normals: entries * np.ones(normals(0).shape[1])
        )
        return scene.program.surface(table, 0, [self.splines.drawn(scene, 1)])


@dataclass(frozen=True)
class Indicator:
    grouping: Grouping
    level: int

    @property
    def label(self) -> str:
        return f"{self.grouping.label}[{self.grouping.levels[self.level]}]"

    def values(self, rows: Rows) -> Floats:
        chosen: Floats = (self.grouping.known_codes(rows) == self.level).astype(float)
        return chosen

    def drawn(self, scene: Scene) -> Any:
        return self.values(Rows(scene.source))


Simple = Variable | Curve | Indicator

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

    def drawn(self, scene: Scene) -> list[Any]:
        """Each column in a simulation."""
        return [math.prod((x.drawn(scene) for x in own), start=1.0) for own in self.products]


Margin = Splines | Columns
