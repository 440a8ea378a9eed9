"""A large smooth in B-spline coordinates, where its equations are banded.

Rotated to its penalty's eigenvectors it would be dense. Here the first margin's B-splines are the
levels of a part. The penalty leaves the polynomials free, and those are among the fixed effects, so
it is made proper by a ridge on as many corner coefficients. REML does not notice that; ML would.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._formula import MOST_PER_TENSOR, Smooth
from .._native import core
from .._records import (
    NAMES,
    SIZE,
    TEXT,
    Many,
    Record,
    Ref,
    Whole,
    require,
)
from ._margins import PRODUCT, Columns, Margin, Product, Splines
from ._part import Penalised, Sparse

_FEWEST_COEFFICIENTS = 400


def suits_band(term: Smooth) -> bool:
    """Higher differences lose too many digits in these coordinates."""
    plain = term.kind == "te" and not any(term.cyclic) and max(term.order) <= 2
    return plain and math.prod(term.k) >= _FEWEST_COEFFICIENTS


@dataclass(eq=False)
class Banded(Penalised):
    term: str
    margins: Sequence[Splines]
    orders: Sequence[int]
    multiplier: Product
    names: Sequence[str]

    def __post_init__(self) -> None:
        sizes = [margin.k for margin in self.margins]
        self.variances = Sparse(self.names, *_penalties(sizes, self.orders))

    @property
    def shape(self) -> tuple[int, int]:
        return self.margins[0].k, math.prod(margin.k for margin in self.margins[1:])

    @property
    def tensor(self) -> Sequence[Margin]:
        return [Columns([self.multiplier]), *self.margins]

    @property
    def tensor_shape(self) -> tuple[int, int]:
        return 1, math.prod(self.shape)


def _penalties(sizes: Sequence[int], orders: Sequence[int]) -> list[np.ndarray]:
    """The entries on and below the diagonal of each I ⊗ S ⊗ I, and the ridge with the first."""
    places = np.arange(math.prod(sizes)).reshape(sizes)
    corners = places[np.ix_(*([0, -1][:order] for order in orders))].ravel()
    entries = [(np.zeros(len(corners), int), corners, corners, np.ones(len(corners)))]
    for axis, (size, order) in enumerate(zip(sizes, orders, strict=True)):
        differences = core.differences(size, order, False)
        lower = np.tril(differences.T @ differences)
        i, j = np.nonzero(lower)
        lines = np.moveaxis(places, axis, -1).reshape(-1, size)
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
    require(size == math.prod(x.k for x in margins) <= MOST_PER_TENSOR, "it has the wrong size")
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
)
