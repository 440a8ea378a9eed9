"""What a model is given when it writes itself into a simulation."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from .._arrays import Floats, Positions
from .._compiled import compiled, substitute
from .._errors import DataError
from .._formula import DATE_FUNCTIONS, Binary, Call, Column, Expression, Number, Unary, numbers
from .._table import Source
from ._program import Program, Value


@dataclass(frozen=True)
class Simulator:
    """Complete rows, and which of their errors are drawn.

    `kind` is "expectation" (the coefficients), "confidence" (unknown random effects too) or
    "prediction" (the residual too). `inputs` has the columns that are themselves drawn, and
    `measuring` says whether measurement errors are. A `key` names a random quantity: the same key
    gives the same draws, and another gives independent ones.
    """

    program: Program
    source: Source
    kind: str
    random: bool = True
    correction: str = "normal"
    inputs: Mapping[str, Any] = field(default_factory=dict)
    weights: Any = None
    measuring: bool = False

    def with_errors(
        self, sds: Mapping[str, Floats], shared: Mapping[str, Positions], signed: Sequence[str]
    ) -> "Simulator":
        """With measurement errors, some of them `shared` within levels. Draws are reflected at
        zero, but for the `signed` columns."""
        inputs = dict(self.inputs)
        for name, sd in sds.items():
            measured, key = self.source.numbers(name), ("measurement", name)
            drawn = measured + sd * self.program.normal_by_level(key, shared.get(name))
            inputs[name] = drawn if name in signed or (measured < 0).any() else np.abs(drawn)
        return replace(self, inputs=inputs, measuring=True)

    def noise(self, key: Hashable, sd: Floats | float) -> Any:
        """A normal residual for each row."""
        return sd * self.program.normal(key)

    def shared_noise(self, key: Hashable, sd: Floats, levels: Positions) -> Any:
        """A normal error that the rows of a level share."""
        count = int(levels.max()) + 1
        table = self.program.table(key, count, lambda normals: normals(count))
        return sd * self.program.entry(table, levels if count > 1 else 0)

    def coefficients(self, key: Hashable, values: Floats, root: Floats) -> list[Value]:
        """Normal draws that all rows share, with covariance root·root'."""
        table = self.program.table(
            key, len(values), lambda normals: values[:, None] + root @ normals(root.shape[1])
        )
        return [self.program.entry(table, place) for place in range(len(values))]

    def choose(self, key: Hashable, weights: Sequence[float], values: Sequence[Any]) -> Any:
        """One of the values, the same for all rows of a draw, with these probabilities."""
        edges = np.cumsum(weights)[:-1, None] / np.sum(weights)

        def fill(normals: Any) -> Floats:
            # The angle of two normals is uniform.
            passed: Floats = (np.arctan2(*normals(2)) / (2 * np.pi) + 0.5 > edges).astype(float)
            return passed

        table, chosen = self.program.table(key, len(edges), fill), values[0]
        for place, value in enumerate(values[1:]):
            chosen = self.program.where(self.program.entry(table, place), value, chosen)
        return chosen

    def evaluate(self, expression: Expression, parameters: Mapping[str, Any] | None = None) -> Any:
        """An expression of columns and parameters: an array if nothing in it is drawn."""
        drawn = {**self.inputs, **(parameters or {})}
        held = {name: Number(x) for name, x in drawn.items() if isinstance(x, float)}
        expression = substitute(expression.plain, held)
        chooses = any(isinstance(x, Call) and x.function == "when" for x in expression.nodes)

        def settled(node: Expression, value: Any) -> Any:
            if value is not None:
                return value
            if chooses:  # A branch need not be finite in the rows that take the other.
                return compiled(node, ()).unchecked(self.source, np.empty(0)).values
            return node.value if isinstance(node, Number) else numbers(node, self.source)

        def combine(node: Expression, operands: list[Any]) -> Any:
            if isinstance(node, Column):
                return drawn.get(node.name)
            if all(x is None for x in operands):
                return None
            values = [settled(*pair) for pair in zip(node.operands, operands, strict=True)]
            return self._applied(node, values)

        return settled(expression, expression.fold(combine))

    def _applied(self, node: Expression, values: list[Any]) -> Any:
        if isinstance(node, Unary):
            return self.program.apply("negate", *values)
        name = node.operator if isinstance(node, Binary) else getattr(node, "function", "factor")
        if name == "factor" or name in DATE_FUNCTIONS:
            raise DataError(
                f"{node.label} is not a measurement, so it cannot be drawn with an error."
            )
        if name in (">", ">="):
            name, values = name.replace(">", "<"), values[::-1]
        if name in ("I", "pmin", "pmax"):
            return reduce(partial(self.program.apply, name), values)
        return self.program.apply(name, *values)
