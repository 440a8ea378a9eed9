"""The rows at which a design is evaluated, and the coding of their factors."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Codes, Floats
from .._errors import DataError
from .._formula import Expression, factor, is_factor, numbers
from .._table import UNSEEN, Factor, Source, cross, nearest, warn_of_lookalikes


class Rows:
    """Complete rows of a table. With `random=False` no level of a random term counts as known.

    A design may learn from `n` rows that stand for `count`: they have every level and range, and
    any sum over rows goes through `total`.
    """

    def __init__(self, source: Source, *, random: bool = True) -> None:
        self.source = source
        self.n = self.count = source.n
        self.random = random
        self._inspected: set[Expression] = set()

    def numbers(self, expression: Expression) -> Floats:
        return numbers(expression, self.source)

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
        return Grouping(variables, self.crossed(variables).levels)


@dataclass(frozen=True, eq=False)
class Grouping:
    """A factor, or the combinations of several that occurred, with its fitted levels."""

    variables: tuple[Expression, ...]
    levels: tuple[str, ...]

    @property
    def label(self) -> str:
        return ":".join(variable.label for variable in self.variables)

    @property
    def size(self) -> int:
        return len(self.levels)

    def codes(self, rows: Rows) -> Codes:
        """Each row's level; negative where it was not fitted."""
        return rows.crossed(self.variables).recode(self.levels)

    def known_codes(self, rows: Rows) -> Codes:
        codes = self.codes(rows)
        if rows.n and codes.min() == UNSEEN:
            raise self._unseen(rows, int(np.argmin(codes)))
        return codes

    def _unseen(self, rows: Rows, row: int) -> DataError:
        given = rows.crossed(self.variables)
        level = given.levels[given.codes[row]]
        meant = nearest(level, self.levels[:2000])
        listed = ", ".join(map(repr, self.levels[:10])) + (", ..." if self.size > 10 else "")
        return DataError(
            f"{self.label!r} is {level!r} in row {rows.source.position(row)}, a level that was "
            f"not fitted.{f' Did you mean {meant!r}?' if meant else ''} The fitted levels are "
            f"{listed}. Only a random term can predict for new levels."
        )


@dataclass(frozen=True)
class Cells:
    """Every combination of some groupings' levels, the first varying fastest, as in R."""

    groupings: tuple[Grouping, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(grouping.size for grouping in self.groupings)

    def codes(self, rows: Rows) -> Codes | None:
        codes = None
        for grouping in reversed(self.groupings):
            own = grouping.known_codes(rows)
            codes = own if codes is None else codes * grouping.size + own
        return codes

    def combinations(self) -> list[tuple[int, ...]]:
        """For each cell, its level of each grouping."""
        ranges = [range(grouping.size) for grouping in reversed(self.groupings)]
        return [combination[::-1] for combination in itertools.product(*ranges)]
