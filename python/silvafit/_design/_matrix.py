"""Some parts side by side: their columns at any rows, which the core evaluates, and in a
simulation."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Codes, Floats, Positions
from .._engine import Coordinates
from .._formula import explained
from .._native import WithCore, core
from .._simulation import Normals, SharedDraws, Simulator
from ._codings import Coding
from ._margins import Margin, Splines
from ._part import Part, Penalised
from ._rows import Rows


@dataclass(frozen=True)
class DrawnPart:
    """The row tensor of `margins` at each row's level, times its weight, times (coding ⊗ basis),
    times the `shape` (levels, width) coefficients from `start` on. A negative code has none."""

    start: int
    shape: tuple[int, int]
    margins: Sequence[Margin]
    codes: Codes | None
    weights: Floats | None = None
    basis: Floats | None = None
    coding: Coding | None = None

    @cached_property
    def levels(self) -> Positions:
        """Those that are drawn, before the coding: the rows' own, and at least one."""
        return np.unique(np.maximum([0] if self.codes is None else self.codes, 0)).astype(np.intp)

    @cached_property
    def _curves(self) -> tuple[Positions, Floats | None]:
        """The levels of coefficients that `levels` are made of, and the weights of those."""
        return self.coding.of_levels(self.levels) if self.coding else (self.levels, None)

    @property
    def coefficients(self) -> Positions:
        width = self.shape[1]
        return (self.start + width * self._curves[0][:, None] + np.arange(width)).ravel()

    @property
    def raw_size(self) -> int:
        """Before the coding and the basis."""
        return len(self.levels) * (self.shape[1] if self.basis is None else len(self.basis))

    def raw(self, draws: Floats) -> Floats:
        """Draws of its `coefficients`, as those of its raw columns."""
        block = draws.reshape(-1, self.shape[1], draws.shape[1])
        if (weights := self._curves[1]) is not None:
            block = np.tensordot(weights, block, 1)
        return (block if self.basis is None else self.basis @ block).reshape(-1, block.shape[-1])

    def drawn(self, simulator: Simulator, table: SharedDraws, first: int) -> Any:
        """Its value, where a table has the `raw` coefficients from `first` on."""
        splines, plain, stride = [], [], 1
        for margin in reversed(self.margins):
            if isinstance(margin, Splines):
                splines.append(margin.drawn(simulator, stride))
            else:
                plain.append([(j * stride, x) for j, x in enumerate(margin.drawn(simulator))])
            stride *= margin.width
        codes = np.zeros(1, np.intp) if self.codes is None else self.codes.astype(np.intp)
        offsets = np.searchsorted(self.levels, codes) * stride
        total: Any = 0.0
        for choice in itertools.product(*plain):
            start = first + sum(offset for offset, _ in choice)
            places = np.where(codes < 0, -1, start + offsets)
            surface = simulator.program.surface(table, places, splines)
            total = total + surface * math.prod(column for _, column in choice)
        return total if self.weights is None else total * self.weights


def drawn_sum(
    simulator: Simulator,
    key: Hashable,
    parts: Sequence[DrawnPart],
    coefficients: Callable[[Normals, Positions], Floats],
    stream: Hashable = None,
) -> Any:
    """The sum of some parts, given what draws any of their coefficients. Only those that the
    rows use are asked for."""
    if not parts:
        return 0.0
    firsts = [0, *itertools.accumulate(part.raw_size for part in parts)]
    wanted = [part.coefficients for part in parts]
    ends = np.cumsum([len(x) for x in wanted])

    def fill(normals: Normals) -> Floats:
        draws = np.split(coefficients(normals, np.concatenate(wanted)), ends[:-1])
        return np.concatenate([part.raw(x) for part, x in zip(parts, draws, strict=True)])

    table = simulator.program.table(key, firsts[-1], fill, stream)
    return sum(
        part.drawn(simulator, table, first) for part, first in zip(parts, firsts, strict=False)
    )


class ModelMatrix(WithCore):
    """In its methods `values` are those of each part's prior, or None while they are fitted."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = list(parts)
        self.coordinates = Coordinates([part.shape for part in parts])

    @cached_property
    def _core(self) -> core.Terms:
        return core.Terms(self)

    def columns(
        self,
        rows: Rows,
        values: Sequence[Floats] | None = None,
        parts: Sequence[int] | None = None,
        owner: str | None = None,
        threads: int = 1,
    ) -> core.Design:
        """All, or those of some `parts`; with an `owner`, of the fixed ones only that term's."""
        with _explaining(rows):
            return self._core.design(rows.known, self._known(rows, parts), values, owner, threads)

    def places(
        self, number: int, rows: Rows, values: Floats
    ) -> list[tuple[Codes | None, Floats | None]]:
        """Each row's level in a part, and its weight there; for a time, the two beside it."""
        with _explaining(rows):
            return self._core.places(rows.known, number, values)

    def unknown_loadings(self, number: int, rows: Rows, values: Floats, root: Floats) -> Floats:
        """Rows × standard normal effects: what no fitted coefficient of a random part says of each
        row, given a root of a new level's covariance. It has no columns if that is nothing."""
        with _explaining(rows):
            return self._core.unknown_loadings(
                rows.known, number, values, root, self._has_levels(rows, number)
            ).T

    def drawn_parts(self, rows: Rows, values: Sequence[Floats]) -> list[DrawnPart]:
        """The same columns, to be written into a simulation."""
        found = []
        for number in self._known(rows, None):
            part, start = self.parts[number], self.coordinates.starts[number]
            found += [
                DrawnPart(start, part.tensor_shape, part.tensor, *place, part.basis, part.coding)
                for place in self.places(number, rows, values[number])
            ]
        return found

    def _known(self, rows: Rows, parts: Sequence[int] | None) -> list[int]:
        numbers = range(len(self.parts)) if parts is None else parts
        return [n for n in numbers if self._has_levels(rows, n)]

    def _has_levels(self, rows: Rows, number: int) -> bool:
        part = self.parts[number]
        return not (isinstance(part, Penalised) and part.random) or rows.knows(part.term)


@contextmanager
def _explaining(rows: Rows) -> Iterator[None]:
    try:
        yield
    except core.Fault as fault:
        raise explained(fault, rows.source) from None
