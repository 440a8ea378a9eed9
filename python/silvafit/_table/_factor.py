"""A factor: each row's level, as a position among the names of the levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Codes
from .._native import core
from ._coding import COLUMN_THREADS, translate

MISSING = -1
UNSEEN = -2


@dataclass(frozen=True, eq=False, slots=True)
class Factor:
    """`levels[codes[i]]` is the level of row i, and a code of -1 is a missing one."""

    codes: Codes
    levels: tuple[str, ...]

    def recode(self, levels: Sequence[str]) -> Codes:
        """Each row's position among other levels: -1 if it is missing, -2 if it is not there."""
        if levels is self.levels or levels == self.levels:
            return self.codes
        index = _index_of(levels)
        if len(self.codes) == 1 and (code := self.codes.item()) >= 0:
            return np.array((index.get(self.levels[code], UNSEEN),), np.int32)
        return translate(self.codes, [index.get(level, UNSEEN) for level in self.levels])


# Keyed by identity, as hashing a long tuple would cost more than predicting a row. An entry holds
# its tuple, so the identity cannot pass to another.
_INDEXES: dict[int, tuple[Sequence[str], dict[str, int]]] = {}
_MOST_INDEXES = 32
_FEW_LEVELS = 16


def _index_of(levels: Sequence[str]) -> dict[str, int]:
    known = _INDEXES.get(id(levels))
    if known is not None:
        return known[1]
    index = {level: position for position, level in enumerate(levels)}
    if len(levels) > _FEW_LEVELS and isinstance(levels, tuple):
        if len(_INDEXES) >= _MOST_INDEXES:
            _INDEXES.clear()
        _INDEXES[id(levels)] = levels, index
    return index


def cross(factors: Sequence[Factor]) -> Factor:
    """The combinations that occur, in lexicographic order, with names such as "S1:B2".

    A label that holds a colon or a double quote is quoted as in a CSV file, so that no two
    combinations share a name. A row is missing if it is missing in any factor.
    """
    if len(factors) == 1:
        return factors[0]
    codes, names = factors[0].codes, _quoted(factors[0].levels)
    for factor in factors[1:]:
        width, labels = len(factor.levels), _quoted(factor.levels)
        codes, occurring = core.code_pairs(codes, factor.codes, width, COLUMN_THREADS.get())
        names = [f"{names[pair // width]}:{labels[pair % width]}" for pair in occurring.tolist()]
    return Factor(codes, tuple(names))


def _quoted(levels: Sequence[str]) -> list[str]:
    return ['"' + x.replace('"', '""') + '"' if ":" in x or '"' in x else x for x in levels]
