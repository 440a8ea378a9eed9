"""Records of a design's penalised parts, and of their priors."""

import math
from typing import Any

import numpy as np

from .._arrays import Floats, Positions
from .._formula import MOST_PER_TENSOR, Expression
from .._records import (
    EXPRESSION,
    FLAG,
    INDICES,
    MATRIX,
    NAMES,
    SIZE,
    TEXT,
    VECTOR,
    Many,
    Maybe,
    Pairs,
    Record,
    Ref,
    Whole,
    all_below,
    require,
)
from ._autoregressive import AutoregressivePart, Stationary
from ._banded import Banded
from ._codings import Coding
from ._column_records import GROUPING, PRODUCT, SPLINES
from ._levelled import Levelled
from ._part import Independent, Penalised, Sparse
from ._products import Product
from ._random import Correlated
from ._rows import Grouping
from ._splines import Splines

PENALISED = Ref("levelled_part", "banded_part", "ar1_part")
CODING = Maybe(Ref("coding"))


def check_values(part: Penalised, values: Floats, edf: Floats) -> None:
    """That these can be the fitted values of the part's prior."""
    prior, count = part.variances, len(part.variances.names)
    if isinstance(prior, Stationary):
        require(len(values) == 2 and values[0] >= 0 and abs(values[1]) < 1, "no ar1 process")
    elif isinstance(prior, Correlated):
        require(len(values) == count**2, "a covariance matrix has the wrong size")
    else:
        require(len(values) == count and values.min() >= 0, "the variances do not suit their part")
    require(len(edf) >= count, "a variance has no effective dimension")


def _diagonal(table: Floats, names: tuple[str, ...], shared: bool) -> Independent:
    require(table.size and table.min() >= 0, "a penalty is empty or negative")
    return Independent(table, names, shared)


def _sparse(
    names: tuple[str, ...],
    penalties: Positions,
    rows: Positions,
    columns: Positions,
    entries: Floats,
) -> Sparse:
    require(len(penalties) == len(rows) == len(columns) == len(entries) > 0, "unequal sizes")
    require(all_below(penalties, len(names)), "an entry has no variance")
    require(((columns >= 0) & (columns <= rows)).all(), "an entry is not in the lower triangle")
    return Sparse(names, penalties, rows, columns, entries)


def _correlated(names: tuple[str, ...], to_effects: Floats) -> Correlated:
    require(to_effects.shape == (len(names), len(names)), "unequal sizes")
    return Correlated(names, to_effects)


def _levelled(
    margins: tuple[Any, ...],
    width: int,
    prior: Any,
    basis: Floats | None,
    grouping: Grouping | None,
    coding: Coding | None,
    effects: dict[str, Floats],
    term: str,
    random: bool,
) -> Levelled:
    raw = math.prod(x.width for x in margins)
    shape = (width, width) if basis is None else basis.shape
    require(shape == (raw, width), "its basis does not suit its margins")
    require(not coding or (grouping and len(coding.rows) == grouping.size), "unequal levels")
    require(not random or (grouping and not coding), "a random part needs plain levels")
    require(not random or not isinstance(prior, Sparse), "a new level would have no prior")
    require(all(len(x) == width for x in effects.values()), "an effect has the wrong size")
    part = Levelled(term, margins, width, prior, basis, grouping, coding, random, effects)
    require(_suits(prior, *part.shape), "its prior has the wrong size")
    return part


def _suits(prior: Any, levels: int, width: int) -> bool:
    if isinstance(prior, Sparse):
        return int(prior.rows.max()) + 1 == levels * width
    if isinstance(prior, Correlated):
        return len(prior.names) == width
    rows, penalties = prior.table.shape
    return bool(rows == width and len(prior.names) == penalties * (1 if prior.shared else levels))


def _banded(
    term: str,
    size: int,
    margins: tuple[Splines, ...],
    orders: tuple[int, ...],
    multiplier: Product,
    names: tuple[str, ...],
) -> Banded:
    require(len(margins) == len(orders) == len(names) <= 3, "its margins are unequal")
    require(size == math.prod(x.k for x in margins) <= MOST_PER_TENSOR, "it has the wrong size")
    require(not any(x.cyclic for x in margins), "a cyclic margin has no band")
    return Banded(term, margins, orders, multiplier, names)


def _autoregressive(
    term: str, time: Expression, grouping: Grouping | None, series: Positions, times: Floats
) -> AutoregressivePart:
    require(len(series) == len(times) > 1, "unequal sizes")
    require(all_below(series, grouping.size if grouping else 1), "no such series")
    require(((times == np.floor(times)) & (np.abs(times) <= 1e14)).all(), "a time is not whole")
    later = (np.diff(series) > 0) | ((np.diff(series) == 0) & (np.diff(times) > 0))
    require(later.all(), "the times are out of order")
    return AutoregressivePart(term, time, series, times, grouping)


Record(
    "diagonal_prior",
    Independent,
    _diagonal,
    table=(MATRIX, "table"),
    names=(NAMES, "names"),
    shared=(FLAG, "shared"),
)
Record(
    "sparse_prior",
    Sparse,
    _sparse,
    names=(NAMES, "names"),
    penalties=(INDICES, "penalties"),
    rows=(INDICES, "rows"),
    columns=(INDICES, "columns"),
    entries=(VECTOR, "entries"),
)
Record(
    "correlated_prior",
    Correlated,
    _correlated,
    names=(NAMES, "names"),
    to_effects=(MATRIX, "to_effects"),
)
Record(
    "levelled_part",
    Levelled,
    _levelled,
    term=(TEXT, "term"),
    margins=(Many(Ref("splines", "columns", "standardised_columns"), 1), "margins"),
    width=(Whole(1), "width"),
    prior=(Ref("diagonal_prior", "sparse_prior", "correlated_prior"), "variances"),
    basis=(Maybe(MATRIX), "basis"),
    grouping=(Maybe(GROUPING), "grouping"),
    coding=(CODING, "coding"),
    random=(FLAG, "random"),
    effects=(Pairs(TEXT, VECTOR), "named_effects"),
)
Record(
    "banded_part",
    Banded,
    _banded,
    term=(TEXT, "term"),
    size=(SIZE, lambda part: math.prod(part.shape)),
    margins=(Many(SPLINES, 2), "margins"),
    orders=(Many(Whole(1, 2)), "orders"),
    multiplier=(PRODUCT, "multiplier"),
    names=(NAMES, "names"),
)
Record(
    "ar1_part",
    AutoregressivePart,
    _autoregressive,
    term=(TEXT, "term"),
    time=(EXPRESSION, "time"),
    grouping=(Maybe(GROUPING), "grouping"),
    series=(INDICES, "series"),
    times=(VECTOR, "times"),
)
