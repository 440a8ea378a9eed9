"""A fit's own copy of the rows that it used."""

from collections.abc import Iterable

from ._column import Coded, Column, Plain
from ._source import Source


class KeptRows:
    """Some columns, copied as they were read, so that a later change to the table is not seen."""

    def __init__(self, source: Source, columns: Iterable[str]) -> None:
        self.n = source.n
        self.positions = source._positions
        self.columns = {name: _copied(source.column(name)) for name in dict.fromkeys(columns)}

    def source(self) -> Source:
        """The rows, with their positions in the user's table. What it derives is not kept."""
        return Source.of_columns(self.columns, self.n, self.columns.__getitem__, self.positions)


def _copied(column: Column) -> Column:
    if isinstance(column, Plain):
        return Plain(column.values.copy())
    return Coded(column.codes.copy(), list(column.cells), column.categorical, column.spaced)
