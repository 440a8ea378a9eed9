"""A penalised part with the same columns at each level: a smooth's, or a random effect's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from .._arrays import Codes, Floats
from .._engine import Block, Margin
from .._native import core
from .._table import warn_of_near_misses
from ._codings import Coding
from ._part import Penalised, Variances
from ._rows import Grouping, Rows

_VALUES_AT_ONCE = 1 << 22


class Margins(Protocol):
    def margin(self, rows: Rows) -> Margin: ...


@dataclass(eq=False)
class Levelled(Penalised):
    """The row tensor of `margins` times `basis`, at each level of `grouping` through `coding`."""

    term: str
    margins: Sequence[Margins]
    width: int
    variances: Variances
    basis: Floats | None = None
    grouping: Grouping | None = None
    coding: Coding | None = None
    random: bool = False
    named_effects: Mapping[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        levels = self.coding.width if self.coding else self.grouping.size if self.grouping else 1
        self.shape = levels, self.width
        self._links: dict[int, core.Link] = {}

    def blocks(self, number: int, rows: Rows, values: Floats | None) -> list[Block]:
        if self.random and not rows.random:
            return []
        if number not in self._links:
            coding = self.coding.sparse if self.coding else None
            self._links[number] = core.Link(number, self.basis, coding)
        return [(self._links[number], self._codes(rows), self._margins(rows))]

    def unknown_variance(self, rows: Rows, values: Floats) -> Floats | float:
        if not self.random or self.grouping is None:
            return 0.0
        unknown = self.grouping.codes(rows) < 0 if rows.random else np.ones(rows.n, bool)
        if not unknown.any():
            return 0.0
        design = self._uncoded(rows, 1, unknown.astype(np.int32) - 1)
        root, variance = self.variances.new_level(values), np.zeros(rows.n)
        step = max(1, _VALUES_AT_ONCE // rows.n)
        for first in range(0, self.width, step):
            variance += np.square(design.multiply(root[:, first : first + step], 1)).sum(axis=1)
        return variance

    def level_sums(self, rows: Rows) -> Floats:
        """The sums of its columns over each level's rows, before any coding: levels × width."""
        levels = self.grouping.size if self.grouping else 1
        return self._uncoded(rows, levels, self._codes(rows)).column_sums().reshape(levels, -1)

    def effects(self) -> Mapping[str, Floats]:
        return self.named_effects

    def level_columns(self) -> Mapping[str, Sequence[object]]:
        return {"level": self.grouping.levels} if self.grouping else {}

    def _uncoded(self, rows: Rows, levels: int, codes: Codes | None) -> core.Design:
        block = core.Link(0, self.basis, None), codes, self._margins(rows)
        return core.Design(core.Layout([(levels, self.width)]), rows.n, [block])

    def _codes(self, rows: Rows) -> Codes | None:
        if self.grouping is None:
            return None
        if not self.random:
            return self.grouping.known_codes(rows)
        grouping, codes = self.grouping, self.grouping.codes(rows)
        given = rows.crossed(grouping.variables)
        warn_of_near_misses(grouping.label, given, codes, grouping.levels)
        return codes

    def _margins(self, rows: Rows) -> list[Margin]:
        return [margin.margin(rows) for margin in self.margins]
