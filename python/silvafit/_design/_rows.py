"""The rows at which a design is evaluated, and the coding of their factors."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, Codes, Floats
from .._formula import (
    Column,
    Expression,
    RandomTerms,
    chosen_terms,
    factor,
    is_factor,
    numbers,
    unseen,
)
from .._records import NAMES, VARIABLES, Record, Ref
from .._table import UNSEEN, Factor, Source, cross, warn_of_lookalikes, warn_of_near_misses

_POINTS = {1: 100, 2: 30, 3: 10}


class Rows:
    """Complete rows of a table. With `random=False` no level of a random term counts as known, and
    with some terms' names only theirs do.

    A design may learn from `n` rows that stand for `count`: they have every level and range, and
    any sum over rows goes through `total`.
    """

    # Counts have none of their own, so each of their rows may have a random effect.
    have_residuals = True

    def __init__(self, source: Source, *, random: RandomTerms = True) -> None:
        self.source = source
        self.n = self.count = source.n
        self.random = random
        self._inspected: set[Expression] = set()
        self._values: dict[str, Floats] = {}
        self._codes: dict[str, Codes] = {}

    @property
    def known(self) -> tuple[Source, dict[str, Floats], dict[str, Codes]]:
        """For the core, which then need not evaluate or code again what was learnt here."""
        return self.source, self._values, self._codes

    def knows(self, term: str) -> bool:
        """Whether the levels of this random term count."""
        return bool(chosen_terms(self.random, [term]))

    def numbers(self, expression: Expression) -> Floats:
        values = self._values[expression.text] = numbers(expression, self.source)
        return values

    def has(self, variables: Sequence[Expression]) -> bool:
        return all(name in self.source for x in variables for name in x.columns)

    def factor(self, expression: Expression) -> Factor:
        return factor(expression, self.source)

    def crossed(self, variables: tuple[Expression, ...]) -> Factor:
        found: Factor | None = self.source.cache.get(key := ("crossed", variables))
        if found is None:
            found = self.source.cache[key] = cross([self.factor(x) for x in variables])
        return found

    def total(self, sums: Callable[["Rows"], Sequence[Floats]]) -> Sequence[Floats]:
        """Some sums over all the rows. The function may be sent to other processes."""
        return sums(self)

    def split(self, variables: Sequence[Expression]) -> tuple[tuple[Expression, ...], ...]:
        """The factors among these variables, and the numbers."""
        kinds = [is_factor(x, self.source) for x in variables]
        pairs = list(zip(variables, kinds, strict=True))
        return tuple(x for x, kind in pairs if kind), tuple(x for x, kind in pairs if not kind)

    def learn(self, variables: tuple[Expression, ...]) -> "Grouping":
        """The levels that occur in these rows."""
        for variable in variables:
            if variable not in self._inspected:
                self._inspected.add(variable)
                warn_of_lookalikes(variable.label, self.factor(variable))
        found = self.crossed(variables)
        grouping = Grouping(variables, found.levels)
        self._codes[grouping.text] = found.codes
        return grouping


@dataclass(frozen=True, eq=False)
class Grouping:
    """A factor, or the combinations of several that occurred, with its fitted levels."""

    variables: tuple[Expression, ...]
    levels: tuple[str, ...]

    @property
    def label(self) -> str:
        return ":".join(variable.label for variable in self.variables)

    @property
    def text(self) -> str:
        return ":".join(variable.text for variable in self.variables)

    @property
    def size(self) -> int:
        return len(self.levels)

    def codes(self, rows: Rows) -> Codes:
        """Each row's level; negative where it was not fitted."""
        return rows.crossed(self.variables).recode(self.levels)

    def warn_of_near_misses(self, rows: Rows) -> None:
        if rows.has(self.variables):
            given = rows.crossed(self.variables)
            warn_of_near_misses(self.label, given, self.codes(rows), self.levels)

    def known_codes(self, rows: Rows) -> Codes:
        codes = self.codes(rows)
        if rows.n and codes.min() == UNSEEN:
            given, row = rows.crossed(self.variables), int(np.argmin(codes))
            level, position = given.levels[given.codes[row]], rows.source.position(row)
            raise unseen("unseen_level", self.text, position, level, *self.levels[:2000])
        return codes


@dataclass(frozen=True)
class Cells:
    """Every combination of some groupings' levels, the first varying fastest, as in R."""

    groupings: tuple[Grouping, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(grouping.size for grouping in self.groupings)

    def combinations(self) -> list[tuple[int, ...]]:
        """For each cell, its level of each grouping."""
        ranges = [range(grouping.size) for grouping in reversed(self.groupings)]
        return [combination[::-1] for combination in itertools.product(*ranges)]


GROUPING = Ref("grouping")
Record("grouping", Grouping, variables=VARIABLES, levels=NAMES)


class Grid(Rows):
    """Every level by equal steps over every range, as the values of expressions, which need not be
    columns. The variables in `ones` are 1, and `columns` has them all by their labels."""

    def __init__(
        self,
        groupings: Sequence[Grouping],
        ranges: Mapping[Expression, tuple[float, float]],
        ones: Sequence[Expression] = (),
    ) -> None:
        bases = [(y, x.covariate) for x in ranges for y in x.model_columns if y != x]
        ranges = {x.covariate: bounds for x, bounds in ranges.items()}
        points = _POINTS.get(len(ranges), 3)
        shape = [grouping.size for grouping in groupings] + [points] * len(ranges)
        places = np.indices(shape, np.int32).reshape(len(shape), int(np.prod(shape)))
        super().__init__(Source({"": np.empty(places.shape[1])}))
        self.columns: dict[str, Array] = {}
        for grouping, codes in zip(groupings, places, strict=False):
            self._codes[grouping.text] = codes
            self.columns[grouping.label] = np.array(grouping.levels)[codes]
        values = {x: np.ones(self.n) for x in ones}
        for (x, bounds), steps in zip(ranges.items(), places[len(groupings) :], strict=True):
            values[x] = np.linspace(*bounds, points)[steps]
        self._values = {x.text: column for x, column in values.items()}
        for x, covariate in bases:
            self._values[x.text] = numbers(x.over([Column("x")]), Source({"x": values[covariate]}))
        self.columns |= {x.label: column for x, column in values.items()}
