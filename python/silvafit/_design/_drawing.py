"""A linear model's parts in a simulation, where both coefficients and inputs may be drawn."""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Codes, Floats
from .._simulation import Filler, Scene, Table
from ._codings import Coding
from ._products import Margin
from ._splines import Splines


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

    @property
    def raw_size(self) -> int:
        """Before the coding and the basis."""
        levels = len(self.coding.rows) if self.coding else self.shape[0]
        return levels * (self.shape[1] if self.basis is None else len(self.basis))

    def raw(self, coefficients: Floats) -> Floats:
        """Draws of all the coefficients, as those of its raw columns."""
        own = coefficients[self.start :][: math.prod(self.shape)].reshape(*self.shape, -1)
        if self.coding:
            own = np.tensordot(self.coding.dense(), own, 1)
        return (own if self.basis is None else self.basis @ own).reshape(-1, own.shape[-1])

    def drawn(self, scene: Scene, table: Table, first: int) -> Any:
        """Its value, where a table has the `raw` coefficients from `first` on."""
        splines, plain, stride = [], [], 1
        for margin in reversed(self.margins):
            if isinstance(margin, Splines):
                splines.append(margin.drawn(scene, stride))
            else:
                plain.append([(j * stride, x) for j, x in enumerate(margin.drawn(scene))])
            stride *= margin.width
        codes = np.zeros(1, np.intp) if self.codes is None else self.codes.astype(np.intp)
        total: Any = 0.0
        for choice in itertools.product(*plain):
            start = first + sum(offset for offset, _ in choice)
            places = np.where(codes < 0, -1, start + codes * stride)
            surface = scene.program.surface(table, places, splines)
            total = total + surface * math.prod(column for _, column in choice)
        return total if self.weights is None else total * self.weights


def drawn_sum(
    scene: Scene,
    key: Hashable,
    parts: Sequence[DrawnPart],
    coefficients: Filler,
    stream: Hashable = None,
) -> Any:
    """The sum of some parts, given what draws their coefficients."""
    if not parts:
        return 0.0
    firsts = [0, *itertools.accumulate(part.raw_size for part in parts)]

    def fill(normals: Any) -> Floats:
        draws = coefficients(normals)
        return np.concatenate([part.raw(draws) for part in parts])

    table = scene.program.table(key, firsts[-1], fill, stream)
    return sum(part.drawn(scene, table, first) for part, first in zip(parts, firsts, strict=False))
