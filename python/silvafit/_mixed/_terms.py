"""A mixed model's columns in a form that can be summed by group, and written into a simulation."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Codes, Floats, Positions
from .._design import Rows
from .._design._autoregressive import AutoregressivePart
from .._design._banded import Banded
from .._design._codings import Coding
from .._design._levelled import Levelled, Margins
from .._design._products import Columns, Curve, Product, Variable
from .._design._random import _Standardised
from .._design._splines import Splines
from .._engine import Block, Margin
from .._native import core
from .._simulation import Filler, Scene, Table, Value
from ._estimate import Estimate

_MOST_LEVELS_IN_GROUP = 32


@dataclass(frozen=True)
class Given:
    """A margin of one column that no drawn input changes."""

    values: Floats

    def margin(self, rows: Rows) -> Margin:
        return None, [self.values]


@dataclass(frozen=True)
class Term:
    """The row tensor of `margins` at each row's level, times (coding ⊗ basis), times the
    `shape` (levels, width) coefficients from `start` on. A row with a negative code has none."""

    start: int
    shape: tuple[int, int]
    margins: Sequence[Margins]
    codes: Codes | None
    basis: Floats | None = None
    coding: Coding | None = None

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + math.prod(self.shape))

    @property
    def raw_shape(self) -> tuple[int, int]:
        """Before the coding and the basis."""
        levels = len(self.coding.rows) if self.coding else self.shape[0]
        return levels, self.shape[1] if self.basis is None else len(self.basis)

    def block(self, part: int, rows: Rows) -> Block:
        link = core.Link(part, self.basis, self.coding.sparse if self.coding else None)
        return link, self.codes, [margin.margin(rows) for margin in self.margins]

    def loadings(self, rows: Rows) -> Floats:
        """Rows × width: each row's columns at its own level."""
        codes = None if self.codes is None else np.minimum(self.codes, 0)
        block = core.Link(0, self.basis, None), codes, [x.margin(rows) for x in self.margins]
        design = core.Design(core.Layout([(1, self.shape[1])]), rows.n, [block])
        return design.multiply(np.eye(self.shape[1]), 1)

    def sums(
        self, rows: Rows, chosen: Positions, weights: Floats, groups: Positions, count: int
    ) -> Floats:
        """Its coefficients × groups: the weighted sums of its columns over the `chosen` rows."""
        levels, width = self.raw_shape[0], self.shape[1]
        own = 0 if self.codes is None else self.codes[chosen]
        codes = np.where(own < 0, -1, groups * levels + own).astype(np.int32)
        sums = self._cell_sums(rows, chosen, weights, codes, count * levels, self.basis)
        sums = sums.reshape(count, levels, width)
        return (self.coding.dense().T @ sums if self.coding else sums).reshape(count, -1).T

    def summed_blocks(
        self,
        part: int,
        rows: Rows,
        chosen: Positions,
        weights: Floats,
        groups: Positions,
        count: int,
    ) -> list[Block] | None:
        """The same sums as blocks with a row for each group: one for its first level, one for its
        second, and so on. None if some group has too many levels for that to pay."""
        levels = self.raw_shape[0]
        own = np.zeros(len(chosen), np.int32) if self.codes is None else self.codes[chosen]
        known, cells = own >= 0, np.full(len(chosen), -1, np.int32)
        pairs, cells[known] = np.unique((groups * levels + own)[known], return_inverse=True)
        if not len(pairs):
            return []
        group, level = np.divmod(pairs, levels)
        rank = np.arange(len(pairs)) - np.searchsorted(group, group)
        if (depth := int(rank.max()) + 1) > _MOST_LEVELS_IN_GROUP:
            return None
        codes = np.full((depth, count), -1, np.int32)
        columns = np.zeros((depth, self.raw_shape[1], count))
        codes[rank, group] = level
        columns[rank, :, group] = self._cell_sums(rows, chosen, weights, cells, len(pairs), None)
        link = core.Link(part, self.basis, self.coding.sparse if self.coding else None)
        return [(link, x, [(None, list(values))]) for x, values in zip(codes, columns, strict=True)]

    def _cell_sums(
        self,
        rows: Rows,
        chosen: Positions,
        weights: Floats,
        cells: Codes,
        count: int,
        basis: Floats | None,
    ) -> Floats:
        margins: list[Margin] = [(None, [weights])]
        for splines, columns in (margin.margin(rows) for margin in self.margins):
            margins.append((splines, [None if x is None else x[chosen] for x in columns]))
        layout = core.Layout([(count, self.raw_shape[1] if basis is None else self.shape[1])])
        design = core.Design(layout, len(chosen), [(core.Link(0, basis, None), cells, margins)])
        return design.column_sums().reshape(count, -1)

    def raw(self, coefficients: Floats) -> Floats:
        """Draws of all the coefficients, as those of its raw columns."""
        own = coefficients[self.span].reshape(*self.shape, -1)
        if self.coding:
            own = np.tensordot(self.coding.dense(), own, 1)
        return (own if self.basis is None else self.basis @ own).reshape(-1, own.shape[-1])

    def drawn(self, scene: Scene, table: Table, first: int) -> Any:
        """Its value in a simulation, where a table has the `raw` coefficients from `first` on."""
        splines, plain, stride = [], [], 1
        for margin in reversed(self.margins):
            if isinstance(margin, Splines):
                splines.append((margin._core, stride, scene.evaluate(margin.covariate)))
                stride *= margin._core.columns
            else:
                columns = _drawn_columns(margin, scene)
                plain.append([(place * stride, x) for place, x in enumerate(columns)])
                stride *= len(columns)
        codes = np.zeros(1, np.intp) if self.codes is None else self.codes.astype(np.intp)
        total: Any = 0.0
        for choice in itertools.product(*plain):
            start = first + sum(offset for offset, _ in choice)
            places = np.where(codes < 0, -1, start + codes * stride)
            surface = scene.program.surface(table, places, splines)
            total = total + surface * math.prod(column for _, column in choice)
        return total


