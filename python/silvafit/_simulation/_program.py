"""Arithmetic on values that differ by row and by draw, recorded and then run by the core."""

import hashlib
import math
import secrets
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._arrays import Floats, Positions
from .._native import core, thread_count

_COMMUTING = ("+", "*")
# The operations of the formula language that NumPy's functions of a Value stand for.
_UFUNCS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "^", "exp": "exp"}
_UFUNCS |= {"absolute": "abs", "maximum": "pmax"}
_LANES = 128
_VALUES_AT_ONCE = 1 << 20
_MOST_AT_ONCE = 1024


_MOST_DRAWS = 10_000_000


@dataclass(frozen=True)
class Normals:
    """The standard normals of one stream, in `count` draws from the `first`."""

    seed: int
    first: int
    count: int
    stream: int

    def __call__(self, rows: int) -> Floats:
        return core.standard_normals(self.seed, self.first, self.count, self.stream, rows)

    def correlated(
        self, solution: core.Solution, wanted: Positions, k: core.SparseRows | None = None
    ) -> Floats:
        """The wanted rows of x ~ N(0, C⁻¹), or of Kx."""
        return solution.draw(self.seed, self.first, self.count, self.stream, wanted, k).T


# Fills a table's entries × draws.
Filler = Callable[[Normals], Floats]


@dataclass(frozen=True)
class SharedDraws:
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
    """The steps of a simulation. A step that is asked for twice is recorded once.

    The first `pairs` rows and the next as many are the same trees at two dates, and `correlation`
    is that of a tree's two residuals.
    """

    def __init__(self, rows: int, pairs: int = 0, correlation: float = 0.0) -> None:
        self.rows, self._pairs, self._correlation = rows, pairs, correlation
        self.steps: list[Step] = []
        self.tables: dict[Hashable, SharedDraws] = {}
        self._known: dict[Hashable, Value] = {}
        self._streams: dict[Hashable, int] = {}

    @property
    def correlates(self) -> bool:
        """Whether some rows' residuals go together."""
        return bool(self._pairs and self._correlation)

    def stream(self, key: Hashable) -> int:
        """The number of the random stream that a key names."""
        return self._streams.setdefault(key, len(self._streams))

    def table(self, key: Hashable, size: int, fill: Filler, stream: Hashable = None) -> SharedDraws:
        """It is filled from its own normals, unless `stream` is the key of other ones."""
        if key not in self.tables:
            self.tables[key] = SharedDraws(len(self.tables), size, self.stream(stream or key), fill)
        return self.tables[key]

    def normal(self, key: Hashable, correlation: float | None = None) -> Any:
        """A standard normal for each row. A tree's two have this correlation, or its residuals'."""
        pairs, rho = self._pairs, self._correlation if correlation is None else correlation
        if not (pairs and rho):
            return self.normal_by_level(key, None)
        rows = np.arange(self.rows)
        later = (rows >= pairs) & (rows < 2 * pairs)
        first = self.normal_by_level(key, rows - pairs * later)
        if rho == 1:
            return first
        own = self.normal_by_level(key, None)
        return self.where(later, rho * first + math.sqrt(1 - rho**2) * own, own)

    def normal_by_level(self, key: Hashable, levels: Positions | None) -> Value:
        """A standard normal that the rows of a level share. By default each row is a level."""
        return self._record(Step("normal", number=self.stream(key), places=levels))

    def entry(self, table: SharedDraws, places: Positions | int) -> Value:
        """Each row's entry of a table, or zero where its place is negative."""
        return self._record(Step("entry", number=table.number, places=np.atleast_1d(places)))

    def surface(
        self,
        table: SharedDraws,
        places: Positions | int,
        margins: Sequence[tuple[core.BSplines, int, Any]],
    ) -> Value:
        """A tensor of B-splines whose coefficients start at each row's place in a table. A margin
        has its splines, their stride in the table, and the value at which they are taken."""
        if not margins:
            return self.entry(table, places)
        operands = tuple(self.value(x).step for _, _, x in margins)
        splines = tuple((basis, stride) for basis, stride, _ in margins)
        step = Step("surface", operands, table.number, None, np.atleast_1d(places), splines)
        return self._record(step)

    def response(self, key: Hashable, family: core.Family, eta: Any, dispersion: Any) -> Value:
        """A draw of a response. Two normals are its seed."""
        seed = self.normal((key, 0)) + self.normal((key, 1)) * 2.0**-26
        operands = tuple(self.value(x).step for x in (eta, dispersion, seed))
        return self._record(Step("response", operands, family.kind, np.array([family.shape])))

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


def check_draws(draws: Any, least: int) -> None:
    if isinstance(draws, bool) or not isinstance(draws, Integral) or int(draws) < least:
        raise ValueError(f"draws must be a whole number, {least} or more, not {draws!r}.")
    if int(draws) > _MOST_DRAWS:
        raise ValueError(f"draws must be at most {_MOST_DRAWS:,}, not {draws!r}.")


def checked_seed(seed: Any) -> int:
    """The seed, or a fresh one for None."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**64:
        raise ValueError(f"seed must be None or a whole number from 0 to 2^64 - 1, not {seed!r}.")
    return int(seed)


class Run:
    """A program with its outputs and a seed. Draw j depends on nothing but these and j."""

    def __init__(
        self, program: Program, outputs: Sequence[Any], seed: int, threads: int | None = None
    ) -> None:
        steps = [program.value(x).step for x in outputs]
        self._tables = list(program.tables.values())
        self._seed, self._threads = seed, thread_count(threads)
        self._core = core.Simulation(
            program.rows,
            [
                (x.operation, x.operands, x.number, x.values, x.places, x.splines)
                for x in program.steps
            ],
            [table.size for table in self._tables],
            steps,
        )

    def batches(self, draws: int, kept: int = 0) -> Iterator[range]:
        """Batches small enough to hold the tables, and `kept` more numbers, for each draw."""
        per_draw = kept + sum(table.size for table in self._tables)
        blocks = _VALUES_AT_ONCE // (_LANES * max(per_draw, 1))
        size = min(max(blocks, 1) * _LANES, _MOST_AT_ONCE)
        return (range(first, min(first + size, draws)) for first in range(0, draws, size))

    def values(self, batch: range, rows: range) -> Floats:
        """The first output: rows × draws."""
        tables = self._filled(batch)
        return self._core.values(
            self._seed, batch.start, len(batch), tables, rows.start, len(rows), self._threads
        )

    def sums(self, batch: range, weights: Floats, cells: Positions, count: int) -> Floats:
        """Weighted sums over the rows of each cell: outputs × cells × draws."""
        tables = self._filled(batch)
        return self._core.sums(
            self._seed, batch.start, len(batch), tables, weights, cells, count, self._threads
        )

    def _filled(self, batch: range) -> list[Floats]:
        draws = self._seed, batch.start, len(batch)
        return [table.fill(Normals(*draws, table.stream)) for table in self._tables]


def row_draws(
    program: Program, output: Any, draws: int, seed: int
) -> Iterator[tuple[slice, Floats]]:
    """All the draws, rows × draws, for a slice of the rows at a time."""
    run, step = Run(program, [output], seed), max(1, 8 * _VALUES_AT_ONCE // draws)
    for first in range(0, program.rows, step):
        rows = range(first, min(first + step, program.rows))
        values = np.empty((len(rows), draws))
        for batch in run.batches(draws):
            values[:, batch.start : batch.stop] = run.values(batch, rows)
        yield slice(rows.start, rows.stop), values
