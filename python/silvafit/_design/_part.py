"""What every part of a model offers, and the kinds of part and of variance that most share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array, Codes, Flags, Floats
from .._native import core
from .._records import (
    FLAG,
    INDICES,
    MATRIX,
    NAMES,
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
from ._codings import CODING, Coding
from ._margins import Margin
from ._rows import GROUPING, Grouping, Rows

Pair = tuple[str, str]


@dataclass
class Report:
    """Variance ratios, correlations and effective dimensions, by the names that users see."""

    ratios: dict[str, float] = field(default_factory=dict)
    correlations: dict[str | Pair, float] = field(default_factory=dict)
    edf: dict[str, float] = field(default_factory=dict)

    def relative_to(self, residual: float) -> "Report":
        """The same variances over another residual variance."""
        ratios = {name: ratio / residual for name, ratio in self.ratios.items()}
        return Report(ratios, self.correlations, self.edf)


class VarianceStructure(ABC):
    """Translates between a prior's values in the core and a report."""

    names: Sequence[str]

    @abstractmethod
    def prior(self) -> core.Prior: ...

    def report(self, values: Floats, edf: Floats, into: Report) -> None:
        into.ratios.update(zip(self.names, values.tolist(), strict=True))
        into.edf.update(zip(self.names, edf.tolist(), strict=True))

    def values(self, held: Report) -> Floats:
        return np.array([held.ratios[name] for name in self.names])

    def check_values(self, values: Floats) -> None:
        """That these can be its fitted values."""
        sound = len(values) == len(self.names) and values.min() >= 0
        require(sound, "the variances do not suit their part")

    def suits(self, levels: int, width: int, random: bool) -> bool:
        """Whether it can be the prior of such a part."""
        return len(self.names) == width

    def new_level(self, values: Floats) -> Floats:
        """A square root of G for the coefficients of a level that was not fitted."""
        raise NotImplementedError

    def precision(self, values: Floats, levels: int) -> Floats:
        """Q as a dense matrix, with infinity on the diagonal where a coefficient is held at 0."""
        raise NotImplementedError


@dataclass(frozen=True)
class Diagonal(VarianceStructure):
    """Coefficient i has precision Σⱼ table[i, j] / γⱼ, with one γ or one set of them a level."""

    table: Floats
    names: Sequence[str]
    shared: bool = True

    def prior(self) -> core.Prior:
        return core.diagonal_prior(self.table, self.shared)

    def check(self) -> None:
        require(self.table.size and self.table.min() >= 0, "a penalty is empty or negative")

    def suits(self, levels: int, width: int, random: bool) -> bool:
        rows, penalties = self.table.shape
        return bool(rows == width and len(self.names) == penalties * (1 if self.shared else levels))

    def new_level(self, values: Floats) -> Floats:
        typical = values.reshape(-1, self.table.shape[1]).mean(axis=0)
        return np.diag(1 / np.sqrt(self._diagonal(typical)))

    def precision(self, values: Floats, levels: int) -> Floats:
        sets = np.broadcast_to(
            values.reshape(-1, self.table.shape[1]), (levels, self.table.shape[1])
        )
        return np.diag(np.concatenate([self._diagonal(ratios) for ratios in sets]))

    def _diagonal(self, ratios: Floats) -> Floats:
        diagonal: Floats = self.table[:, ratios > 0] @ (1 / ratios[ratios > 0])
        diagonal[self.table[:, ratios == 0].any(axis=1)] = np.inf
        return diagonal


