"""A penalised part with the same columns at each level: a smooth's, or a random effect's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .._arrays import Floats
from ._codings import Coding
from ._part import Penalised, Variances
from ._products import Margin
from ._rows import Grouping


@dataclass(eq=False)
class Levelled(Penalised):
    """The row tensor of `margins` times `basis`, at each level of `grouping` through `coding`."""

    term: str
    margins: Sequence[Margin]
    width: int
    variances: Variances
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
