"""Work out a fit's memory from the shapes of its terms, before any of it is allocated.

The equations hold a tile for each two terms and each pair of their levels that share a row. What
the factor fills in between crossed terms depends on its ordering, so the core checks that.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

from .._errors import DataError
from .._formula import Expression, Fixed, Random, Smooth, Term
from .._memory import FEW_BYTES, allowance
from ._fixed import _MOST_COLUMNS
from ._rows import Rows
from ._smooth import with_common_curves

# From measured peaks: the raw sums, the cross-products, the factor and its selected inverse each
# hold an entry; a basis and the fixed effects' Gram matrix are each held about three times.
_PER_ENTRY, _PER_TILE, _PER_DENSE_ENTRY = 32, 100, 24

Factors = tuple[Expression, ...]


class Shape(NamedTuple):
    """`width` coefficients at each of the `levels` of `factors`, `fixed` of them unpenalised."""

    term: Term
    factors: Factors
    levels: int
    width: int
    fixed: int


def check_memory(terms: Iterable[Term], rows: Rows, groups: int = 1) -> None:
    """Refuse a model that is too large. `groups` is the number of residual variances."""
    shapes = shapes_of(terms, rows)

    def possible(a: Shape, b: Shape) -> int:
        return min(a.levels * b.levels, rows.count)

    def occurring(a: Shape, b: Shape) -> int:
        return len(rows.crossed(tuple(dict.fromkeys(a.factors + b.factors))).levels)

    bound = sum(size for _, size in costs(shapes, possible, groups, rows.count))
    if bound <= FEW_BYTES or bound <= (allowed := allowance()):
        return
    spent: Counter[Term] = Counter()
    total = 0
    for term, size in costs(shapes, occurring, groups, rows.count):
        spent[term] += size
        total += size
        if total > allowed:
            raise _too_large(spent.most_common(1)[0][0], total, allowed, groups)


def shapes_of(terms: Iterable[Term], rows: Rows) -> list[Shape]:
    return [_shape(term, rows) for term in with_common_curves(terms, rows)]


def _shape(term: Term, rows: Rows) -> Shape:
    factors, width, fixed = _layout(term, rows)
    levels = len(rows.crossed(factors).levels) if factors else 1
    return Shape(term, factors, levels, width, fixed)


def _layout(term: Term, rows: Rows) -> tuple[Factors, int, int]:
    if isinstance(term, Fixed):
        width = math.prod(len(x.model_columns) for x in term.variables)
        return rows.split(term.variables)[0], width, width
    if isinstance(term, Random):
        slopes = (x.levels * x.width for x in shapes_of(term.slopes, rows))
        return term.group, term.intercept + sum(slopes), 0
    if not isinstance(term, Smooth):
        return term.grouping, 1, 0
    width = math.prod(term.ki) + (sum(term.k) + sum(term.ki)) * (term.kind == "psanova")
    return rows.split(term.by)[0], width, 0 if term.random else math.prod(term.order)


def costs(
    shapes: Sequence[Shape], pairs: Callable[[Shape, Shape], int], groups: int, rows: int
) -> Iterator[tuple[Term, int]]:
    """Bytes, each with the term to blame. `pairs` counts the tiles between two crossed terms."""
    largest = sorted(shapes, key=lambda shape: -shape.levels * shape.width**2)
    for shape in largest:
        yield shape.term, _PER_DENSE_ENTRY * shape.width**2
    # More fixed columns than the limit are refused before their Gram matrix exists.
    if columns := min(sum(shape.levels * shape.fixed for shape in shapes), _MOST_COLUMNS):
        yield max(shapes, key=lambda s: s.levels * s.fixed).term, _PER_DENSE_ENTRY * columns**2
    for a, b in combinations_with_replacement(_merged(largest), 2):
        tiles = pairs(a, b) if a is not b and a.factors and b.factors else max(a.levels, b.levels)
        tiles = min(tiles * groups, rows)
        wider = a if a.width >= b.width else b
        yield wider.term, tiles * (_PER_TILE + _PER_ENTRY * a.width * b.width)


def _merged(shapes: Sequence[Shape]) -> list[Shape]:
    """Terms with the same factors as one wider term, named after the first."""
    merged: dict[Factors, Shape] = {}
    for shape in shapes:
        first = merged.get(shape.factors)
        merged[shape.factors] = first._replace(width=first.width + shape.width) if first else shape
    return list(merged.values())


def _too_large(term: Term, total: int, allowed: float, groups: int) -> DataError:
    cure = "a smaller k, fewer smooths" if isinstance(term, Smooth) else "fewer terms"
    levels = "fewer levels or residual groups" if groups > 1 else "fewer levels"
    return DataError(
        f"the fit would take over {total / 1e9:,.1f} GB of memory, and the limit here is "
        f"{allowed / 1e9:.1f} GB. Shrink {term.label}, the largest term: use {cure} or {levels}."
    )
