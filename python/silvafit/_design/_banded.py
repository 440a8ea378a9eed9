"""A large smooth in B-spline coordinates, where its equations are banded.

Rotated to its penalty's eigenvectors it would be dense. Here the first margin's B-splines are the
levels of a part. The penalty leaves the polynomials free, and those are among the fixed effects, so
it is made proper by a ridge on as many corner coefficients. REML does not notice that, and
under ML the core is told those free directions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._formula import MOST_PER_TENSOR, Formula, Smooth
from .._native import core
from .._records import (
    NAMES,
    SIZE,
    TEXT,
    Many,
    Optional,
    Record,
    Ref,
    Whole,
    require,
)
from ._margins import PRODUCT, Columns, Margin, Product, Splines
from ._part import Penalised, Sparse
from ._rows import GROUPING, Grouping, Rows

_FEWEST_COEFFICIENTS = 400
# The free directions are held dense, at a cost in the square of this.
_MOST_LEVELS = 16


def suits_band(formula: Formula, rows: Rows, ml: bool, term: Smooth) -> bool:
    """Higher differences lose too many digits in these coordinates.

    The coordinates also decide how a slope is split between two terms that both have it. Under ML
    or by a factor, saved results have the rotated ones' split, so such a term stays rotated.
    """
    plain = term.kind == "te" and not any(term.cyclic) and max(term.order) <= 2
    if not plain or math.prod(term.k) < _FEWEST_COEFFICIENTS:
        return False
    if term.reference is not None or term.contrast or term.random or not term.shared:
        return False
    factors, numbers = rows.split(term.by)
    rivals = [x for x in formula.terms if x != term and not x.grouping]
    used = {name for rival in rivals for x in rival.predictors for name in x.columns}
    alone = not any(name in used for x in (*term.covariates, *numbers) for name in x.columns)
    few = not factors or len(rows.crossed(factors).levels) <= _MOST_LEVELS
    return few and (alone or not (ml or factors))


@dataclass(eq=False)
class Banded(Penalised):
    term: str
    margins: Sequence[Splines]
    orders: Sequence[int]
    multiplier: Product
    names: Sequence[str]
    grouping: Grouping | None = None

    def __post_init__(self) -> None:
        levels, sizes = self.tensor_shape[0], [margin.k for margin in self.margins]
        free = np.ones((1, 1))
        for margin, order in zip(self.margins, self.orders, strict=True):
            free = np.kron(free, np.linalg.qr(np.vander(np.arange(margin.k), order))[0])
        penalties, rows, columns, entries = _penalties(levels, sizes, self.orders)
        self.variances = Sparse(self.names, penalties, rows, columns, entries, free)

    @property
    def shape(self) -> tuple[int, int]:
        first, *others = (margin.k for margin in self.margins)
        return self.tensor_shape[0] * first, math.prod(others)

    @property
    def tensor(self) -> Sequence[Margin]:
        return [Columns([self.multiplier]), *self.margins]

    @property
    def tensor_shape(self) -> tuple[int, int]:
        return self.grouping.size if self.grouping else 1, math.prod(x.k for x in self.margins)


def _penalties(levels: int, sizes: Sequence[int], orders: Sequence[int]) -> list[np.ndarray]:
    """The entries on and below the diagonal of each I ⊗ S ⊗ I, and the ridge with the first."""
    places = np.arange(levels * math.prod(sizes)).reshape(levels, *sizes)
    corners = places[np.ix_(range(levels), *([0, -1][:order] for order in orders))].ravel()
    entries = [(np.zeros(len(corners), int), corners, corners, np.ones(len(corners)))]
    for axis, (size, order) in enumerate(zip(sizes, orders, strict=True)):
        differences = core.differences(size, order, False)
        lower = np.tril(differences.T @ differences)
        i, j = np.nonzero(lower)
        lines = np.moveaxis(places, axis + 1, -1).reshape(-1, size)
        values = np.tile(lower[i, j], len(lines))
        entries.append(
            (np.full(len(values), axis), lines[:, i].ravel(), lines[:, j].ravel(), values)
        )
    return [np.concatenate(column) for column in zip(*entries, strict=True)]


def _banded(size: int, **fields: Any) -> Banded:
    margins = fields["margins"]
    require(
        len(margins) == len(fields["orders"]) == len(fields["names"]) <= 3,
        "its margins are unequal",
    )
    levels = fields["grouping"].size if fields["grouping"] else 1
    width = math.prod(x.k for x in margins)
    require(size == levels * width and width <= MOST_PER_TENSOR, "it has the wrong size")
    require(levels <= _MOST_LEVELS, "it has too many levels")
    require(not any(x.cyclic for x in margins), "a cyclic margin has no band")
    return Banded(**fields)


Record(
    "banded_part",
    Banded,
    _banded,
    term=TEXT,
    size=(SIZE, lambda part: math.prod(part.shape)),
    margins=Many(Ref("splines"), 2),
    orders=Many(Whole(1, 2)),
    multiplier=PRODUCT,
    names=NAMES,
    grouping=Optional(GROUPING),
)
