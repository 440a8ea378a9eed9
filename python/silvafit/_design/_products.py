"""Plain columns, each a product of simple ones."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._arrays import Floats
from .._engine import Margin
from .._formula import Expression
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


@dataclass(frozen=True, eq=False)
class Curve:
    """An unpenalised combination of B-splines that is not a straight line."""

    splines: Splines
    coefficients: Floats
    label: str

    def values(self, rows: Rows) -> Floats:
        return self.splines.curve(self.coefficients, rows)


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


Simple = Variable | Curve | Indicator

# The empty product is a column of ones.
Product = tuple[Simple, ...]


def label_of(product: Product) -> str:
    return ":".join(simple.label for simple in product)


def values_of(product: Product, rows: Rows) -> Floats | None:
    """None stands for ones."""
    values = None
    for simple in product:
        values = simple.values(rows) if values is None else values * simple.values(rows)
    return values


@dataclass(frozen=True)
class Columns:
    """Some products side by side, as one margin of a block."""

    products: Sequence[Product]

    def margin(self, rows: Rows) -> Margin:
        return None, [values_of(product, rows) for product in self.products]
