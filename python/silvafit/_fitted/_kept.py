"""A fit's own copy of the rows that it used."""

from collections.abc import Iterable

from .._table import Source
from .._table._column import Coded, Column, Plain


class KeptRows:
    """Some columns, copied as they were read, so that a later change to the table is not seen."""

    def __init__(self, source: Source, columns: Iterable[str]) -> None:
        self.n = source.n
        self._positions = source._positions
        self._columns = {name: _copied(source._column(name)) for name in dict.fromkeys(columns)}

    def source(self) -> Source:
        """The rows, with their positions in the user's table. What it derives is not kept."""
        return Source.__new__(Source)._open(
            tuple(self._columns), self.n, self._columns.__getitem__, self._positions
        )


def _copied(column: Column) -> Column:
    if isinstance(column, Plain):
        return Plain(column.values.copy())
    return Coded(column.codes.copy(), list(column.cells), column.categorical)
