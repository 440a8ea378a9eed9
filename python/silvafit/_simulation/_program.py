"""Arithmetic on values that differ by row and by draw, recorded for the core to run."""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._arrays import Floats, Positions
from .._native import core

# Fills a table's entries × draws, given a function that makes so many rows of standard normals.
Filler = Callable[[Callable[[int], Floats]], Floats]

_COMMUTING = ("+", "*")
# The operations of the formula language that NumPy's functions of a Value stand for.
_UFUNCS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "^", "exp": "exp"}
_UFUNCS |= {"absolute": "abs", "maximum": "pmax"}


@dataclass(frozen=True)
class Table:
    """Numbers that all rows share and that change from draw to draw, such as coefficients."""

    number: int
    size: int
    stream: int
    fill: Filler


@dataclass(frozen=True)
class Step:
    operation: str
    operands: tuple[int, ...] = ()
    number: int = 0
    values: Floats | None = None
    places: Positions | None = None
    splines: tuple[tuple[core.BSplines, int], ...] = ()


class Value(NDArrayOperatorsMixin):
    """A number for each row in each draw. It mixes with numbers and with arrays by row, through
    operators and NumPy's functions, so what no draw changes is computed once, by NumPy."""

    def __init__(self, program: "Program", step: int) -> None:
        self.program = program
        self.step = step

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        return self.program.apply(_UFUNCS[ufunc.__name__], *operands)


class Program:
    """The steps of a simulation. A step that is asked for twice is recorded once."""

    def __init__(self, rows: int) -> None:
        self.rows = rows
        self.steps: list[Step] = []
        self.tables: dict[Hashable, Table] = {}
        self._known: dict[Hashable, Value] = {}
        self._streams: dict[Hashable, int] = {}

    def stream(self, key: Hashable) -> int:
        """The number of the random stream that a key names."""
        return self._streams.setdefault(key, len(self._streams))

    def table(self, key: Hashable, size: int, fill: Filler, stream: Hashable = None) -> Table:
        """It is filled from its own normals, unless `stream` is the key of other ones."""
        if key not in self.tables:
            self.tables[key] = Table(len(self.tables), size, self.stream(stream or key), fill)
        return self.tables[key]

    def normal(self, key: Hashable) -> Value:
        """A standard normal of its own for each row."""
        return self._record(Step("normal", number=self.stream(key)))

    def entry(self, table: Table, places: Positions | int) -> Value:
        """Each row's entry of a table, or zero where its place is negative."""
        return self._record(Step("entry", number=table.number, places=np.atleast_1d(places)))

    def surface(
        self,
        table: Table,
        places: Positions | int,
        margins: Sequence[tuple[core.BSplines, int, Any]],
    ) -> Value:
        """A tensor of B-splines whose coefficients start at each row's place in a table. A margin
        has its splines, their stride in the table, and the value at which they are taken."""
        if not margins:
            return self.entry(table, places)
        operands = tuple(self.value(x).step for _, _, x in margins)
        splines = tuple((own, stride) for own, stride, _ in margins)
        step = Step("surface", operands, table.number, None, np.atleast_1d(places), splines)
        return self._record(step)

    def where(self, condition: Any, chosen: Any, other: Any) -> Value:
        return self.apply("where", condition, chosen, other)

    def value(self, given: Any) -> Value:
        """A number or an array by row, as a value."""
        if isinstance(given, Value):
            return given
        values = np.atleast_1d(np.asarray(given, float))
        uniform = len(values) and (values == values[0]).all()
        return self._record(Step("given", values=values[:1] if uniform else values))

    def apply(self, operation: str, *operands: Any) -> Value:
        """One of the core's operations, by its name in the formula language."""
        values = [self.value(x) for x in operands]
        if simpler := self._simplified(operation, values):
            return simpler[0]
        if operation in _COMMUTING:
            operation, values = "multiply_add", self._fused(operation, *values)
        return self._record(Step(operation, tuple(x.step for x in values)))

    def _fused(self, operation: str, a: Value, b: Value) -> list[Value]:
        """The core has sums and products only as x·y + z, which does both in one pass."""
        zero = self.value(0.0)
        if operation == "*":
            return [a, b, zero]
        for product, other in (b, a), (a, b):
            step = self.steps[product.step]
            if step.operation == "multiply_add" and step.operands[2] == zero.step:
                return [*(Value(self, x) for x in step.operands[:2]), other]
        return [a, self.value(1.0), b]

    def _simplified(self, operation: str, values: Sequence[Value]) -> list[Value]:
        if len(values) != 2:
            return []
        (a, b), left, right = values, self._constant(values[0]), self._constant(values[1])
        neutral = {"+": 0, "-": 0, "*": 1, "/": 1, "^": 1}
        if right is not None and right == neutral.get(operation):
            return [a]
        if operation in _COMMUTING and left == neutral[operation]:
            return [b]
        if operation != "^":
            return []
        if right in (2, 3, 4):
            return [a * a if right == 2 else a * a * (a if right == 3 else a * a)]
        if right == 0.5:
            return [self.apply("sqrt", a)]
        base = self.steps[a.step].values
        if base is not None and (base > 0).all():
            return [self.apply("exp", b * np.log(base))]
        return []

    def _constant(self, value: Value) -> float | None:
        values = self.steps[value.step].values
        return float(values[0]) if values is not None and len(values) == 1 else None

    def _record(self, step: Step) -> Value:
        arrays = (_digest(step.values), _digest(step.places))
        key = step.operation, step.operands, step.number, step.splines, arrays
        if key not in self._known:
            self._known[key] = Value(self, len(self.steps))
            self.steps.append(step)
        return self._known[key]


def _digest(array: Any) -> bytes | None:
    return None if array is None else hashlib.sha256(np.ascontiguousarray(array).data).digest()
