"""Marginal means and slopes, as functionals of the coefficients.

Every part that is not random has the same numeric columns at each of its levels. So a marginal mean
is, part by part, the Kronecker product of weights on the levels and a mean of those columns.
"""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from .._arrays import Array, Floats
from .._formula import Expression, Fixed
from .._table import Factor, cross
from ._design import Design
from ._margins import Product, Variable
from ._rows import Grouping, Rows


class Marginals:
    """A vector of `means` has the numeric columns of the parts that are not random, in turn."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._parts = {n: part for n, part in enumerate(design.parts) if not part.random}
        self._groupings = {part.number: part.cells.groupings for part in design.fixed_parts} | {
            n: (part.grouping,) if part.grouping else () for n, part in design.penalised.items()
        }
        self.width = sum(part.tensor_shape[1] for part in self._parts.values())
        # The numeric variables of each fixed term, which its test takes the slope in.
        fixed = [term for term in design.terms if isinstance(term, Fixed)]
        self.slopes = list(dict.fromkeys([(), *(x for term in fixed for x in self._slopes(term))]))

    def numeric(self, term: Fixed) -> tuple[Expression, ...]:
        return tuple(x for x in term.variables if x not in self.design.factors)

    def _slopes(self, term: Fixed) -> list[tuple[Expression, ...]]:
        return list(itertools.product(*(x.model_columns for x in self.numeric(term))))

    def of_slopes(self, term: Fixed, row_means: Floats) -> Floats:
        """A term's `functionals` by its factors, with a last axis for the columns of its bases."""
        factors = [x for x in term.variables if x in self.design.factors]
        means = [row_means[self.slopes.index(x)] for x in self._slopes(term)]
        return np.stack([self.functionals(factors, x) for x in means], axis=-1)

    def sums(self, rows: Rows) -> Floats:
        """Over some rows, whatever their levels."""
        by_level = self.design.columns(rows, parts=list(self._parts)).level_sums()
        return np.concatenate(
            [
                by_level[n].T.reshape(-1, part.tensor_shape[1]).sum(axis=0)
                for n, part in self._parts.items()
            ]
        )

    def at_point(self, rows: Rows) -> Floats:
        """Of one row, which needs no factor."""
        for n in self._parts:
            for grouping in self._groupings[n]:
                rows.known[2][grouping.text] = np.zeros(1, np.int32)
        return self.sums(rows)

    def row_sums(self, rows: Rows) -> Floats:
        """For each of `slopes`, the sums of the columns' derivatives in those variables."""
        out = np.zeros((len(self.slopes), self.width))
        out[0] = self.sums(rows)
        products = [product for part in self.design.fixed_parts for product in part.products]
        for k, variables in enumerate(self.slopes[1:], start=1):
            out[k, : len(products)] = [_derivative(x, variables, rows).sum() for x in products]
        return out

    def functionals(self, factors: Sequence[Expression], means: Floats) -> Floats:
        """In the model's own coordinates, a column for each combination of these factors' levels,
        the last varying fastest. The other factors' levels have equal weights. A column is NaN if
        a smooth lacks a curve for one of its cells."""
        design, first = self.design, 0
        sizes = [design.factors[x].size for x in factors]
        cells = dict(zip(factors, _grid(sizes), strict=True))
        out = np.zeros((design.coordinates.size, math.prod(sizes)))
        for n, part in self._parts.items():
            of_part = means[first : (first := first + part.tensor_shape[1])]
            if not of_part.any():
                continue
            weights = np.ones((1, out.shape[1]))
            for grouping in self._groupings[n]:
                by_level = self._weights(grouping, cells, out.shape[1])
                weights = (by_level[:, None] * weights).reshape(-1, out.shape[1])
            if part.coding:
                weights = part.coding.dense().T @ weights
            block = weights[:, None] * of_part[:, None]
            out[design.coordinates.span(n)] = block.reshape(-1, out.shape[1])
        return out

    def _weights(self, grouping: Grouping, cells: Mapping[Expression, Array], count: int) -> Floats:
        """Levels × cells."""
        variables = [self.design.factors[x] for x in grouping.variables]
        codes = _grid([x.size for x in variables])
        matches, share = np.ones((codes.shape[1], count), bool), 1.0
        for x, of_x, known in zip(grouping.variables, codes, variables, strict=True):
            if x in cells:
                matches &= of_x[:, None] == cells[x]
            else:
                share /= known.size
        crossed = cross(
            [Factor(x, known.levels) for x, known in zip(codes, variables, strict=True)]
        )
        places = crossed.recode(grouping.levels)
        found = np.zeros((grouping.size, count), bool)
        found[places[places >= 0]] = matches[places >= 0]
        out = share * found
        out[:, matches[places < 0].any(axis=0)] = np.nan
        return out


def _grid(sizes: Sequence[int]) -> Array:
    return np.indices(sizes, np.int32).reshape(len(sizes), math.prod(sizes))


def _derivative(product: Product, variables: Sequence[Expression], rows: Rows) -> Floats:
    """A column that is not a plain product belongs to a smooth's curve, and is left to that."""
    wanted, rest = Counter(variables), [np.ones(rows.n)]
    for x in product:
        if not isinstance(x, Variable):
            return np.zeros(1)
        if wanted[x.expression]:
            wanted[x.expression] -= 1
        else:
            rest.append(x.values(rows))
    return np.zeros(1) if wanted.total() else reduce(np.multiply, rest)
