"""Find fixed columns that the data can tell apart, and keep the digits of those they barely can."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._errors import DataError
from .._native import core
from ._coordinates import Coordinates
from ._problem import Problem

# Cross-products cannot judge a column that keeps less than this share of its sum of squares.
_DOUBTFUL = 1e-6
# The rows can. A residual this small beside the column's spread, or beside the rounding of the
# columns that explain it, is nothing.
_OF_SPREAD, _OF_MAGNITUDE = 1e-7, 1e-13
_MOST_ROUNDS = 12


@dataclass(frozen=True)
class Aliasing:
    """The outcome.

    `estimated` are the core's fixed coefficients, `dropped` the model's own aliased ones.
    `gram` is X'WX for `gram_columns`, which begin with the estimated ones. A row x can be
    predicted without the dropped columns if x'probe is near zero.
    """

    coordinates: Coordinates
    estimated: list[int]
    dropped: list[int]
    probe: Floats | None
    gram: Floats
    gram_columns: list[int]

    def regress(self, columns: list[int]) -> Floats:
        """Some of `gram_columns` as combinations of the estimated ones: core size × columns."""
        count, place = len(self.estimated), {c: i for i, c in enumerate(self.gram_columns)}
        scale = np.sqrt(np.diag(self.gram)[:count, None])
        right = self.gram[:count, [place[c] for c in columns]] / scale
        out = np.zeros((self.coordinates.size, len(columns)))
        square = self.gram[:count, :count] / scale / scale.T
        out[self.estimated] = np.linalg.solve(square, right) / scale
        return out


def resolve(problem: Problem) -> tuple[Aliasing, core.CrossProducts]:
    """Choose the coordinates, and give the cross-products in them."""
    search = _Search(problem)
    for _ in range(_MOST_ROUNDS):
        if search.settle():
            return search.outcome(), search.products
    raise DataError(
        "the fixed effects are too nearly collinear to be told apart. Centre the numeric columns, "
        "or remove some terms."
    )


class _Search:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.kept = list(problem.fixed)
        self.residuals: dict[int, Floats] = {}
        self.nulls: dict[int, Floats] = {}
        self._read_rows()
        self._read_gram()
        self.own_gram, self.own_columns = self.gram, self.columns

    def _read_rows(self) -> None:
        self.coordinates = self.problem.coordinates
        if self.residuals:
            derived = np.column_stack(list(self.residuals.values()))
            self.coordinates = Coordinates(self.coordinates.shapes, derived)
        self.products = self.problem.cross_products(self.coordinates)

    def _read_gram(self) -> None:
        moved = {c: self.coordinates.own_size + i for i, c in enumerate(self.residuals)}
        self.estimated = [moved.get(c, c) for c in self.kept]
        self.columns = list(dict.fromkeys([*self.estimated, 0, *self.problem.indicators]))
        self.gram = self.products.gram(self.columns)
        if not np.isfinite(self.gram).all() or not np.isfinite(self.products.yy).all():
            raise DataError("a column's squares overflow. Rescale the largest columns or weights.")

    def settle(self) -> bool:
        """One round. True if the present coordinates will do."""
        count = len(self.kept)
        doubtful, regressions = core.find_dependence(self.gram[:count, :count], _DOUBTFUL)
        if not doubtful:
            return True
        combinations = -regressions
        combinations[doubtful, np.arange(len(doubtful))] = 1
        columns = [self.kept[i] for i in doubtful]
        before = len(self.residuals)
        replaced = self._judge(columns, self._in_own_columns(combinations))
        self.kept = [c for c in self.kept if c not in self.nulls]
        if changed := replaced or len(self.residuals) != before:
            self._read_rows()
        self._read_gram()
        return not changed

    def _in_own_columns(self, combinations: Floats) -> Floats:
        own = np.zeros((self.coordinates.size, combinations.shape[1]))
        own[self.estimated] = combinations
        derived = self.coordinates.derived
        return own if derived is None else own[: len(derived)] + derived @ own[len(derived) :]

    def _judge(self, columns: list[int], combinations: Floats) -> bool:
        """Drop each column or replace it by its residual. True if any was replaced."""
        gram, norms = self.own_gram, np.sqrt(self.problem.squares(combinations))
        ones, diagonal = self.own_columns.index(0), np.diag(gram)
        spreads = np.sqrt(np.maximum(diagonal - gram[ones] ** 2 / diagonal[ones], 0))
        magnitudes = np.sqrt(diagonal) @ np.abs(combinations[self.own_columns])
        replaced = False
        for column, combination, norm, magnitude in zip(
            columns, combinations.T, norms, magnitudes, strict=True
        ):
            spread = spreads[self.own_columns.index(column)]
            negligible = max(_OF_SPREAD * spread, _OF_MAGNITUDE * magnitude)
            if norm > negligible:
                self.residuals[column], replaced = combination, True
            else:
                self.residuals.pop(column, None)
                typical = max(spread, 1e-6 * magnitude, 1e-150) / np.sqrt(diagonal[ones])
                self.nulls[column] = combination / typical
        return replaced

    def outcome(self) -> Aliasing:
        probe = None
        if self.nulls:
            # Irrational weights keep one row's several faults from cancelling.
            mixture = 1 + np.arange(len(self.nulls)) * (np.sqrt(5) - 1) / 2 % 1
            probe = np.column_stack(list(self.nulls.values())) @ mixture
        dropped = [c for c in self.problem.fixed if c in self.nulls]
        return Aliasing(self.coordinates, self.estimated, dropped, probe, self.gram, self.columns)