def fitted_terms(estimate: Estimate, rows: Rows) -> Iterator[Term]:
    """The terms of the model's own coefficients."""
    design = estimate.design
    starts = design.coordinates.starts
    for fixed in design.fixed_parts:
        margins, codes = [Columns(fixed.products)], fixed.cells.codes(rows)
        yield Term(starts[fixed.number], fixed.shape, margins, codes, None, fixed.coding)
    for number, part in design.penalised.items():
        start = starts[number]
        if part.random and not rows.random:
            continue
        if isinstance(part, Levelled):
            yield Term(start, part.shape, part.margins, part._codes(rows), part.basis, part.coding)
        elif isinstance(part, Banded):
            tensor: list[Margins] = [Columns([part.multiplier]), *part.margins]
            yield Term(start, (1, math.prod(part.shape)), tensor, None)
        else:
            assert isinstance(part, AutoregressivePart)
            bridge = part._bridge(rows, estimate.values[number][1])
            yield Term(start, part.shape, [Given(bridge.weight_before)], bridge.before)
            yield Term(start, part.shape, [Given(bridge.weight_after)], bridge.after)


def column_sums(
    terms: Sequence[Term],
    size: int,
    rows: Rows,
    chosen: Positions,
    weights: Floats,
    groups: Positions,
    count: int,
) -> Floats:
    """All `size` coefficients × groups."""
    sums = np.zeros((size, count))
    for term in terms:
        sums[term.span] += term.sums(rows, chosen, weights, groups, count)
    return sums


def drawn_sum(
    scene: Scene,
    key: Hashable,
    terms: Sequence[Term],
    coefficients: Filler,
    stream: Hashable = None,
) -> Any:
    """The sum of some terms in a simulation, given what draws their coefficients."""
    if not terms:
        return 0.0
    firsts = [0, *itertools.accumulate(math.prod(term.raw_shape) for term in terms)]

    def fill(normals: Any) -> Floats:
        draws = coefficients(normals)
        return np.concatenate([term.raw(draws) for term in terms])

    table = scene.program.table(key, firsts[-1], fill, stream)
    return sum(term.drawn(scene, table, first) for term, first in zip(terms, firsts, strict=False))


def _drawn_columns(margin: Margins, scene: Scene) -> list[Any]:
    if isinstance(margin, Given):
        return [margin.values]
    assert isinstance(margin, Columns | _Standardised)
    columns = [_drawn_product(product, scene) for product in margin.products]
    if isinstance(margin, Columns):
        return columns
    shifts = zip(columns, margin.centres, margin.scales, strict=True)
    return [(x - centre) * (1 / scale) for x, centre, scale in shifts]


def _drawn_product(product: Product, scene: Scene) -> Any:
    value: Any = 1.0
    for simple in product:
        if isinstance(simple, Variable):
            value = value * (scene.evaluate(simple.expression) - simple.centre)
        elif isinstance(simple, Curve):
            value = value * _drawn_curve(simple, scene)
        else:
            value = value * simple.values(Rows(scene.source))
    return value


def _drawn_curve(curve: Curve, scene: Scene) -> Any:
    x = scene.evaluate(curve.splines.covariate)
    if not isinstance(x, Value):
        return curve.values(Rows(scene.source))
    entries = curve.splines.unwrapped(curve.coefficients)[:, None]
    table = scene.program.table(
        id(curve), len(entries), lambda normals: entries * np.ones(normals(0).shape[1])
    )
    return scene.program.surface(table, 0, [(curve.splines._core, 1, x)])
