"""Some parts side by side, whose columns the core evaluates at any rows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

from .._arrays import Codes, Floats
from .._engine import Coordinates
from .._formula import explained
from .._native import WithCore, core
from ._drawing import DrawnPart
from ._part import Part
from ._rows import Rows


class ModelMatrix(WithCore):
    """In its methods `values` are those of each part's prior, or None while they are fitted."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = list(parts)
        self.coordinates = Coordinates([part.shape for part in parts])

    @cached_property
    def _core(self) -> core.Terms:
        return core.Terms(self)

    def columns(
        self,
        rows: Rows,
        values: Sequence[Floats] | None = None,
        parts: Sequence[int] | None = None,
        owner: str | None = None,
        threads: int = 1,
    ) -> core.Design:
        """All, or those of some `parts`; with an `owner`, of the fixed ones only that term's."""
        with _explaining(rows):
            return self._core.design(rows.known, self._known(rows, parts), values, owner, threads)

    def places(
        self, number: int, rows: Rows, values: Floats
    ) -> list[tuple[Codes | None, Floats | None]]:
        """Each row's level in a part, and its weight there; for a time, the two beside it."""
        with _explaining(rows):
            return self._core.places(rows.known, number, values)

    def unknown_loadings(self, number: int, rows: Rows, values: Floats, root: Floats) -> Floats:
        """Rows × standard normal effects: what no fitted coefficient of a random part says of each
        row, given a root of a new level's covariance. It has no columns if that is nothing."""
        with _explaining(rows):
            return self._core.unknown_loadings(rows.known, number, values, root, rows.random).T

    def drawn_parts(self, rows: Rows, values: Sequence[Floats]) -> list[DrawnPart]:
        """The same columns, to be written into a simulation."""
        found = []
        for number in self._known(rows, None):
            part, start = self.parts[number], self.coordinates.starts[number]
            found += [
                DrawnPart(start, part.tensor_shape, part.tensor, *place, part.basis, part.coding)
                for place in self.places(number, rows, values[number])
            ]
        return found

    def _known(self, rows: Rows, parts: Sequence[int] | None) -> list[int]:
        numbers = range(len(self.parts)) if parts is None else parts
        return [n for n in numbers if rows.random or not self.parts[n].random]


@contextmanager
def _explaining(rows: Rows) -> Iterator[None]:
    try:
        yield
    except core.Fault as fault:
        raise explained(fault, rows.source) from None
