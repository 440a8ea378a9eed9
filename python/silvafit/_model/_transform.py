"""A transformed response z = g(y). The core has the moments of y = g⁻¹(z)."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._formula import (
    Binary,
    Call,
    Column,
    Expression,
    Number,
    Unary,
    constant,
    lacking,
    numbers,
    response_of,
)
from .._simulation import Simulator
from .._table import Source


class Layer(NamedTuple):
    """From t to shift + scale·G(t), where G undoes a transform of this kind, or with "exp" is
    log(t)/parameter."""

    kind: str
    parameter: float
    shift: Any = 0.0
    scale: Any = 1.0


@dataclass(frozen=True)
class Transform:
    """By its `kind`: "identity"; "log", with y = exp(parameter·z); "power", with
    y = max(z, 0)^(1/parameter); "composed", with y what the `layers` make of z in turn; or
    "unknown", for a left side `label` that cannot be undone.

    Where the shift or the scale of layer k differs by row, `operands` has it at place 2k or 2k + 1.
    """

    kind: str = "identity"
    parameter: float = 1.0
    label: str = ""
    layers: tuple[Layer, ...] = ()
    operands: tuple[tuple[int, Expression], ...] = ()

    @staticmethod
    def of(left_side: Expression, predictors: Collection[str] = ()) -> "Transform":
        """What a formula's left side does to its response."""
        layers = _peeled(left_side, response_of(left_side, predictors))
        if layers is None:
            return Transform("unknown", label=left_side.label)
        last = layers[-1]
        if len(layers) < 3 and last.kind != "exp" and all(x[2:] == (0, 1) for x in layers):
            return Transform(last.kind, last.parameter)
        figures = [x for layer in layers for x in layer[2:]]
        operands = tuple((k, x) for k, x in enumerate(figures) if isinstance(x, Expression))
        plain = tuple(
            Layer(*x[:2], *(1.0 if isinstance(y, Expression) else y for y in x[2:])) for x in layers
        )
        return Transform("composed", 1.0, left_side.label, plain, operands)

    def forward(self, y: Floats, source: Source) -> Floats:
        for kind, parameter, shift, scale in reversed(self._at(lambda x: numbers(x, source))):
            y = (y - shift) / scale
            if kind == "log":
                y = np.log(y) / parameter
            else:
                y = np.exp(y * parameter) if kind == "exp" else np.power(y, parameter)
        return y

    def drawn_inverse(self, z: Any, simulator: Simulator) -> Any:
        """Of a value in a simulation."""
        for kind, parameter, shift, scale in self._at(simulator.evaluate):
            if kind == "log":
                z = np.exp(z * parameter)
            elif kind == "power":
                z = np.power(np.maximum(z, 0.0), 1 / parameter)
            elif kind == "exp":
                z = simulator.program.apply("log", z) / parameter
            if self.layers:
                z = z * scale + shift
        return z

    def _at(self, evaluate: Callable[[Expression], Any]) -> list[Layer]:
        if self.kind == "unknown":
            raise lacking("no_inverse", self.label)
        layers = list(self.layers or [Layer(self.kind, self.parameter)])
        for place, operand in self.operands:
            name = Layer._fields[2 + place % 2]
            layers[place // 2] = layers[place // 2]._replace(**{name: evaluate(operand)})
        return layers


IDENTITY = Transform()
_NAMED = {
    "I": [],
    "log": [Layer("log", 1.0)],
    "log2": [Layer("log", math.log(2))],
    "log10": [Layer("log", math.log(10))],
    "log1p": [Layer("log", 1.0, -1.0)],
    "sqrt": [Layer("power", 0.5)],
    "exp": [Layer("exp", 1.0)],
    "qlogis": [Layer("log", -1.0, 1.0), Layer("power", -1.0)],
}


def _peeled(x: Expression, response: str) -> list[Layer] | None:
    """The steps that undo x, from the outermost in. None unless it has the response once, under
    operations that have an inverse."""
    if x.nodes.count(Column(response)) != 1:
        return None
    layers = [Layer("identity", 1.0)]

    def then(operator: str, figure: Expression | float) -> None:
        kind, parameter, shift, scale = layers[-1]
        scale = _joined(scale, operator, figure) if operator in "*/" else scale
        layers[-1] = Layer(kind, parameter, _joined(shift, operator, figure), scale)

    while not isinstance(x, Column):
        if isinstance(x, Unary):
            then("*", -1.0)
            x = x.operand
        elif isinstance(x, Call) and x.function in _NAMED:
            layers += _NAMED[x.function]
            x = x.arguments[0]
        elif isinstance(x, Call) and x.function == "logb":
            layers.append(Layer("log", math.log(x.option("base"))))
            x = x.arguments[0]
        elif isinstance(x, Binary):
            first, operator = response in x.left.columns, x.operator
            x, other = (x.left, x.right) if first else (x.right, x.left)
            value = constant(other)
            figure = other if value is None else value
            if operator in ("+", "-"):
                then("+" if operator == "-" and first else "-", figure)
                then("*", -1.0 if operator == "-" and not first else 1.0)
            elif operator in ("*", "/") and value != 0:
                then("*" if operator == "/" and first else "/", figure)
                layers += [Layer("power", -1.0)] * (operator == "/" and not first)
            elif operator == "^" and value and first:
                layers += [Layer("power", value)] * (value != 1)
            elif operator == "^" and value and value > 0 and value != 1:
                layers.append(Layer("exp", math.log(value)))
            else:
                return None
        else:
            return None
    return layers


def _joined(left: Expression | float, operator: str, right: Expression | float) -> Any:
    """A number where it can be."""
    if operator in "*/" and (left == 0 or right == 1):
        return left
    both = Binary(operator, *(x if isinstance(x, Expression) else Number(x) for x in (left, right)))
    return both if (value := constant(both)) is None else value