@dataclass(frozen=True)
class Sparse(VarianceStructure):
    """Q = Σⱼ Sⱼ / γⱼ, from the penalties' entries on and below the diagonal."""

    names: Sequence[str]
    penalties: Array
    rows: Array
    columns: Array
    entries: Floats
    free: Floats | None = None  # The core's `free_directions` of one level.

    def prior(self) -> core.Prior:
        free = self.free
        if free is not None:
            free = np.kron(np.eye((self.rows.max() + 1) // len(free)), free).astype(float)
        return core.penalty_prior(
            len(self.names), self.penalties, self.rows, self.columns, self.entries, free
        )

    def check(self) -> None:
        rows, columns = self.rows, self.columns
        require(
            len(self.penalties) == len(rows) == len(columns) == len(self.entries) > 0,
            "unequal sizes",
        )
        require(all_below(self.penalties, len(self.names)), "an entry has no variance")
        require(((columns >= 0) & (columns <= rows)).all(), "an entry is not in the lower triangle")

    def suits(self, levels: int, width: int, random: bool) -> bool:
        """A new level would have no prior."""
        return not random and int(self.rows.max()) + 1 == levels * width

    def precision(self, values: Floats, levels: int) -> Floats:
        size = int(self.rows.max()) + 1
        if not values.any():
            return np.diag(np.full(size, np.inf))
        lower, ratios = np.zeros((size, size)), np.maximum(values, 1e-9 * values.max())
        np.add.at(lower, (self.rows, self.columns), self.entries / ratios[self.penalties])
        return lower + np.tril(lower, -1).T


class Part:
    """A run of coefficients, `shape` (levels, width), whose columns are the row tensor of `tensor`
    times `basis`, at each row's level through `coding`. The core evaluates them from its record."""

    coding: Coding | None = None
    basis: Floats | None = None
    # Whether a level that was not fitted has an unknown effect, and is no fault.
    random: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        raise NotImplementedError

    @property
    def tensor(self) -> Sequence[Margin]:
        return ()

    @property
    def tensor_shape(self) -> tuple[int, int]:
        """Its shape where the levels are only those of its rows."""
        return self.shape


class Penalised(Part):
    """A part with a prior, which belongs to `term`."""

    term: str
    variances: VarianceStructure
    grouping: Grouping | None = None

    def sharing(
        self, rows: Rows, unknown: Flags, values: Floats, sides: Sequence[Codes | None]
    ) -> tuple[Codes, Floats | None]:
        """Numbers the rows that are `unknown` by the effect that they share, and gives each
        effect's correlation with the one before if they have any. `values` are those of its prior,
        and `sides` the fitted levels at which the core places each row."""
        return renumbered(self._labels(rows), unknown), None

    def _labels(self, rows: Rows) -> Codes:
        """Rows that do not name their level are taken to share one, which is the cautious
        reading."""
        variables = self.grouping.variables if self.grouping else ()
        if not variables or not rows.has(variables):
            return np.zeros(rows.n, np.int32)
        return rows.crossed(variables).codes

    def effects(self) -> Mapping[str, Floats]:
        """The random effects that `ranef` reports, each a combination of a level's coefficients."""
        return {}

    def level_columns(self) -> Mapping[str, Sequence[object]]:
        """The columns that name its levels in `ranef`."""
        return {}


def renumbered(labels: Array, chosen: Flags) -> Codes:
    codes = np.full(len(chosen), -1, np.int32)
    codes[chosen] = np.unique(labels[chosen], return_inverse=True)[1]
    return codes


Record("diagonal_prior", Diagonal, table=MATRIX, names=NAMES, shared=FLAG)
Record(
    "sparse_prior",
    Sparse,
    names=NAMES,
    penalties=INDICES,
    rows=INDICES,
    columns=INDICES,
    entries=VECTOR,
)


@dataclass(eq=False)
class Levelled(Penalised):
    """The row tensor of `margins` times `basis`, at each level of `grouping` through `coding`."""

    term: str
    margins: Sequence[Margin]
    width: int
    variances: VarianceStructure
    basis: Floats | None = None
    grouping: Grouping | None = None
    coding: Coding | None = None
    random: bool = False
    named_effects: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        levels = self.coding.width if self.coding else self.grouping.size if self.grouping else 1
        return levels, self.width

    @property
    def tensor(self) -> Sequence[Margin]:
        return self.margins

    def effects(self) -> Mapping[str, Floats]:
        return self.named_effects

    def level_columns(self) -> Mapping[str, Sequence[object]]:
        return {"level": self.grouping.levels} if self.grouping else {}

    def check(self) -> None:
        width, grouping, coding = self.width, self.grouping, self.coding
        shape = (width, width) if self.basis is None else self.basis.shape
        raw = math.prod(x.width for x in self.margins)
        require(shape == (raw, width), "its basis does not suit its margins")
        require(not coding or (grouping and len(coding.rows) == grouping.size), "unequal levels")
        require(not self.random or (grouping and not coding), "a random part needs plain levels")
        require(
            all(len(x) == width for x in self.effects().values()), "an effect has the wrong size"
        )
        require(self.variances.suits(*self.shape, self.random), "its prior does not suit it")


Record(
    "levelled_part",
    Levelled,
    term=TEXT,
    margins=Many(Ref("splines", "columns", "standardised_columns"), 1),
    width=Whole(1),
    prior=(Ref("diagonal_prior", "sparse_prior", "correlated_prior"), "variances"),
    basis=Maybe(MATRIX),
    grouping=Maybe(GROUPING),
    coding=CODING,
    random=FLAG,
    effects=(Pairs(TEXT, VECTOR), "named_effects"),
)
